"""The exceptions for a user's mistake."""

import difflib
from collections.abc import Iterable
from typing import Any

MAX_NAMES_LISTED = 20
MIN_SIMILARITY = 0.5
"""How alike two names must be, from 0 to 1, for one to be suggested in place of the other."""


class InputError(ValueError):
    """A mistake in a file, config or model. The message names the cause and the fix.

    surprise: if a Mesa model has done what its short runs did not show, the run in which it did.
    """

    surprise: Any = None


class NotANumber(InputError):
    """A model gave NaN, or another value that is not a finite number, where one is needed."""


class PopulationLimitError(InputError):
    """A population has grown past its limit. In a forecast, `rows` holds the result so far."""

    rows: object = None


def require(condition: object, message: str) -> None:
    """Raise `InputError` with `message` unless `condition` holds."""
    if not condition:
        raise InputError(message)


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested.

    >>> print(unknown("field", "helth", ["health", "age"]))
    Unknown field 'helth'. Did you mean 'health'?
    """
    names = [str(known_name) for known_name in known]
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=MIN_SIMILARITY)
    if nearest:
        return InputError(f"Unknown {what} '{name}'. Did you mean '{nearest[0]}'?")
    listed = ", ".join(names[:MAX_NAMES_LISTED])
    if len(names) > MAX_NAMES_LISTED:
        listed += ", ..."
    choice = f"Choose from: {listed}." if names else "There are none to choose from here."
    return InputError(f"Unknown {what} '{name}'. {choice}")
