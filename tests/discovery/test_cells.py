"""Cells give the known answers."""

import numpy as np
import pytest
from later import FLAG, miners, tables_of
from learning import PLAIN, from_rows, from_simulator

import abms
import gdn
from abms import Field, Graph, Schema, Space
from abms.simulator import run

pytestmark = pytest.mark.slow


def test_agents_hear_and_empty_the_cell_that_they_move_to(tmp_path, rng):
    files = tables_of(miners(), tmp_path, runs=60, steps=20)
    options = {"table.size": [6, 6], "table.wrap": True, "training.updates": 800, **PLAIN}
    from_rows(files["agents"], cells=files["cells"], **options).save(tmp_path / "model")
    model = gdn.load(tmp_path / "model")
    before = model.initial(300, rng)
    after = model.step(before, rng)
    arrived = (np.arange(300)[:, None], after["x"].astype(int), after["y"].astype(int))
    assert (after["rich"] == (before.cells["ore"][arrived] >= 3)).mean() > 0.95
    expected = np.minimum(before.cells["ore"] + 1, 5)
    expected[arrived] = 0
    assert (after.cells["ore"] == expected).mean() > 0.98


def test_fire_spreads_with_the_wind_and_burns_for_exactly_three_steps(rng):
    """A cell catches fire from the one to its west with a chance of 0.6, and else with 0.05."""

    def step(state, rng):
        fire = state["cells"]["fire"]
        burnt = (state["burnt"] + 1) * fire
        catches = rng.random((8, 8)) < np.where(np.roll(fire, 1, axis=0), 0.6, 0.05)
        return {"burnt": burnt, "cells": {"fire": np.where(fire, burnt < 3, catches)}}

    def initial(rng):
        return {
            "x": [0],
            "y": [0],
            "burnt": np.zeros((8, 8)),
            "cells": {"fire": rng.random((8, 8)) < 0.2},
        }

    schema = Schema(
        [Field(axis, "integer", static=True) for axis in "xy"],
        space=Space(size=(8, 8), wrap=True),
        cells=[Field("fire", **FLAG)],
    )
    forest = abms.from_functions(schema, Graph(), initial, step)
    model = from_simulator(forest, "diffusion", **{"training.updates": 1000})
    states = run(model, forest.observe(forest.initial(100, rng)), 8, rng)
    fire = np.stack([state.cells["fire"] == 1 for state in states])
    downwind, ignites = np.roll(fire[:-1], 1, axis=2), fire[1:]
    assert ignites[~fire[:-1] & downwind].mean() == pytest.approx(0.6, abs=0.04)
    assert ignites[~fire[:-1] & ~downwind].mean() == pytest.approx(0.05, abs=0.015)
    began = ~fire[:-4] & fire[1:-3]
    assert (fire[2:-2] & fire[3:-1] & ~fire[4:])[began].mean() > 0.9
