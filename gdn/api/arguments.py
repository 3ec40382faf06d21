"""Checks of the arguments that several public calls share."""

import os

from abms.adapters.mesa.kinds import refuse_unwrapped_mesa
from abms.errors import require


def check_can_run(model: object, *, needed_by: str) -> None:
    """Refuse anything but a simulator or a surrogate. `needed_by` begins the message."""
    refuse_unwrapped_mesa(model)
    require(
        hasattr(model, "initial") and not isinstance(model, type),
        f"{needed_by} needs a simulator, or a surrogate from gdn.load; got {model!r:.60}.",
    )


def check_is_path(path: object, *, needed_by: str) -> None:
    require(
        isinstance(path, str | os.PathLike),
        f"{needed_by} needs the path of a file or an output folder; got {path!r:.60}.",
    )
