"""What a surrogate hears, in a modeller's words and in natural units, to plot behaviour against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from abms.schema import Field, Schema
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.totals import Totals
from gdn.encoding.summaries.classes import classes_of
from gdn.predictor.cases import OUTSIDE, Arrays, Cases

NO_OR_YES = ("no", "yes")
COUNT_DECIMALS = 3
"""A count that comes back from its logarithm is rounded, so that whole steps are whole again."""


class Family(Enum):
    """Where an influence comes from. `INPUTS` are given inputs, world fields and calendars."""

    NEIGHBOURS = "neighbours"
    MEMORY = "memory"
    INPUTS = "inputs"
    POPULATION = "population"


@dataclass(frozen=True)
class Influence:
    """`values` are `(cases,)`, and NaN where unknown. With `classes`, they are indices of those."""

    name: str
    values: np.ndarray
    classes: Sequence[str] = ()


def influences_on(schema: Schema, cases: Cases) -> dict[Family, list[Influence]]:
    """The families that this surrogate hears, each with its influences."""
    families = {
        Family.NEIGHBOURS: _of_others(schema, cases.around, cases.before),
        Family.INPUTS: _of_inputs(schema, cases.heard.get(OUTSIDE, {})),
        Family.POPULATION: _of_others(schema, cases.heard.get(Totals.kind, {}), cases.before),
        Family.MEMORY: _of_memory(schema, cases.heard.get(Memory.kind, {}), cases.before),
    }
    return {family: listed for family, each in families.items() if (listed := list(each))}


def _of_others(schema: Schema, summaries: Arrays, own: Arrays) -> Iterator[Influence]:
    """Summaries of other agents. A mean is also offered as its distance from the agent's value."""
    numbers = [field.name for field in schema.fields if not field.categorical]
    for name, values in summaries.items():
        averaged = [n for n in numbers if name.startswith((f"mean {n} of ", f"mean {n} in "))]
        field = max(averaged, key=len, default=None)
        if field in schema.axes:  # A mean position is heard as such a distance already.
            yield Influence(f"{name}, minus its own", values)
            continue
        yield Influence(name, values)
        if field is not None:
            yield Influence(f"{name}, minus its own", values - own[field])


def _of_inputs(schema: Schema, heard: Arrays) -> Iterator[Influence]:
    for field in schema.changing:
        if not (field.world or field.given):
            continue
        name = field.name if field.world else f"its {field.name}"
        if field.categorical:
            labels = list(classes_of(field).values())
            is_class = np.stack([heard[f"{field.name} = {label}"] for label in labels])
            codes = np.where(is_class.any(axis=0), is_class.argmax(axis=0), np.nan)
            yield Influence(name, codes, classes=labels)
        else:
            yield Influence(name, heard[field.name])


def _of_memory(schema: Schema, heard: Arrays, present: Arrays) -> Iterator[Influence]:
    """The numbers of `Memory.read`, without its bookkeeping."""
    for field in schema.changing:
        if heard and field.calendar is None:
            subject = f"the {field.name}" if field.world else f"its {field.name}"
            if field.categorical:
                yield from _past_of_category(field, subject, heard)
            else:
                yield from _past_of_number(schema, field, subject, heard, present[field.name])


def _past_of_category(field: Field, subject: str, heard: Arrays) -> Iterator[Influence]:
    name = field.name
    yield Influence(f"steps since {subject} changed", _count(heard[f"steps since {name} changed"]))
    yield Influence(f"has {subject} changed before?", heard[f"{name} has changed"], NO_OR_YES)
    for label in classes_of(field).values():
        if (was := heard.get(f"{name} was {label}")) is not None:
            yield Influence(f"was {subject} {label} before it last changed?", was, NO_OR_YES)
        steps, ends = heard[f"steps with {name} {label}"], heard[f"ends of {name} {label}"]
        yield Influence(f"earlier steps with {name} = {label}", _count(steps))
        yield Influence(f"times that {subject} has ceased to be {label}", _count(ends))


def _past_of_number(
    schema: Schema, field: Field, subject: str, heard: Arrays, present: np.ndarray
) -> Iterator[Influence]:
    name = field.name
    change = f"move along {name}" if name in schema.axes else f"change in {subject}"
    yield Influence(f"last {change}", heard[f"last change in {name}"])
    yield Influence(f"last but one {change}", heard[f"earlier change in {name}"])
    yield Influence(f"mean past {change}", heard[f"usual change in {name}"])
    yield Influence(f"mean size of a past {change}", heard[f"usual size of changes in {name}"])
    spell = _count(heard[f"steps of {name} in one direction"])
    yield Influence(f"steps for which {subject} has gone one way", spell)
    if name not in schema.axes:
        for level in ("usual", "recent"):
            yield Influence(
                f"{subject}, minus its {level} level", present - heard[f"{level} {name}"]
            )


def _count(log1p: np.ndarray) -> np.ndarray:
    return np.expm1(log1p).round(COUNT_DECIMALS)
