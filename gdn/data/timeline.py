"""Observed rows in order of time, so that an agent's past can be looked up."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from abms.population import Population
from gdn.tables.panel import Panel


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Arrays `(rows,)`, where a row is one agent in one state.

    values: each field's values.
    preceding: the same agent's row one step earlier, or -1.
    state: a number for the row's run and step.
    block: a number for the row's run, or for its group of runs that are not independent.
    """

    values: Mapping[str, np.ndarray]
    preceding: np.ndarray
    state: np.ndarray
    block: np.ndarray

    @classmethod
    def of_table(cls, panel: Panel, blocks: np.ndarray) -> "Timeline":
        """`blocks` is each run's block, `(runs,)`."""
        rows = panel.rows
        has_next = np.flatnonzero(rows.following >= 0)
        preceding = np.full(len(rows.following), -1)
        preceding[rows.following[has_next]] = has_next
        return cls(
            values=panel.values,
            preceding=preceding,
            state=rows.snapshot,
            block=blocks[rows.run_of_row],
        )

    @classmethod
    def of_runs(cls, states: Population, runs: int) -> "Timeline":
        """`states` are in order of step, and of run within a step, as `ramify` gives them."""
        row = np.arange(states.runs * states.agents)
        state = row // states.agents
        return cls(
            values={name: values.ravel() for name, values in states.values.items()},
            preceding=np.maximum(row - runs * states.agents, -1),
            state=state,
            block=state % runs,
        )

    def past_rows(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """The same agents' earlier rows, `(rows, steps)`, the latest first; -1 before the first."""
        earlier = []
        for _ in range(steps):
            rows = np.where(rows >= 0, self.preceding[rows], -1)
            earlier.append(rows)
        return np.stack(earlier, axis=1)
