"""Where runs start. Every public call that runs a surrogate asks `starts_for`.

A start that the user gives comes first. Without one, a plain forecast goes on from the last
training state. A question about parameters or about a series starts where the model starts, under
those parameters: from the simulator if it is at hand, and else from the stored first states.
"""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from abms import Population, Simulator
from abms.adapters.mesa.kinds import is_mesa_model
from abms.errors import InputError, require
from abms.simulator import Parameters
from gdn.config.sections import Config, TableConfig
from gdn.config.simulators import simulator_of, wrap_mesa_model
from gdn.config.unused import note_unused
from gdn.data.first_states import FirstStates
from gdn.support.progress import counted, say
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import observed_start
from gdn.surrogate.same_fields import check_same_fields
from gdn.tables.naming import Start
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

StartSource: TypeAlias = TableSource | Population | Simulator | type
"""States to go on from, or a simulator, or a Mesa model's class, that draws first states."""

NEAREST_STATES = 8
"""A run starts from one of this many stored states whose parameters are nearest to its own."""
MAX_DISTANCE = 0.1
"""A stored state stands for other parameters only within this share of each one's range."""
ENOUGH_RUNS = 20
"""With fewer runs, a table may well fail to show that a parameter shapes its start."""
_WHAT_TO_PASS = "Name the simulator in simulator.name, or give it or a state in start=."


@dataclass(frozen=True, kw_only=True)
class GivenStart:
    """A call's `start` argument, with the `edges`, `cells` and `options` for reading a table."""

    source: StartSource | None = None
    edges: EdgeSource | None = None
    cells: TableSource | None = None
    options: TableConfig = field(default_factory=TableConfig)

    def __post_init__(self) -> None:
        if self.state is None or isinstance(self.state, Population):
            require(self.edges is None, "Edges belong to a table: give start= as well.")
            require(self.cells is None, "Cells belong to a table: give start= as well.")

    @property
    def state(self) -> TableSource | Population | None:
        """The source, unless it is a simulator."""
        if isinstance(self.source, Simulator | type) or is_mesa_model(self.source):
            return None
        return self.source


@dataclass(frozen=True, kw_only=True)
class Starts(ABC):
    """A source of starting states.

    description: where they come from, as the end of "Runs start from ...".
    defaults: parameters that act on these states, beside those that the steps read.
    warnings: why they may not suit the question.
    """

    description: str
    defaults: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    @abstractmethod
    def draw(self, runs: int, rng: np.random.Generator, given: Parameters) -> Population:
        """States under the `given` parameters, each `(runs,)`. The caller sets those on them."""

    @property
    def from_table(self) -> Start | None:
        """The states with their times and ids, if they are a table's."""
        return None


@dataclass(frozen=True, kw_only=True)
class FixedStarts(Starts):
    """The runs of `start` in turn, whatever the parameters."""

    start: Start

    def draw(self, runs: int, rng: np.random.Generator, given: Parameters) -> Population:
        return self.start.population.take(np.arange(runs) % self.start.population.runs)

    @property
    def from_table(self) -> Start | None:
        return self.start if self.start.is_of_a_table else None


@dataclass(frozen=True, kw_only=True)
class DrawnStarts(Starts):
    """New first states of a simulator, without the hidden state that a surrogate lacks.

    is_named: whether the user has named it for this call.
    """

    simulator: Simulator
    is_named: bool

    @classmethod
    def by(cls, simulator: Simulator, model: LearnedSimulator, *, is_named: bool) -> "DrawnStarts":
        """The `simulator`'s starts for a surrogate, whose default values they follow."""
        own = {name: simulator.parameters[name] for name in simulator.population_parameters}
        return cls(
            simulator=simulator,
            is_named=is_named,
            defaults=own | (model.first_states.defaults if model.first_states else model.defaults),
            description="new first states of the simulator",
        )

    def draw(self, runs: int, rng: np.random.Generator, given: Parameters) -> Population:
        values = {**self.defaults, **given}
        known = {name: values[name] for name in values if name in self.simulator.parameters}
        return self.simulator.observe(self.simulator.initial(runs, rng, known))


