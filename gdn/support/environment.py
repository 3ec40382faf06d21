"""Setting environment variables temporarily, to configure a library."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def default_variables(**defaults: str) -> Iterator[None]:
    """Set each variable that the user has not set, and remove it again afterwards."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
