"""Main branches of a simulator, with independent successors of each state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms.errors import require
from abms.population import Population, concatenate
from abms.schema import Field, Schema
from abms.simulator import Simulator, branch, run, stream
from gdn.config.box import Box
from gdn.config.sections import RamificationConfig
from gdn.support.progress import bar
from gdn.support.storage import allocate, check_room

MAX_TRANSITIONS = 2_000_000_000
_MAIN, _BRANCHES = 1, 2


@dataclass(frozen=True)
class Ramification:
    """Observed states and what came next. A table is a ramification with one branch.

    states: one population per state, along the run axis.
    successors: each dynamic field as `(states, branches, agents)`, in a compact type.
    stays: `(states, branches, agents)`, whether the agent is still there; None if all are.
    known: `(states, agents)`, the agents whose outcome is known; None for all who are present.
    """

    states: Population
    successors: dict[str, np.ndarray]
    stays: np.ndarray | None = None
    known: np.ndarray | None = None

    @property
    def branches(self) -> int:
        return next(iter(self.successors.values())).shape[1]

    @property
    def usable(self) -> np.ndarray:
        return self.states.here if self.known is None else self.known

    def take(self, states: np.ndarray | slice) -> "Ramification":
        return Ramification(
            self.states.take(states),
            {name: values[states] for name, values in self.successors.items()},
            None if self.stays is None else self.stays[states],
            None if self.known is None else self.known[states],
        )

    def outcomes(
        self, schema: Schema, cells: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        """Next values and `stays` of the cells `state * agents + agent`, as `(cells, branches)`."""
        state, agent = np.divmod(cells, self.states.agents)
        after = {
            f.name: _unpack(f, self.successors[f.name][state, :, agent]) for f in schema.dynamic
        }
        return after, None if self.stays is None else self.stays[state, :, agent]


def compact_type(schema: Schema, field: Field) -> type:
    """The smallest type that holds the field exactly, with one value spare for "absent"."""
    if field.categorical:
        return np.int8 if len(field.categories) < 128 else np.int16
    largest = max(map(abs, schema.bounds(field.name))) if field.kind == "integer" else np.inf
    fitting = (t for t in (np.int8, np.int16, np.int32) if largest <= np.iinfo(t).max)
    return next(fitting, np.float64)


def _pack(field: Field, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if field.categorical or dtype.kind == "f":
        return values
    return np.where(np.isnan(values), np.iinfo(dtype).min, values)


def _unpack(field: Field, packed: np.ndarray) -> np.ndarray:
    if field.categorical or packed.dtype.kind == "f":
        return packed
    return np.where(packed == np.iinfo(packed.dtype).min, np.nan, packed.astype(float))


def main_branch(
    simulator: Simulator, config: RamificationConfig, seed: int
) -> Iterator[Population]:
    """The simulator's own states along the main branches, one more than `config.steps`."""
    rng = stream(seed, _MAIN)
    state = draw_start(simulator, config, config.runs, rng)
    for _ in range(config.steps):
        yield state
        state = simulator.step(state, rng)
    yield state


def draw_start(
    simulator: Simulator, config: RamificationConfig, runs: int, rng: np.random.Generator
) -> Population:
    """Starting states, with parameters spread over the config's box if it has one."""
    box = Box.of(config.box, simulator, "ramification.box")
    return simulator.initial(runs, rng, box.named(box.spread(runs, rng)))


def check_size(simulator: Simulator, config: RamificationConfig) -> None:
    """Refuse data that this machine cannot hold, before any is drawn."""
    schema = simulator.schema
    require(schema.dynamic, "Every field is static, so there is nothing to learn.")
    cells = config.runs * config.steps * draw_start(simulator, config, 1, stream(0)).agents
    total = cells * config.branches
    what = f"Training data of {total:,} transitions"
    fix = "Lower ramification.branches, .steps or .runs."
    per_transition = sum(np.dtype(compact_type(schema, f)).itemsize + 6 for f in schema.dynamic)
    memory = cells * (16 * len(schema.fields) + 40)
    check_room(what, fix, memory=memory, disk=total * per_transition)
    require(
        total <= MAX_TRANSITIONS,
        f"{what} is too much for memory and time; the limit is {MAX_TRANSITIONS:,}. {fix}",
    )


def ramify(
    simulator: Simulator, config: RamificationConfig, seed: int
) -> tuple[Ramification, Population]:
    """Draw the training data. Also returns the last observed state of the first main branch.

    A simulator that cannot branch gives as many transitions from independent runs.
    """
    check_size(simulator, config)
    schema, runs, branches = simulator.schema, config.runs, config.branches
    if not simulator.can_branch:
        runs, branches = runs * branches, 1
    states: list[Population] = []
    if simulator.can_branch:
        main = main_branch(simulator, config, seed)
    else:
        rng = stream(seed, _MAIN)
        main = run(simulator, draw_start(simulator, config, runs, rng), config.steps, rng)
    successors: dict[str, np.ndarray] = {}
    stays = None

    def store(after: Population, flat: slice) -> None:
        for field in schema.dynamic:
            target = successors[field.name].reshape(-1, after.agents)
            target[flat] = _pack(field, after[field.name], target.dtype)
        if stays is not None:
            stays.reshape(-1, after.agents)[flat] = after.here

    for step, state in enumerate(bar(main, "simulating", config.steps + 1)):
        states.append(simulator.observe(state))
        if step == 0:
            shape = (config.steps * runs, branches, state.agents)
            successors = {f.name: allocate(shape, compact_type(schema, f)) for f in schema.dynamic}
            stays = allocate(shape, bool) if schema.leaving else None
        if not simulator.can_branch:
            if step:
                store(states[-1], slice((step - 1) * runs, step * runs))
        elif step < config.steps:
            size = state.runs_at_once()
            for first in range(0, runs * branches, size):
                rows = np.arange(first, min(first + size, runs * branches))
                rng = stream(seed, _BRANCHES, step, first)
                offset = step * runs * branches
                after = branch(simulator, state.take(rows // branches), 1, rng)
                store(after, slice(offset + rows[0], offset + rows[-1] + 1))
    last = replace(states.pop().take([0]), time=config.steps)
    return Ramification(concatenate(states), successors, stays), last
