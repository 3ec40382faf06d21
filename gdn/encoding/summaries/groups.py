"""Whole runs, or the groups within them, and their totals at a cost linear in agents."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms import Field, Population, Schema
from gdn.encoding.ids import Summaries, Summary, input_id
from gdn.encoding.summaries.classes import classes_of

WHOLE_RUN = ""
"""In place of a field's name: all agents of a run are one group."""


@dataclass(frozen=True, kw_only=True)
class Groups:
    """The groups of all runs of a population.

    of_agent: `(runs, agents)`, each agent's group; -1 for an agent who has left.
    first: `(groups,)`, one of its agents, as `run * agents + agent`.
    """

    of_agent: np.ndarray
    first: np.ndarray

    @classmethod
    def of(cls, state: Population, field: str) -> "Groups":
        """The agents of a run who share a value of `field`. Those who lack one are a group too."""
        run = np.arange(state.runs)[:, None]
        if field == WHOLE_RUN:
            return cls(of_agent=np.where(state.here, run, -1), first=run[:, 0] * state.agents)
        label, labels = pd.factorize(state[field].ravel(), use_na_sentinel=False)
        key = run * len(labels) + label.reshape(state.runs, -1)
        _, first, group = np.unique(key[state.here], return_index=True, return_inverse=True)
        of_agent = np.full(key.shape, -1)
        of_agent[state.here] = group
        return cls(of_agent=of_agent, first=np.flatnonzero(state.here)[first])

    def __len__(self) -> int:
        return len(self.first)

    @property
    def run(self) -> np.ndarray:
        return self.first // self.of_agent.shape[1]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """From `(runs, agents)` to `(groups,)`, leaving out NaN."""
        counted = (self.of_agent >= 0) & ~np.isnan(values)
        return np.bincount(self.of_agent[counted], values[counted], len(self)).astype(float)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """As `sum`; 0 for a group with no values."""
        return self.sum(values) / np.maximum(self.sum(~np.isnan(values)), 1)

    def to_agents(self, values: np.ndarray) -> np.ndarray:
        """From `(groups,)` to `(runs, agents)`; 0 for an agent who has left."""
        return np.append(values, 0)[self.of_agent]


def mean_by(group: np.ndarray, values: np.ndarray, *, groups: int, empty: float) -> np.ndarray:
    """Each group's mean, `(groups,)`. NaN is left out, and a group with no values gets `empty`."""
    known = ~np.isnan(values)
    count = np.bincount(group, known, groups)
    total = np.bincount(group, np.where(known, values, 0), groups)
    return np.where(count > 0, total / np.maximum(count, 1), empty)


def totals_of(schema: Schema, state: Population, groups: Groups) -> Summaries:
    """Each group's size, and the shares, means and spreads of what changes, as `(groups,)`."""
    totals = {Summary("number of agents", "count"): groups.sum(state.here)}
    for field in schema.changing:
        is_on_torus = schema.space and schema.space.wrap and field.name in schema.axes
        if not (field.world or field.wrap or is_on_torus):  # Values on a circle have no mean.
            totals |= totals_of_field(field, state[field.name], groups)
    for field in schema.changing_cells:
        cells = Population({field.name: state.cells[field.name].reshape(state.runs, -1)})
        of_cells = totals_of_field(field, cells[field.name], Groups.of(cells, WHOLE_RUN))
        for total, values in of_cells.items():
            totals[Summary(f"{total.label} among cells", f"cells/{total.id}")] = values[groups.run]
    return totals


def totals_of_field(field: Field, values: np.ndarray, groups: Groups) -> Summaries:
    name = field.name
    if field.categorical:
        return {
            Summary(f"share with {name} = {label}", input_id("share", name, code)): groups.mean(
                values == code
            )
            for code, label in classes_of(field).items()
        }
    mean = groups.mean(values)
    deviation = np.sqrt(groups.mean((values - groups.to_agents(mean)) ** 2))
    return {
        Summary(f"mean {name}", input_id("mean", name), mean_of=name): mean,
        Summary(f"spread of {name}", input_id("sd", name)): deviation,
    }


def group_in_words(group: str) -> str:
    return "the population" if group == WHOLE_RUN else f"its {group}"
