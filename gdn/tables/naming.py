"""A state to start from, with the user's own names for its runs, steps and agents."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abms.population import Population


@dataclass(frozen=True)
class Clock:
    """How steps are written: step number `k` is `origin + k * size`.

    With the unit "second" or "month", that is a date, counted from 1970.
    """

    origin: float = 0
    size: float = 1
    unit: str = "number"

    def labels(self, steps: np.ndarray) -> np.ndarray:
        values = np.round(self.origin + steps * self.size, 9)
        if self.unit == "month":
            return values.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")
        if self.unit == "second":
            return values.astype(np.int64).astype("datetime64[s]")
        whole = float(self.origin).is_integer() and float(self.size).is_integer()
        return values.astype(np.int64) if whole else values


@dataclass(frozen=True)
class Naming:
    """Column names and ids. The defaults are those of a simulator's trajectories.

    runs: each run column's label for each run.
    ids: the agents' labels, which `Start.agents` indexes; None where an agent is its index.
    tuples: columns such as "(3, 4)", each with the fields that it was split into.
    """

    step: str = "step"
    agent: str = "agent"
    runs: dict[str, list[Any]] = field(default_factory=dict)
    ids: list[Any] | None = None
    clock: Clock = field(default_factory=Clock)
    tuples: dict[str, list[str]] = field(default_factory=dict)
    edge_labels: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Start:
    """`steps` is each run's step number, `(runs,)`; `agents` is `(runs, agents)`."""

    population: Population
    steps: np.ndarray
    agents: np.ndarray
    naming: Naming = field(default_factory=Naming)

    @classmethod
    def of(cls, population: Population) -> "Start":
        agents = np.tile(np.arange(population.agents, dtype=np.int32), (population.runs, 1))
        return cls(population, np.full(population.runs, population.time), agents)