@dataclass(frozen=True, kw_only=True)
class StoredStarts(Starts):
    """A surrogate's stored first states, chosen by the parameters that shape them."""

    states: FirstStates

    def draw(self, runs: int, rng: np.random.Generator, given: Parameters) -> Population:
        stored = self.states.start.population
        if stored_by := self._matched(given):
            values = {**self.defaults, **given}
            points = np.column_stack([np.broadcast_to(values[name], runs) for name in stored_by])
            candidates, shares = self._nearest(stored_by, points), rng.random(runs)
            chosen = [near[int(u * len(near))] for near, u in zip(candidates, shares, strict=True)]
            return stored.take(chosen)
        return stored.take(rng.integers(stored.runs, size=runs))

    def of_runs(self, given: Mapping[str, float]) -> Start:
        """All the stored runs that can stand for the `given` parameters."""
        if names := self._matched(given):
            point = [{**self.defaults, **given}[name] for name in names]
            return self.states.start.take(self._nearest(names, np.array([point]))[0])
        return self.states.start

    @property
    def from_table(self) -> Start | None:
        return self.states.start if self.states.start.is_of_a_table else None

    def _matched(self, given: Parameters) -> list[str]:
        """The parameters to choose states by. A table's run keeps those that are not given."""
        return [name for name in self.states.shaping if name in given or not self.from_table]

    def _nearest(self, names: list[str], points: np.ndarray) -> list[list[int]]:
        """For each of the `points`, `(runs, names)`, the stored states that can stand for it."""
        from scipy.spatial import KDTree  # Late: it is slow to load.

        stored = np.column_stack([self.states.start.population.parameters[name] for name in names])
        ranges = np.maximum(np.ptp(stored, axis=0), np.finfo(np.float32).tiny)
        tree, scaled = KDTree(stored / ranges), points / ranges
        nearest, furthest = tree.query(scaled, k=[1, NEAREST_STATES], p=np.inf)[0].T
        for point in points[nearest > MAX_DISTANCE][:1]:
            values = ", ".join(f"{name} = {x:.4g}" for name, x in zip(names, point, strict=True))
            raise InputError(
                f"The start depends on {', '.join(names)}, and the surrogate has stored no "
                f"first state near {values}. {_WHAT_TO_PASS}"
            )
        radius = np.where(nearest == 0, 0, np.minimum(furthest, MAX_DISTANCE)) + 1e-9
        return list(tree.query_ball_point(scaled, radius, p=np.inf, return_sorted=True))


def starts_for(
    model: Simulator, config: Config, given: GivenStart, *, goes_on: bool = False
) -> Starts | None:
    """Choose where the runs start, and say so. None leaves that to a simulator's own `initial`.

    goes_on: whether this is a plain forecast, and no question about parameters or a series.
    """
    starts = _choose(model, config, given, goes_on=goes_on)
    if starts is not None:
        say(f"Runs start from {starts.description}.")
    return starts


