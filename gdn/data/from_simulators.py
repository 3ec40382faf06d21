"""Transitions drawn from a simulator by ramification.

The simulator makes some runs, the main branches. From each of their states it then takes the next
step many times over, which gives independent successors (branches) of that state.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from abms import Population, Schema, Simulator
from abms.errors import require
from abms.graphs.rules import LinksRule
from abms.population import concatenate
from abms.simulator import branch, run, stream
from gdn.config.box import Box
from gdn.config.sections import Config, RamificationConfig
from gdn.data.carried import with_next
from gdn.data.first_states import FirstStates, first_states_of_runs, first_states_of_simulator
from gdn.data.packing import compact_type, pack
from gdn.data.ramification import Ramification, has_outcomes, needs_stays
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData
from gdn.support.progress import bar
from gdn.support.storage import allocate, check_room
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.tables.naming import Start

MAX_TRANSITIONS = 2_000_000_000


def from_simulator(simulator: Simulator, config: Config) -> TrainingData:
    data, last_state = ramify(simulator, config.ramification, config.seed)
    starts = data.states.take(slice(data.states.runs // config.ramification.steps))
    box = Box.of(config.ramification.box, simulator)
    first_states = first_states_of_simulator(simulator, box, starts, config.seed)
    return _training_data(simulator, config, data, last_state, first_states)


def from_runs(simulator: Simulator, states: list[Population], config: Config) -> TrainingData:
    """From the observed `states` of some runs at each step, without running the simulator."""
    data, last_state = _ramification(simulator.schema, *_of_states(simulator.schema, states))
    box = Box.of(config.ramification.box, simulator)
    first_states = first_states_of_runs(simulator, box, data.states.take(slice(states[0].runs)))
    return _training_data(simulator, config, data, last_state, first_states)


def _training_data(
    simulator: Simulator,
    config: Config,
    data: Ramification,
    last_state: Population,
    first_states: FirstStates,
) -> TrainingData:
    box, runs = config.ramification.box, data.states.runs // last_state.time
    inputs = [name for name in box if name not in simulator.population_parameters]
    # Forecasts begin at the first state if parameters vary, or if the last state has no agents.
    starts_afresh = box or not last_state.here.any()
    start = replace(data.states.take([0]), time=0) if starts_afresh else last_state
    return TrainingData(
        schema=simulator.schema,
        graph=simulator.graph,
        training=[data],
        validation=[],
        timeline=Timeline.of_runs(data.states, runs),
        main_transitions=_main_transitions(simulator.schema, data, runs),
        start=Start.of(replace(start, parameters={})),
        defaults={name: first_states.defaults[name] for name in inputs},
        first_states=first_states,
    )


def _main_transitions(schema: Schema, data: Ramification, runs: int) -> Ramification | None:
    """The transitions along the main branches: each state but the last, with the next one."""
    if data.branches == 1 or data.states.runs == runs:  # There are no branches, or only one step.
        return None
    later = data.states.take(slice(runs, None))
    return replace(
        data.take(slice(later.runs)),
        successors={name: later[name][:, None] for name in data.successors},
        stays=later.here[:, None] if needs_stays(schema) else None,
        following=None,
    )


def is_branched(simulator: Simulator) -> bool:
    """Whether training data is drawn with several branches from each state.

    Branches are not used if they would differ in their given inputs. Nor are they if agents enter
    or cells change, since only the first branch records newcomers and cells.
    """
    schema = simulator.schema
    return simulator.can_branch and not (schema.given or schema.entering or schema.changing_cells)


def draw_start(
    simulator: Simulator, config: RamificationConfig, runs: int, rng: np.random.Generator
) -> Population:
    """Starting states, with parameters spread over the config's box if it has one."""
    box = Box.of(config.box, simulator, "ramification.box")
    return simulator.initial(runs, rng, box.named(box.spread(runs, rng)))


def population_size(simulator: Simulator, config: RamificationConfig) -> int:
    """The number of agents in a trial start."""
    return draw_start(simulator, config, runs=1, rng=stream(TRIAL_SEED)).agents


def main_branch(
    simulator: Simulator, config: RamificationConfig, seed: int
) -> Iterator[Population]:
    """The simulator's own states along the main branches, one more than `config.steps`."""
    rng = stream(seed, Stream.MAIN_BRANCH)
    state = draw_start(simulator, config, config.runs, rng)
    for _ in range(config.steps):
        yield state
        state = simulator.step(state, rng)
    yield state


def ramify(
    simulator: Simulator, config: RamificationConfig, seed: int
) -> tuple[Ramification, Population]:
    """Draw the training data. Also returns the last observed state of the first main branch.

    The states are in order of step, and of run within a step. A simulator that is not branched
    gives as many transitions from independent runs.
    """
    _check_size(simulator, config, agents=population_size(simulator, config))
    simulate = _with_branches if is_branched(simulator) else _without_branches
    return _ramification(simulator.schema, *simulate(simulator, config, seed))


def _ramification(
    schema: Schema, states: list[Population], store: "_Successors", following: list[Population]
) -> tuple[Ramification, Population]:
    _check_world_fields(schema, states)
    given = {
        field.name: np.concatenate([state[field.name] for state in states[1:]])
        for field in schema.given
    }
    last_state = replace(states.pop().take([0]), time=len(states))
    before = with_next(concatenate(states), given)
    data = Ramification(
        states=before,
        successors=store.values,
        stays=store.stays,
        rows=np.arange(before.runs * before.agents).reshape(before.runs, -1),
        following=_following(schema, before, following),
    )
    return data, last_state


