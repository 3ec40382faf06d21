"""A surrogate's inputs, in a modeller's words and in natural units, to plot behaviour against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from abms import Schema
from gdn.encoding.ids import Summaries
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.population import Totals
from gdn.mechanisms.time import Elapsed
from gdn.predictor.cases import NEIGHBOURS, OUTSIDE, Arrays, Cases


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
    """The families of influence that this surrogate reads, each with its influences."""
    kinds = {
        Family.NEIGHBOURS: NEIGHBOURS,
        Family.INPUTS: OUTSIDE,
        Family.POPULATION: Totals.kind,
        Family.MEMORY: Memory.kind,
    }
    outside = cases.summaries.get(OUTSIDE, {}) | cases.summaries.get(Elapsed.kind, {})
    return {
        family: list(_influences(schema, summaries, cases.before))
        for family, kind in kinds.items()
        if (summaries := (cases.summaries | {OUTSIDE: outside}).get(kind))
    }


def _influences(schema: Schema, summaries: Summaries, own: Arrays) -> Iterator[Influence]:
    """A mean over other agents is also offered as its distance from the agent's own value."""
    for summary, values in summaries.items():
        if summary.mean_of not in schema.axes:
            yield Influence(summary.label, values, summary.classes)
        if summary.mean_of:  # A mean position is such a distance already.
            distance = values if summary.mean_of in schema.axes else values - own[summary.mean_of]
            yield Influence(f"{summary.label}, minus its own", distance)