def _choose(model: Simulator, config: Config, given: GivenStart, *, goes_on: bool) -> Starts | None:
    if (state := given.state) is not None:
        start = observed_start(model, state, given.options, given.edges, given.cells)
        return FixedStarts(start=start, description=f"the state that was given{_when(start)}")
    if not isinstance(model, LearnedSimulator):
        require(given.source is None, "Only a surrogate can start from a simulator in start=.")
        return None
    first = model.first_states
    has_begun = model.is_of_a_table or model.start.population.time > 0
    kept_state = "the last training state" if has_begun else "the first state of one training run"
    kept = FixedStarts(start=model.start, description=kept_state + _when(model.start))
    # A surrogate of a box has no last state. If its parameters shape the start, no one state fits.
    if goes_on and given.source is None and (has_begun or not model.shaping):
        note_unused(config, ["simulator"], by="a forecast that goes on; give it as start=")
        return kept
    if simulator := named_simulator(model, config, given):
        return DrawnStarts.by(simulator, model, is_named=True)
    if simulator := simulator_at_hand(model):
        return DrawnStarts.by(simulator, model, is_named=False)
    if first is None:
        warning = f"This model's file holds no first states, so every run begins at {kept_state}."
        return replace(kept, warnings=[f"{warning} {_WHAT_TO_PASS}"])
    description = counted(first.start.population.runs, "stored first state") + _when(first.start)
    if first.shaping:
        description += f", each from the few nearest in {', '.join(first.shaping)}"
    return StoredStarts(
        states=first, defaults=first.defaults, description=description, warnings=_doubts(first)
    )


def _doubts(first: FirstStates) -> list[str]:
    """Why the stored states may be too few to stand for the model's own start."""
    stored = first.start.population
    if first.start.is_of_a_table:
        unproven = ", ".join(name for name in first.defaults if name not in first.shaping)
        starts_differ = any(np.ptp(each, axis=0).any() for each in stored.values.values())
        doubt = (
            f"The start is taken not to depend on {unproven}, but the table's "
            f"{counted(stored.runs, 'run')} are too few to show that."
        )
        return [doubt] if unproven and starts_differ and stored.runs < ENOUGH_RUNS else []
    near_a_point = stored.runs * (2 * MAX_DISTANCE) ** len(first.shaping)
    doubt = (
        "Few stored states lie near any one set of parameters, so the runs' starts are inexact "
        f"and vary too little. {_WHAT_TO_PASS}"
    )
    return [doubt] if first.shaping and near_a_point < NEAREST_STATES else []


def named_simulator(model: LearnedSimulator, config: Config, given: GivenStart) -> Simulator | None:
    """The simulator in `start=` or in the config. A Mesa model gets the surrogate's parameters."""
    box = {**model.config.ramification.box, **config.ramification.box}
    config = replace(config, ramification=replace(config.ramification, box=box))
    if isinstance(given.source, Simulator):
        simulator = given.source
    elif given.source is not None:
        simulator = wrap_mesa_model(given.source, config)
    elif config.simulator.get("name"):
        simulator = simulator_of(config)
    else:
        return None
    check_same_fields(simulator=simulator.schema, surrogate=model.schema)
    return simulator


def simulator_at_hand(model: LearnedSimulator) -> Simulator | None:
    """The simulator that `gdn.fit` was given, or the built-in one that the model's file names."""
    if model.simulator is not None:
        return model.simulator if _can_be_sent_to_workers(model.simulator) else None
    name = str(model.config.simulator.get("name") or "")
    if not name or ":" in name or model.is_of_a_table:  # A model file never runs a user's code.
        return None
    simulator = simulator_of(model.config)
    return simulator if simulator.schema.names == model.schema.names else None


def _can_be_sent_to_workers(simulator: Simulator) -> bool:
    """A simulator that holds a connection to another program, say, cannot."""
    from joblib import wrap_non_picklable_objects  # Late: most forecasts need no joblib.

    try:
        pickle.dumps(wrap_non_picklable_objects(simulator))
    except Exception:  # Whatever an object raises when it is pickled.
        return False
    return True


def fixed_start_warnings(shaping: Sequence[str], *, varied: Collection[str]) -> list[str]:
    """A warning if runs begin at fixed states, though `varied` parameters shape the start."""
    names = " and ".join(name for name in shaping if name in varied)
    return [f"The start is fixed, so the effect of {names} on it is left out."] if names else []


def _when(start: Start) -> str:
    """Such as " (year 2020)"; empty if the runs are at different steps."""
    if np.ptp(start.steps):
        return ""
    return f" ({start.naming.step} {start.naming.clock.labels(start.steps[:1])[0]})"