_Simulated = tuple[list[Population], "_Successors", list[Population]]
"""The main branches' states, their successors, and the first successors as whole populations."""


def _with_branches(simulator: Simulator, config: RamificationConfig, seed: int) -> _Simulated:
    runs, branches = config.runs, config.branches
    states: list[Population] = []
    following = []
    per_step = runs * branches
    main = main_branch(simulator, config, seed)
    for step, state in enumerate(bar(main, "simulating", config.steps + 1)):
        states.append(simulator.observe(state))
        if step == 0:
            store = _Successors(simulator.schema, (config.steps * runs, branches, state.agents))
        at_once = state.runs_at_once()
        for first in range(0, per_step if step < config.steps else 0, at_once):
            origin, number = np.divmod(np.arange(first, min(first + at_once, per_step)), branches)
            rng = stream(seed, Stream.BRANCHES, step, first)
            after = branch(simulator, state.take(origin), 1, rng)
            _check_no_newcomers(state.take(origin), after)
            store.put(after, step * per_step + first)
            if after.links is not None and (number == 0).any():
                following.append(after.take(number == 0))
    return states, store, following


def _without_branches(simulator: Simulator, config: RamificationConfig, seed: int) -> _Simulated:
    runs, rng = config.runs * config.branches, stream(seed, Stream.MAIN_BRANCH)
    main = run(simulator, draw_start(simulator, config, runs, rng), config.steps, rng)
    states: list[Population] = []
    for step, state in enumerate(bar(main, "simulating", config.steps + 1)):
        if step and not simulator.schema.entering:
            _check_no_newcomers(states[-1], state)
        states.append(simulator.observe(state))
        _check_size(simulator, config, agents=state.agents)
    return _of_states(simulator.schema, states)


def _of_states(schema: Schema, states: list[Population]) -> _Simulated:
    runs, agents = states[0].runs, max(state.agents for state in states)
    states = [state.widened(agents) for state in states]
    store = _Successors(schema, ((len(states) - 1) * runs, 1, agents))
    for step, state in enumerate(states[1:]):
        store.put(state, first=step * runs)
    return states, store, states[1:]


def _check_world_fields(schema: Schema, states: list[Population]) -> None:
    for field in (each for each in schema.fields if each.world):
        for before, after in pairwise(states):
            values, subject = after[field.name], f"Field '{field.name}' at step {after.time}"
            of_first_agent = np.broadcast_to(values[:, :1], values.shape)
            require(
                np.array_equal(values, of_first_agent, equal_nan=True),
                f"{subject} differs between agents, but is declared a world field.",
            )
            require(
                field.calendar is None or not np.array_equal(values, before[field.name]),
                f"{subject} is a calendar, but has not moved on. Set it with `Field.ticked`.",
            )


def _check_no_newcomers(before: Population, after: Population) -> None:
    require(
        after.agents == before.agents,
        f"The population has {after.agents:,} places at step {after.time}, and had "
        f"{before.agents:,}. If new agents join, declare the schema with entering=True.",
    )


def _following(schema: Schema, before: Population, pieces: list[Population]) -> Population | None:
    """The next populations as one, or None if no agent enters and no link or cell changes."""
    may_differ = schema.entering or schema.changing_cells
    if not (may_differ or before.links is not None):
        return None
    after = concatenate(pieces)
    return after if may_differ or not np.array_equal(before.links, after.links) else None  # type: ignore[arg-type]


class _Successors:
    """Storage for all successors, `(states, branches, agents)`, filled a few at a time."""

    def __init__(self, schema: Schema, shape: tuple[int, int, int]) -> None:
        self.fields = schema.dynamic + schema.world
        self.values = {
            field.name: allocate(shape, compact_type(schema, field)) for field in self.fields
        }
        self.stays = allocate(shape, bool) if needs_stays(schema) else None

    def put(self, after: Population, first: int) -> None:
        """Store each run of `after` as a successor, from number `state * branches + branch` on."""
        rows = slice(first, first + after.runs)
        for field in self.fields:
            target = self.values[field.name].reshape(-1, after.agents)
            target[rows] = pack(field, after[field.name], target.dtype)
        if self.stays is not None:
            self.stays.reshape(-1, after.agents)[rows] = after.here


def _check_size(simulator: Simulator, config: RamificationConfig, *, agents: int) -> None:
    """Refuse data that this machine cannot hold, given the number of `agents` in a state."""
    schema = simulator.schema
    require(
        has_outcomes(schema) or simulator.graph.rules_of(LinksRule),
        "Every field is static, given or of the world, so there is nothing to learn.",
    )
    units = config.runs * config.steps * agents
    transitions = units * config.branches
    what = f"Training data of {transitions:,} transitions"
    fix = "Lower ramification.branches, .steps or .runs."
    # Each outcome is stored packed, and again encoded as a 2-byte class and a 4-byte real.
    bytes_per_transition = sum(
        np.dtype(compact_type(schema, field)).itemsize + 2 + 4 for field in schema.dynamic
    )
    # Each unit (an agent in a state) has two floats per field, and its context and state indices.
    bytes_per_unit = 16 * len(schema.fields) + 80
    check_room(what, fix, memory=units * bytes_per_unit, disk=transitions * bytes_per_transition)
    require(
        transitions <= MAX_TRANSITIONS,
        f"{what} is too much for memory and time; the limit is {MAX_TRANSITIONS:,}. {fix}",
    )
