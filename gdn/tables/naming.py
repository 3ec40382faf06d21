"""The state that a forecast starts from, with the user's names for its runs, steps and agents."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from abms import Population

TimeUnit: TypeAlias = Literal["number", "second", "month"]
TIME_DECIMALS = 9
"""Times are rounded to this many decimals, so that 0.1 + 0.2 is 0.3."""
DURATION = "0 days"
"""The `Clock.pattern` of times that are durations, and not dates."""
NEWCOMER_ID = "new-"
"""Where ids are text, a newcomer's id is this prefix followed by a number."""
OWN_CLOCK = "gdn/own clock"
"""The hidden array that says by how many steps each agent's own time lags behind its run's."""


@dataclass(frozen=True)
class Clock:
    """How steps are written: step number `k` is `origin + k * size`.

    With the unit "second" or "month", that is a date, counted from 1970.

    pattern: the format of a step's label, such as "term {}" or "W{:02}"; empty for a bare number.
    is_snapped: whether the table's times were moved to the nearest step.
    """

    origin: float = 0
    size: float = 1
    unit: TimeUnit = "number"
    pattern: str = ""
    is_snapped: bool = False

    @property
    def in_words(self) -> str:
        """The length of a step as text, such as "7 day(s)"."""
        for unit, seconds in (("day", 86_400), ("hour", 3600)):
            if self.unit == "second" and self.size % seconds == 0:
                return f"{self.size / seconds:.10g} {unit}(s)"
        return f"{self.size:.10g}" + ("" if self.unit == "number" else f" {self.unit}(s)")

    def labels(self, steps: np.ndarray) -> np.ndarray:
        """Return these step numbers as the user writes them: dates, integers or floats."""
        times = np.round(self.origin + steps * self.size, TIME_DECIMALS)
        if self.unit == "month":
            return times.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")
        integral = float(self.origin).is_integer() and float(self.size).is_integer()
        if self.unit == "second" and integral:
            return np.round(times).astype(np.int64).astype("datetime64[s]")
        if self.unit == "second":
            return np.round(1000 * times).astype(np.int64).astype("datetime64[ms]")
        return times.astype(np.int64) if integral else times


@dataclass(frozen=True, kw_only=True)
class OneHot:
    """A one-hot encoding: a column of `yes` or `no` for each class except a reference class."""

    columns: list[str]
    no: Any
    yes: Any


@dataclass(frozen=True, kw_only=True)
class Absences:
    """What it means if a table lacks a value or a row. By default: that it was not there.

    are_filled: whether the steps that an agent misses between two of its rows are unobserved.
    answers: the fields whose empty cells are unobserved.
    misses_first, misses_last: whether so are the steps before an agent's first row, and after
        its last.
    is_censored: whether an agent's last row is the end of its follow-up.
    final: the classes of each field that end a record for good, such as death.
    """

    are_filled: bool = False
    answers: list[str] = field(default_factory=list)
    misses_first: bool = False
    misses_last: bool = False
    is_censored: bool = False
    final: dict[str, list[int]] = field(default_factory=dict)

    @property
    def has_own_clocks(self) -> bool:
        """Whether each agent goes on from its own last row, at its own time."""
        return self.is_censored and not self.misses_last


@dataclass(frozen=True)
class Naming:
    """Column names and ids. The defaults are those of a simulator's trajectories.

    step, agent: the names of those two columns.
    step_parts: the columns that the step was joined from, if any.
    runs: for each column that identifies a run, its label in each run.
    ids: the agents' labels, which `Start.agents` indexes; None where an agent is its index.
    clock: how the step column is written.
    tuples: columns with entries such as "(3, 4)", each with the fields that it was split into.
    one_hot: the categorical fields that are written as one column per class.
    edge_labels: the types of edge in the edge list, in the order of their codes.
    parent: the column of parents' ids, if there is one.
    next_id: the first number that is free for a newcomer's id, bare or after `NEWCOMER_ID`.
    cell_offset: where in a cell its position lies, along each axis: 0 for its lowest corner.
    absences: what the table's empty cells and missing rows mean.
    """

    step: str = "step"
    agent: str = "agent"
    step_parts: list[str] = field(default_factory=list)
    runs: dict[str, list[Any]] = field(default_factory=dict)
    ids: list[Any] | None = None
    clock: Clock = field(default_factory=Clock)
    tuples: dict[str, list[str]] = field(default_factory=dict)
    one_hot: dict[str, OneHot] = field(default_factory=dict)
    edge_labels: list[Any] = field(default_factory=list)
    parent: str | None = None
    next_id: int = 0
    cell_offset: list[float] = field(default_factory=list)
    absences: Absences = field(default_factory=Absences)

    @property
    def key_columns(self) -> list[str]:
        return [*self.runs, self.step, self.agent]

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Naming":
        one_hot = {name: OneHot(**each) for name, each in data.get("one_hot", {}).items()}
        clock, absences = Clock(**data["clock"]), Absences(**data.get("absences", {}))
        return replace(cls(**data), clock=clock, one_hot=one_hot, absences=absences)


@dataclass(frozen=True)
class Start:
    """The state from which a forecast begins.

    population: the agents of each run.
    steps: each run's step number, `(runs,)`.
    agents: each agent's index into `naming.ids`, `(runs, agents)`.
    naming: how the forecast's runs, steps and agents are written.
    parents: the index of each agent's parent, or -1; None if the table has no parent column.
    """

    population: Population
    steps: np.ndarray
    agents: np.ndarray
    naming: Naming = field(default_factory=Naming)
    parents: np.ndarray | None = None

    @classmethod
    def of(cls, population: Population) -> "Start":
        """Return a start from a simulator's population, with its agents numbered from 0."""
        return cls(
            population=population,
            steps=np.full(population.runs, population.time),
            agents=np.tile(np.arange(population.agents, dtype=np.int32), (population.runs, 1)),
        )

    @property
    def is_of_a_table(self) -> bool:
        return self.naming.ids is not None

    def take(self, runs: list[int]) -> "Start":
        """The chosen runs."""
        labels = {name: [each[run] for run in runs] for name, each in self.naming.runs.items()}
        return Start(
            population=self.population.take(runs),
            steps=self.steps[runs],
            agents=self.agents[runs],
            naming=replace(self.naming, runs=labels),
            parents=None if self.parents is None else self.parents[runs],
        )
