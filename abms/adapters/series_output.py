"""What a function returns, as series on the model's steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.errors import InputError, require

YEARS_FROM = 1000
"""Steps below this are the model's own. Larger ones, such as years, count from a start."""
_STEP_NAMES = "step [step] timestep tick ticks t time day week month year period".split()
_STEP_NAMES += "round cycle generation".split()


@dataclass(frozen=True, kw_only=True)
class Needs:
    """The steps that are wanted of a function.

    first, last: those of the data.
    more: how many further ones, if it has them.
    calendar: if the data is in years or the like, that of step 0, and how many make a step.
    """

    first: int
    last: int
    more: int = 0
    calendar: tuple[float, float] | None = None


def arrays_in(result: Any, *, where: str) -> dict[str, np.ndarray]:
    """The arrays by name. The index of a data frame is among them, as `step`, if it tells any."""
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
    """The array that is named like a step, and rises as steps do."""
    for name, each in arrays.items():
        rises = len(each) > 1 and (np.diff(each) > 0).all()
        if len(arrays) > 1 and name.lower() in _STEP_NAMES and (rises or name == "step"):
            return name
    return None


def steps_of(labels: np.ndarray, name: str, needs: Needs | None) -> np.ndarray:
    """The model's steps for the function's own `labels`. Those before the start are negative."""
    if labels[0] >= YEARS_FROM:
        origin, size = (needs and needs.calendar) or (labels[0], 1)
        labels = (labels - origin) / size
    require(
        (np.diff(labels) > 0).all() and np.allclose(labels, labels.round(), rtol=0, atol=1e-6),
        f"The function's '{name}' is taken as its steps, which must be rising whole numbers. If "
        "it is something else, rename it.",
    )
    return labels.round().astype(int)


def likely_first_step(count: int, needs: Needs | None, *, is_told_steps: bool) -> int:
    """Of `count` values with no steps. That is 0, unless they would end too early then."""
    if needs is None or needs.first == 0:
        return 0
    if is_told_steps and count == needs.last + needs.more:
        return 1
    return needs.first if count == needs.last - needs.first + 1 else 0
