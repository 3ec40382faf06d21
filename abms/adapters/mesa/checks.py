"""Checks that a Mesa model behaves under the adapter as it does on its own."""

from typing import Any

import numpy as np

from abms.adapters.edges_and_cells import CELLS
from abms.adapters.mesa.live import LiveModel
from abms.adapters.mesa.making import ModelFactory
from abms.adapters.mesa.reader import StateReader

COMPARED_STEPS = 4


def find_copy_problem(factory: ModelFactory, reader: StateReader) -> str | None:
    """Say why a copy taken in mid-run does not continue as its original does, or return None."""
    try:
        original = _new_run(factory, seed=0)
        original.step()
        of_copy = _trajectory(reader, original.copy(None))  # First, so that shared state shows.
        return None if of_copy == _trajectory(reader, original) else "A copy steps differently."
    except Exception as error:  # A user's model can fail in any way once it is copied.
        return str(error)


def find_seed_problem(factory: ModelFactory, reader: StateReader) -> str | None:
    """Say why a run depends on more than its seed, or return None.

    The adapter steps many runs alternately, so they must not share any state.
    """
    try:
        alone = _trajectory(reader, _new_run(factory, seed=0))
        if alone == _trajectory(
            reader, _new_run(factory, seed=0), beside=_new_run(factory, seed=1)
        ):
            return None
        is_repeatable = alone == _trajectory(reader, _new_run(factory, seed=0))
    except Exception:  # The model's own errors are reported later, in the real runs.
        return None
    if is_repeatable:
        return (
            "Runs of this model affect each other, so ITS RESULTS HERE ARE WRONG. Keep all its "
            "state in the model and its agents, and none in a class, a module or a closure."
        )
    return (
        "Two runs of this model with one seed differ, so its results will not repeat. Draw only "
        "from the model's own generators, and do not loop over a set of agents."
    )


def _new_run(factory: ModelFactory, *, seed: int) -> LiveModel:
    return factory.make(np.random.default_rng(seed), factory.defaults)


def _trajectory(
    reader: StateReader, live: LiveModel, *, beside: LiveModel | None = None
) -> list[Any]:
    """The states of the next few steps. The run `beside`, if any, is stepped in between."""
    seen = []
    for _ in range(COMPARED_STEPS):
        if beside:
            beside.step()
        live.step()
        state = reader.read(live)
        parts = [*state.pop(CELLS, {}).values(), *state.values()]
        seen.append(repr([np.asarray(part, object).tolist() for part in parts]))
    return seen
