"""Reading what a user's function returns as series on the model's steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.errors import InputError, require

MIN_CALENDAR_TIME = 1000
"""Time labels from this value up are taken as years or the like, and smaller ones as steps."""
_STEP_NAMES = "step [step] timestep tick ticks t time day week month year period".split()
_STEP_NAMES += "round cycle generation".split()


@dataclass(frozen=True, kw_only=True)
class NeededSteps:
    """The steps that a caller needs from a function.

    first, last: the first and last step of the data.
    more: the number of further steps to use, if the function returns them.
    calendar: if the data is in years or the like, the time of step 0 and the length of a step.
    """

    first: int
    last: int
    more: int = 0
    calendar: tuple[float, float] | None = None


def arrays_in(result: Any, *, where: str) -> dict[str, np.ndarray]:
    """The result's arrays by name. A data frame's index becomes `step` if it is informative."""
    require(result is not None, f"The function returned nothing {where}.")
    is_named = hasattr(result, "keys") and getattr(result, "ndim", 2) > 1
    named = dict(result) if is_named else {getattr(result, "name", None) or "value": result}
    require(named, f"The function returned no series {where}.")
    try:
        arrays = {str(name): np.atleast_1d(np.asarray(each, float)) for name, each in named.items()}
    except (TypeError, ValueError):
        raise InputError(f"The function must return series of numbers by name {where}.") from None
    for name, each in arrays.items():
        require(each.ndim == 1 and len(each), f"The function's '{name}' is no series {where}.")
    index = getattr(next(iter(named.values())), "index", None)
    if getattr(index, "inferred_type", None) in ("integer", "floating") and not step_name(arrays):
        labels = np.asarray(index, float)
        if getattr(index, "name", None) or not np.array_equal(labels, np.arange(len(labels))):
            return {"step": labels} | arrays
    return arrays


def step_name(arrays: dict[str, np.ndarray]) -> str | None:
    """The name of the array that holds the steps, judged by its name and rising values, or None."""
    for name, each in arrays.items():
        rises = len(each) > 1 and (np.diff(each) > 0).all()
        if len(arrays) > 1 and name.lower() in _STEP_NAMES and (rises or name == "step"):
            return name
    return None


def steps_of(labels: np.ndarray, name: str, needs: NeededSteps | None) -> np.ndarray:
    """Convert the function's time `labels` to the model's steps, negative before the start."""
    if labels[0] >= MIN_CALENDAR_TIME:
        origin, size = (needs and needs.calendar) or (labels[0], 1)
        labels = (labels - origin) / size
    require(
        (np.diff(labels) > 0).all() and np.allclose(labels, labels.round(), rtol=0, atol=1e-6),
        f"The function's '{name}' is taken as its steps, which must be rising whole numbers. If "
        "it is something else, rename it.",
    )
    return labels.round().astype(int)


def likely_first_step(count: int, needs: NeededSteps, *, takes_steps: bool) -> int:
    """Guess the step of the first of `count` unlabelled values: 0, unless they then end early."""
    if takes_steps and count == needs.last + needs.more:
        return 1
    return needs.first if count == needs.last - needs.first + 1 else 0
