"""Trials of whether a Mesa model is run here as it would be alone."""

from typing import Any

import numpy as np

from abms.adapters.mesa.live import LiveModel
from abms.adapters.mesa.making import Maker
from abms.adapters.mesa.view import View
from abms.adapters.surroundings import CELLS

COMPARED_STEPS = 4


def fault_of_copies(maker: Maker, view: View) -> str | None:
    """Why a copy, taken in mid-run, does not go on just as its original does; or None."""
    try:
        original = _run_of(maker, seed=0)
        original.step()
        of_copy = _course(view, original.copy(None))  # First, so that a leak shows in the original.
        return None if of_copy == _course(view, original) else "A copy steps differently."
    except Exception as error:  # A user's model can fail in any way once it is copied.
        return str(error)


def fault_of_runs(maker: Maker, view: View) -> str | None:
    """Why a run does not depend on its seed alone; or None. Many runs take turns here."""
    try:
        alone = _course(view, _run_of(maker, seed=0))
        if alone == _course(view, _run_of(maker, seed=0), beside=_run_of(maker, seed=1)):
            return None
        is_repeatable = alone == _course(view, _run_of(maker, seed=0))
    except Exception:  # The model's own failures are reported where it is run in earnest.
        return None
    if is_repeatable:
        return (
            "Runs of this model affect each other, so ITS RESULTS HERE ARE WRONG. Keep all its "
            "state in the model and its agents, and none in a class, a module or a closure."
        )
    return (
        "Two runs of this model with one seed differ, so its results will not repeat. Pass the "
        "seed on, as in super().__init__(seed=seed), and do not loop over a set of agents."
    )


def _run_of(maker: Maker, *, seed: int) -> LiveModel:
    return maker.make(np.random.default_rng(seed), maker.defaults)


def _course(view: View, live: LiveModel, *, beside: LiveModel | None = None) -> list[Any]:
    """All that is read in a few steps, which take turns with those of the run `beside`."""
    seen = []
    for _ in range(COMPARED_STEPS):
        if beside:
            beside.step()
        live.step()
        state = view.read(live)
        parts = [*state.pop(CELLS, {}).values(), *state.values()]
        seen.append(repr([np.asarray(part, object).tolist() for part in parts]))
    return seen
