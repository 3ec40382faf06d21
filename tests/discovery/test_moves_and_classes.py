"""Moves on a grid, recurring changes and classes of agent give the known answers."""

import numpy as np
import pytest
from later import FLAG, minglers
from learning import PLAIN, from_simulator, kinds, model_of

import abms
import gdn
from abms import Field, Graph, Schema, Space

pytestmark = pytest.mark.slow


def test_a_mover_is_in_company_exactly_if_it_lands_beside_another(tmp_path, rng):
    simulator = minglers()
    from_simulator(simulator, **PLAIN).save(tmp_path / "model")
    model = gdn.load(tmp_path / "model")
    after = model.step(model.initial(200, rng), rng)
    apart = np.abs(after["x"][:, :, None] - after["x"][:, None])
    has_company = (np.minimum(apart, 40 - apart) <= 1).sum(axis=2) > 1
    assert 0.3 < has_company.mean() < 0.7
    assert (after["in company"] == has_company).mean() > 0.97


def test_a_field_that_does_not_follow_the_move_gets_no_stage():
    assert "landing" not in kinds(from_simulator(minglers(by_chance=True), **PLAIN))


def test_hounds_step_towards_the_hare_beside_them(rng):
    is_hare = np.arange(16) < 8

    def pull_on(x):
        """+1 or -1 for a hound with a hare on one side only, and otherwise 0."""
        right, left = (np.isin((x + shift) % 30, x[is_hare]) for shift in (1, -1))
        return (right.astype(int) - left) * ~is_hare

    def step(state, rng):
        pull = pull_on(state["x"])
        return {"x": (state["x"] + np.where(pull, pull, rng.choice([-1, 1], 16))) % 30}

    schema = Schema(
        [Field("x", "integer"), Field("is hare", static=True, **FLAG)],
        space=Space(("x",), size=(30,), wrap=True),
    )
    simulator = abms.from_functions(
        schema, Graph.grid(), lambda rng: {"x": rng.integers(30, size=16), "is hare": is_hare}, step
    )
    model = from_simulator(simulator, **{**PLAIN, "model.population": "auto"})
    assert "bearings" in kinds(model)
    before = simulator.observe(simulator.initial(200, rng))
    moves = (model.step(before, rng)["x"] - before["x"] + 1) % 30 - 1
    pulls = np.stack([pull_on(x) for x in before["x"]])
    assert (moves == pulls)[pulls != 0].mean() > 0.97
    assert (moves == 1)[pulls == 0].mean() == pytest.approx(0.5, abs=0.04)


def test_a_fixed_cost_and_a_rare_prize_are_exact(rng):
    def step(state, rng):
        return {"purse": state["purse"] - 0.3 + 7.5 * (rng.random(40) < 0.05)}

    simulator = model_of([Field("purse", "real")], lambda rng: {"purse": rng.random(40)}, step)
    model = from_simulator(simulator, **PLAIN)
    before = model.initial(300, rng)
    change = model.step(before, rng)["purse"] - before["purse"]
    assert np.isclose(change, 7.2).mean() == pytest.approx(0.05, abs=0.01)
    assert np.isclose(change, -0.3).mean() == pytest.approx(0.95, abs=0.01)


def test_no_agent_gains_or_loses_a_field_that_none_did_in_training(rng):
    fields = [Field("wool", "integer", optional=True), Field("awake", optional=True, **FLAG)]
    is_sheep = np.arange(30) < 15

    def step(state, rng):
        return {"wool": state["wool"] + rng.integers(2, size=30)}

    def initial(rng):
        return {"wool": np.where(is_sheep, 0, np.nan), "awake": np.where(is_sheep, None, True)}

    model = from_simulator(model_of(fields, initial, step), **PLAIN, **{"training.updates": 30})
    before = model.initial(2000, rng)
    unconstrained = model.draws(before, np.arange(60_000), 1, rng).after["wool"].reshape(-1, 30)
    assert np.isnan(unconstrained[:, is_sheep]).any(), "so little training leaves errors"
    assert (np.isnan(model.step(before, rng)["wool"]) == ~is_sheep).all()
