"""The layout of the observed data, which the model's runs must mirror.

A *group* is one independent run in the data, and its steps count from its own first. A *block* is
a set of groups that the bootstrap resamples together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from abms import Field, Population
from abms.errors import require
from gdn.config.box import Box
from gdn.surrogate.observations import check_complete
from gdn.tables.panel import Panel
from gdn.tables.totals import MAX_STEPS, ObservedTotals


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """When each group was observed, and what is known of it beforehand.

    has_value: `(groups, steps, summaries)`, which values were observed. The last axis is 1 if all
        summaries have the same gaps.
    block: `(groups,)`, the block of each group, numbered from 0.
    parameters: the model's parameters that the data fixes, each `(groups,)`.
    start: each group's first state, or None to start from the model's own.
    given: with a `start`, the values of the given (exogenous) fields, `(groups, steps, agents)`.
    """

    has_value: np.ndarray
    block: np.ndarray
    parameters: Mapping[str, np.ndarray]
    start: Population | None = None
    given: Mapping[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def observed(self) -> np.ndarray:
        """Whether each group was observed at each step, `(groups, steps)`."""
        return np.any(self.has_value, axis=2)

    @property
    def groups(self) -> int:
        return self.has_value.shape[0]

    @property
    def steps(self) -> int:
        return self.has_value.shape[1]

    @cached_property
    def blocks(self) -> int:
        return int(self.block.max()) + 1

    @cached_property
    def lengths(self) -> np.ndarray:
        """Each group's number of steps up to and including its last observation, `(groups,)`."""
        steps_after_last = self.observed[:, ::-1].argmax(axis=1)
        return self.steps - steps_after_last

    @cached_property
    def groups_per_block(self) -> np.ndarray:
        """The number of groups that have a value, `(blocks, steps, summaries or 1)`."""
        return self.sum_by_block(np.ones(self.has_value.shape))

    def sum_by_block(self, values: np.ndarray) -> np.ndarray:
        """Sum `(groups, steps, summaries, ...)` over each block's groups, leaving out the gaps."""
        observed = self.has_value.reshape(self.has_value.shape + (1,) * (values.ndim - 3))
        sums = np.zeros((self.blocks, *values.shape[1:]))
        np.add.at(sums, self.block, np.where(observed, values, 0))
        return sums

    def repeated(self, copies: int) -> "Design":
        """Return the design with all its groups repeated `copies` times."""
        original = np.tile(np.arange(self.groups), copies)
        return Design(
            has_value=self.has_value[original],
            block=self.block[original],
            parameters={name: values[original] for name, values in self.parameters.items()},
            start=None if self.start is None else self.start.take(original),
            given={name: values[original] for name, values in self.given.items()},
        )


def design_of_panel(panel: Panel, box: Box, *, start_from_data: bool) -> Design:
    """Return a table's design. Its columns fix the parameters that `box` does not search."""
    step = snapshot_steps(panel)
    require(step.max() < MAX_STEPS, f"{panel.name} spans over {MAX_STEPS:,} steps.")
    has_value = np.zeros((panel.rows.runs, step.max() + 1, 1), bool)
    has_value[panel.rows.run, step] = True

    start, given = None, {}
    if start_from_data:
        start = panel.population(panel.rows.first_snapshots)
        check_complete(panel, start)
        given = {each.name: _given_over_time(panel, each, start) for each in panel.schema.given}

    fixed = {name: values for name, values in panel.parameters.items() if name not in box.names}
    return Design(
        has_value=has_value, block=panel.blocks, parameters=fixed, start=start, given=given
    )


def design_of_totals(totals: ObservedTotals) -> Design:
    has_value = ~np.isnan(totals.values)
    if (has_value == has_value[..., :1]).all():
        has_value = has_value[..., :1]
    return Design(has_value=has_value, block=totals.blocks, parameters=totals.parameters)


def _given_over_time(panel: Panel, given: Field, start: Population) -> np.ndarray:
    """Return a given field for the agents of `start`, with the last value carried forward."""
    rows, snapshot_step = panel.rows, snapshot_steps(panel)
    first_rows = panel.grid(panel.rows.first_snapshots)
    agent_index = np.full(rows.agents, -1)
    agent_index[rows.member[first_rows[start.here]]] = np.nonzero(start.here)[1]
    step, agent = snapshot_step[rows.snapshot], agent_index[rows.member]
    latest_row = np.full((rows.runs, step.max() + 1, start.agents), -1)
    if given.world:
        latest_row[rows.run, snapshot_step] = rows.first_row[:-1, None]
    else:
        kept = np.flatnonzero(agent >= 0)
        latest_row[rows.run_of_row[kept], step[kept], agent[kept]] = kept
    return panel.values[given.name][np.maximum.accumulate(latest_row, axis=1)]


def snapshot_steps(panel: Panel) -> np.ndarray:
    """Return each snapshot's step, counted from the first of its run, `(snapshots,)`."""
    rows = panel.rows
    first_tick_of_run = rows.tick[panel.rows.first_snapshots]
    return np.round(rows.tick - first_tick_of_run[rows.run]).astype(int)
