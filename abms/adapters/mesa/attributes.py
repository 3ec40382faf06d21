"""Reading the attributes of Mesa agents, and inferring the field that each one makes."""

import enum
import numbers
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from abms.errors import require, unknown
from abms.schema import Field

Snapshot = dict[str, list[Any]]
"""One step of one run: for each attribute, the value of every agent."""


def read_values(agents: Sequence[Any], name: str) -> list[Any]:
    """One attribute of every agent, as the model holds it."""
    return [_attribute(agent, name) for agent in agents]


def read_labels(agents: Sequence[Any], name: str) -> list[Any]:
    """One attribute of every agent, with each member of an Enum replaced by its name."""
    values = read_values(agents, name)
    return [value.name if isinstance(value, enum.Enum) else value for value in values]


def _attribute(agent: Any, name: str) -> Any:
    try:
        return getattr(agent, name)
    except AttributeError:
        public_names = [key for key in vars(agent) if not key.startswith("_")]
        raise unknown(f"attribute of {type(agent).__name__}:", name, public_names) from None


def infer_field(name: str, runs: Sequence[Sequence[Snapshot]]) -> Field:
    """The field that fits an attribute's values in a few `runs`, each a snapshot per step."""
    values = []
    for snapshots in runs:
        for snapshot in snapshots:
            values.extend(snapshot[name])
    present = [value for value in values if value is not None]
    require(
        all(isinstance(value, numbers.Real | str | enum.Enum | np.bool_) for value in present),
        f"The attribute '{name}' must hold a number, text, a boolean or an Enum.",
    )
    require(present, f"The attribute '{name}' is always None. Declare it with a Field.")

    all_integers = all(isinstance(value, numbers.Integral) for value in present)
    categories = _categories(list(dict.fromkeys(present)), all_integers)
    kind: Literal["categorical", "integer", "real"]
    if categories:
        kind = "categorical"
    elif all_integers:
        kind = "integer"
    else:
        kind = "real"
    return Field(
        name,
        kind,
        categories=categories,
        static=all(_never_changes(name, snapshots) for snapshots in runs),
        optional=len(present) < len(values),
    )


def _categories(distinct_values: list[Any], all_integers: bool) -> list[Any]:
    """The categories of an Enum, a boolean, text or a flag of 0 and 1; none for other numbers."""
    first = distinct_values[0]
    if isinstance(first, enum.Enum):
        return [member.name for member in type(first)]
    if isinstance(first, bool | np.bool_):
        return [False, True]
    has_text = any(isinstance(value, str) for value in distinct_values)
    is_flag = all_integers and set(distinct_values) == {0, 1}
    return sorted(distinct_values, key=str) if has_text or is_flag else []


def _never_changes(name: str, snapshots: Sequence[Snapshot]) -> bool:
    return all(snapshot[name] == snapshots[0][name] for snapshot in snapshots)
