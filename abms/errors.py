"""The one exception for a user's mistake."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a file, config or model. The message names the cause and the fix."""


def require(condition: object, message: str) -> None:
    """Raise `InputError` with `message` unless `condition` holds."""
    if not condition:
        raise InputError(message)


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = [str(k) for k in known]
    near = difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    hint = f"Did you mean '{near[0]}'?" if near else f"Choose from: {listed or '(none)'}."
    return InputError(f"Unknown {what} '{name}'. {hint}")
