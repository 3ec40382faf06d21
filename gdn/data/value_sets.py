"""Finding the integers that keep to a set of values, and those among them that are labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abms import Field, Schema
from gdn.data.timeline import Timeline

MAX_VALUES = 16
"""An integer with more values than this is free to take others, unless it is a label."""
MAX_LABELS = 64
MIN_OCCURRENCES = 30
"""If a value is rarer than this, there may be others that the data happens to lack."""
ENTROPY_TOLERANCE = 0.1
"""In nats. With two values, the new value and the change say the same, up to sampling error."""


@dataclass(frozen=True, kw_only=True)
class ValueSet:
    """All the `values` that an integer takes.

    are_labels: whether their order says nothing about which follows which, as for opinions.
    """

    values: list[float]
    are_labels: bool


def value_sets_of(schema: Schema, timeline: Timeline) -> dict[str, ValueSet]:
    """The value set of each integer of the agents, the world or the cells that has one."""
    of_agents = [f for f in schema.fields if not (f.given or f.calendar or f.name in schema.axes)]
    sets = _value_sets(of_agents, timeline)
    if _integers(schema.changing_cells) and timeline.cells is not None:
        sets = _value_sets(schema.changing_cells, timeline.of_cells) | sets
    return sets


def _integers(fields: Sequence[Field]) -> list[Field]:
    return [field for field in fields if field.kind == "integer" and not field.wrap]


def _value_sets(fields: Sequence[Field], timeline: Timeline) -> dict[str, ValueSet]:
    found = {each.name: _value_set(each.name, timeline) for each in _integers(fields)}
    return {name: each for name, each in found.items() if each is not None}


def _value_set(name: str, timeline: Timeline) -> ValueSet | None:
    values = timeline.values[name]
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not 2 <= len(distinct) <= MAX_LABELS or counts.min() < MIN_OCCURRENCES:
        return None
    # A counter has few values only because the runs are short. It is still reaching new ones.
    rows_by_age = list(timeline.by_age())
    early = np.concatenate(rows_by_age[: (len(rows_by_age) + 1) // 2])
    if not np.isin(distinct, values[early]).all():
        return None
    later = np.flatnonzero(timeline.preceding >= 0)
    new, change = values[later], values[later] - values[timeline.preceding[later]]
    changed = np.abs(change) > 0
    # A quantity moves by a few usual amounts, while a label jumps to any other.
    are_labels = bool(
        changed.sum() >= MIN_OCCURRENCES
        and _entropy(new[changed]) <= _entropy(change[changed]) + ENTROPY_TOLERANCE
    )
    if not are_labels and len(distinct) > MAX_VALUES:
        return None
    return ValueSet(values=distinct.tolist(), are_labels=are_labels)


def _entropy(values: np.ndarray) -> float:
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(-(shares * np.log(shares)).sum())


def in_words(name: str, value_set: ValueSet) -> str:
    values = value_set.values
    extent = f"{values[0]:g} and" if len(values) == 2 else f"from {values[0]:g} to"
    manner = "they are learned as labels" if value_set.are_labels else "forecasts keep to those"
    return (
        f"'{name}' only takes {len(values)} values, {extent} {values[-1]:g}, so {manner}. To let "
        "it take others, put 'labels' in model.without."
    )


def nearest_of(allowed: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the nearest of the sorted `allowed` ones.

    >>> nearest_of(np.array([-1, 1, 10]), np.array([-3, 2, 7])).tolist()
    [-1, 1, 10]
    """
    return allowed[np.searchsorted((allowed[1:] + allowed[:-1]) / 2, values)]
