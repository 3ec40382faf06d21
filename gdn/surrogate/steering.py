"""Running a model with given (exogenous) inputs that change from step to step."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from abms import Population, Simulator
from abms.errors import require
from abms.simulator import run
from gdn.data.carried import with_next
from gdn.surrogate.learned import LearnedSimulator

Given = Mapping[str, np.ndarray]
"""Given fields' values in one step, each `(runs, agents)`."""


def step_with_given(
    model: Simulator, state: Population, given: Given, rng: np.random.Generator
) -> Population:
    """One step with the `given` values. A plain simulator reads them, and must not change them."""
    given = {name: _fit_to_population(model, state, name, values) for name, values in given.items()}
    if isinstance(model, LearnedSimulator):
        return model.step(with_next(state, given), rng)
    after = model.step(replace(state, values={**state.values, **given}), rng)
    stayed = state.here & after.here[:, : state.agents]
    for name, values in given.items():
        require(
            np.array_equal(after[name][:, : state.agents][stayed], values[stayed], equal_nan=True),
            f"This simulator sets '{name}' itself, so only a surrogate of it can follow a plan.",
        )
    return after


def _fit_to_population(
    model: Simulator, state: Population, name: str, values: np.ndarray
) -> np.ndarray:
    """`values`, cut or padded to the state's size. Extra agents keep theirs or get the world's."""
    remaining = state[name][:, values.shape[1] :]
    if model.schema[name].world:
        remaining = np.broadcast_to(values[:, :1], remaining.shape)
    return np.concatenate([values[:, : state.agents], remaining], axis=1)


def run_with_given(
    model: Simulator, state: Population, plan: Iterable[Given], rng: np.random.Generator
) -> Iterator[Population]:
    """As `abms.run`, with a step for each entry of the `plan`."""
    yield model.observe(state)
    for given in plan:
        state = step_with_given(model, state, given, rng)
        yield model.observe(state)


def run_in_place_of(
    simulator: Simulator, model: Simulator, state: Population, steps: int, rng: np.random.Generator
) -> Iterator[Population]:
    """Run `model`, which may be the simulator itself, from one of the simulator's states.

    A surrogate never gets the hidden part. Its given inputs are those of a run of the simulator.
    """
    if not isinstance(model, LearnedSimulator):
        return run(model, state, steps, rng)
    start = simulator.observe(state)
    if not model.schema.given:
        return run(model, start, steps, rng)
    truth = run(simulator, state, steps, rng)
    next(truth)
    plan = ({field.name: each[field.name] for field in model.schema.given} for each in truth)
    return run_with_given(model, start, plan, rng)
