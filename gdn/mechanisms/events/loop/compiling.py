"""How the loop's functions are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from abms.compiled import F, compiled

_FOLDER = Path(__file__).parent
_SOURCES = sorted([*_FOLDER.glob("*.py"), _FOLDER.parent / "rules.py"])
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def _compiled(**options: Any) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        # Numba's cache does not notice a change in another file, unless it changes this name.
        function.__qualname__ += _VERSION
        return compiled(nogil=True, error_model="numpy", **options)(function)

    return decorate


allocating = _compiled()
entry = _compiled(_nrt=False)
"""Without the counting of references to arrays, which would take most of the time."""
_CALLED_WITHIN = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner = _compiled(**_CALLED_WITHIN)
inlined = _compiled(**_CALLED_WITHIN, forceinline=True)
vectorised = _compiled(**_CALLED_WITHIN, fastmath={"reassoc", "contract"})
