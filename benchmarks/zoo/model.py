"""What a model of the zoo is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

State = dict[str, Any]
"""All that one run holds at one step, whether its tables show it or not."""
Columns = dict[str, np.ndarray]
Tables = dict[str, Columns]
"""One step as a user would record it: the `agents`, and perhaps the `edges` and `cells`."""
Statistics = dict[str, ArrayLike]
"""Each statistic of one run, `(steps,)`."""


class Model(ABC):
    """A simulator of single runs, with the sizes and flags under which it is learned and judged."""

    runs: int = 40
    """The runs in the training data."""
    steps: int = 40
    """The steps that each of them takes."""
    history: int = 1
    """The steps that a run has taken, and that the surrogate is shown, before a forecast."""
    horizon: int = 20
    """The steps of a forecast."""
    flags: tuple[str, ...] = ()
    """What a user would tell `gdn train` about the tables."""
    fixed_tables: tuple[str, ...] = ()
    """The tables that do not change within a run."""
    given: tuple[str, ...] = ()
    """The columns that a forecast takes from a plan."""
    conserved: tuple[str, ...] = ()
    """The statistics that never change."""

    @abstractmethod
    def initial(self, rng: np.random.Generator) -> State:
        """The first state of a new run."""

    @abstractmethod
    def step(self, state: State, rng: np.random.Generator) -> State:
        """The next state. `state` is left as it was."""

    @abstractmethod
    def tables(self, state: State) -> Tables:
        """What is recorded of a state."""

    @abstractmethod
    def statistics(self, run: Sequence[Tables]) -> Statistics:
        """What is judged, from the tables of each step of a true run or a forecast."""

    def with_plan(self, state: State) -> State:
        """The state from which the true runs go on, with the future of any `given` columns."""
        return state

    def run_from(self, state: State, steps: int, rng: np.random.Generator) -> list[State]:
        """`state` and those of the next `steps`."""
        states = [state]
        for _ in range(steps):
            states.append(self.step(states[-1], rng))
        return states
