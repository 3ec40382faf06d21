"""Observed rows in order of time, so that an agent's past can be looked up."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from abms import Population
from gdn.tables.panel import Panel


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Arrays `(rows,)`, where a row is one agent in one state.

    values: each field's values.
    preceding: the same agent's row one step earlier, or -1.
    state: a number for the row's run and step.
    block: a number for the row's run, or for its group of runs that are not independent.
    resumes: whether the agent's record resumes here after a gap.

    `began`, `(runs,)`, is the time at which each run's record begins, and `run` each row's run.
    A table's rows also have their `time`, as it is written, and a number for their `agent`.
    `cells` is a function from state numbers to the cells' fields in those states.
    """

    values: Mapping[str, np.ndarray]
    preceding: np.ndarray
    state: np.ndarray
    block: np.ndarray
    resumes: np.ndarray
    run: np.ndarray
    began: np.ndarray
    time: np.ndarray | None = None
    agent: np.ndarray | None = None
    cells: Callable[[np.ndarray], Mapping[str, np.ndarray]] | None = None

    @classmethod
    def of_table(cls, panel: Panel, blocks: np.ndarray) -> "Timeline":
        """`blocks` is each run's block, `(runs,)`."""
        rows = panel.rows
        preceding = _inverse(rows.following)
        resumes = (preceding < 0) & ~rows.is_first
        first_ticks = rows.tick[np.searchsorted(rows.run, np.arange(rows.runs))]
        return cls(
            values=panel.values,
            preceding=preceding,
            state=rows.snapshot,
            block=blocks[rows.run_of_row],
            resumes=resumes,
            run=rows.run_of_row,
            began=rows.naming.clock.origin + first_ticks * rows.naming.clock.size,
            time=rows.naming.clock.origin + rows.tick[rows.snapshot] * rows.naming.clock.size,
            agent=rows.member,
            cells=panel.cells.at if panel.cells else None,
        )

    @classmethod
    def of_runs(cls, states: Population, runs: int) -> "Timeline":
        """`states` are in order of step, and of run within a step, as `ramify` gives them."""
        row = np.arange(states.runs * states.agents)
        state = row // states.agents
        preceding, here = np.maximum(row - runs * states.agents, -1), states.here.ravel()
        preceding[here & ~here[preceding]] = -1  # A newcomer, in a place that was empty.
        return cls(
            values={name: values.ravel() for name, values in states.values.items()},
            preceding=preceding,
            state=state,
            block=state % runs,
            resumes=np.zeros(len(row), bool),
            run=state % runs,
            began=np.full(runs, float(states.time)),
            cells=partial(_cells_in_states, states.cells),
        )

    def with_copies(self, values: Sequence[Mapping[str, np.ndarray]]) -> "Timeline":
        """Followed by further runs, which are these with other `values`, in the same blocks."""
        assert self.time is not None and self.agent is not None
        copies, states, cells = 1 + len(values), self.state.max() + 1, self.cells

        def numbered_on(numbers: np.ndarray, count: int) -> np.ndarray:
            return np.where(numbers >= 0, numbers + count * np.arange(copies)[:, None], -1).ravel()

        return Timeline(
            values={
                name: np.concatenate([own, *(each[name] for each in values)])
                for name, own in self.values.items()
            },
            preceding=numbered_on(self.preceding, len(self.run)),
            state=numbered_on(self.state, states),
            run=numbered_on(self.run, len(self.began)),
            block=np.tile(self.block, copies),
            resumes=np.tile(self.resumes, copies),
            began=np.tile(self.began, copies),
            time=np.tile(self.time, copies),
            agent=np.tile(self.agent, copies),
            cells=cells and (lambda state: cells(state % states)),
        )

    @cached_property
    def following(self) -> np.ndarray:
        """The same agent's row one step later, or -1."""
        return _inverse(self.preceding)

    @cached_property
    def of_states(self) -> "Timeline":
        """The timeline with a row for each state, which has the values of the state's first row."""
        _, first_row = np.unique(self.state, return_index=True)
        later = np.flatnonzero(self.preceding >= 0)
        preceding = np.full(len(first_row), -1)
        preceding[self.state[later]] = self.state[self.preceding[later]]
        run = self.run[first_row]
        resumes = preceding < 0
        resumes[np.unique(run, return_index=True)[1]] = False
        return Timeline(
            values={name: values[first_row] for name, values in self.values.items()},
            preceding=preceding,
            state=np.arange(len(first_row)),
            block=self.block[first_row],
            resumes=resumes,
            run=run,
            began=self.began,
        )

    @cached_property
    def of_cells(self) -> "Timeline":
        """The timeline whose agents are the cells. Row `state * cells + cell` is one of them."""
        assert self.cells is not None
        states = self.of_states
        values = {name: each.ravel() for name, each in self.cells(states.state).items()}
        count = len(next(iter(values.values()))) // len(states.state)
        state, cell = np.divmod(np.arange(count * len(states.state)), count)
        earlier = states.preceding[state]
        return Timeline(
            values=values,
            preceding=np.where(earlier >= 0, earlier * count + cell, -1),
            state=state,
            block=states.block[state],
            resumes=states.resumes[state],
            run=states.run[state],
            began=self.began,
        )

    def by_age(self) -> Iterator[np.ndarray]:
        """Yield the rows with no preceding row, then the rows one step after those, and so on."""
        rows = np.flatnonzero(self.preceding < 0)
        while len(rows):
            yield rows
            rows = self.following[rows]
            rows = rows[rows >= 0]

    def past_rows(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """The same agents' earlier rows, `(rows, steps)`, the latest first; -1 before the first."""
        earlier = []
        for _ in range(steps):
            rows = np.where(rows >= 0, self.preceding[rows], -1)
            earlier.append(rows)
        return np.stack(earlier, axis=1)


def _inverse(other_row: np.ndarray) -> np.ndarray:
    """The inverse of a one-to-one map between rows, in which -1 means no row."""
    rows = np.flatnonzero(other_row >= 0)
    inverse = np.full(len(other_row), -1)
    inverse[other_row[rows]] = rows
    return inverse


def _cells_in_states(cells: Mapping[str, np.ndarray], states: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[states] for name, values in cells.items()}
