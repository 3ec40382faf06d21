"""Transitions drawn from a simulator: main branches, and successors of each of their states."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abms.errors import require
from abms.population import Population, concatenate
from abms.schema import Schema
from abms.simulator import Simulator, branch, run, stream
from gdn.config.box import Box
from gdn.config.sections import Config, RamificationConfig
from gdn.data.carried import with_next
from gdn.data.packing import compact_type, pack
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData
from gdn.support.progress import bar
from gdn.support.storage import allocate, check_room
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.tables.naming import Start

MAX_TRANSITIONS = 2_000_000_000


def from_simulator(simulator: Simulator, config: Config) -> TrainingData:
    data, last_state = ramify(simulator, config.ramification, config.seed)
    box = config.ramification.box
    defaults = {
        name: float(np.clip(simulator.parameters[name], low, high))
        for name, (low, high) in box.items()
        if name not in simulator.population_parameters
    }
    runs = data.states.runs // config.ramification.steps
    has_trunk = data.branches > 1 and config.ramification.steps > 1
    # A forecast under new parameters starts where the runs start.
    start = replace(data.states.take([0]), time=0) if box else last_state
    return TrainingData(
        schema=simulator.schema,
        graph=simulator.graph,
        training=[data],
        validation=[],
        timeline=Timeline.of_runs(data.states, runs),
        trunk=_trunk(simulator.schema, data, runs) if has_trunk else None,
        start=Start.of(replace(start, parameters={})),
        defaults=defaults,
    )


def _trunk(schema: Schema, data: Ramification, runs: int) -> Ramification:
    """Each state of the main branches but the last, with the one that followed it."""
    later = data.states.take(slice(runs, None))
    return replace(
        data.take(slice(later.runs)),
        successors={name: later[name][:, None] for name in data.successors},
        stays=later.here[:, None] if schema.leaving else None,
    )


def is_branched(simulator: Simulator) -> bool:
    """Whether training data has branches. Those of one state would differ in their given inputs."""
    return simulator.can_branch and not simulator.schema.given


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
    _check_size(simulator, config)
    branched = is_branched(simulator)
    if branched:
        runs, branches = config.runs, config.branches
        main = main_branch(simulator, config, seed)
    else:
        runs, branches = config.runs * config.branches, 1
        rng = stream(seed, Stream.MAIN_BRANCH)
        main = run(simulator, draw_start(simulator, config, runs, rng), config.steps, rng)

    states: list[Population] = []
    per_step = runs * branches
    for step, state in enumerate(bar(main, "simulating", config.steps + 1)):
        states.append(simulator.observe(state))
        if step == 0:
            store = _Successors(simulator.schema, (config.steps * runs, branches, state.agents))
        if not branched and step > 0:
            store.put(states[-1], first=(step - 1) * per_step)
        if branched and step < config.steps:
            at_once = state.runs_at_once()
            for first in range(0, per_step, at_once):
                origin = np.arange(first, min(first + at_once, per_step)) // branches
                rng = stream(seed, Stream.BRANCHES, step, first)
                store.put(branch(simulator, state.take(origin), 1, rng), step * per_step + first)
    given = {
        field.name: np.concatenate([state[field.name] for state in states[1:]])
        for field in simulator.schema.given
    }
    last_state = replace(states.pop().take([0]), time=config.steps)
    before = with_next(concatenate(states), given)
    rows = np.arange(before.runs * before.agents).reshape(before.runs, -1)
    data = Ramification(states=before, successors=store.values, stays=store.stays, rows=rows)
    return data, last_state


class _Successors:
    """Room for all successors, `(states, branches, agents)`, to be filled a few at a time."""

    def __init__(self, schema: Schema, shape: tuple[int, int, int]) -> None:
        self.fields = schema.dynamic + schema.world
        self.values = {
            field.name: allocate(shape, compact_type(schema, field)) for field in self.fields
        }
        self.stays = allocate(shape, bool) if schema.leaving else None

    def put(self, after: Population, first: int) -> None:
        """Store each run of `after` as a successor, from number `state * branches + branch` on."""
        rows = slice(first, first + after.runs)
        for field in self.fields:
            target = self.values[field.name].reshape(-1, after.agents)
            target[rows] = pack(field, after[field.name], target.dtype)
        if self.stays is not None:
            self.stays.reshape(-1, after.agents)[rows] = after.here


def _check_size(simulator: Simulator, config: RamificationConfig) -> None:
    """Refuse data that this machine cannot hold, before any is drawn."""
    schema = simulator.schema
    require(
        schema.dynamic,
        "Every field is static, given or of the world, so there is nothing to learn.",
    )
    units = config.runs * config.steps * population_size(simulator, config)
    transitions = units * config.branches
    what = f"Training data of {transitions:,} transitions"
    fix = "Lower ramification.branches, .steps or .runs."
    # An outcome is held packed, and coded as a class of 2 bytes and a real of 4.
    bytes_per_transition = sum(
        np.dtype(compact_type(schema, field)).itemsize + 2 + 4 for field in schema.dynamic
    )
    # A unit has its values and their bases, and its place among contexts and states.
    bytes_per_unit = 16 * len(schema.fields) + 80
    check_room(what, fix, memory=units * bytes_per_unit, disk=transitions * bytes_per_transition)
    require(
        transitions <= MAX_TRANSITIONS,
        f"{what} is too much for memory and time; the limit is {MAX_TRANSITIONS:,}. {fix}",
    )
