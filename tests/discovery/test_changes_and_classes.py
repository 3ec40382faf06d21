"""Thresholds, recurring changes and classes of agent give the known answers."""

import numpy as np
import pytest
from later import FLAG
from learning import PLAIN, from_simulator, model_of

import abms
import gdn
from abms import Field, Graph, Schema

pytestmark = pytest.mark.slow


def test_agents_starve_exactly_when_their_energy_runs_out(tmp_path, rng):
    def step(state, rng):
        lives = state["energy"] >= 1
        return {"agent": state["agent"][lives], "energy": state["energy"][lives] - 1}

    schema = Schema([Field("energy", "real")], leaving=True)
    simulator = abms.from_functions(
        schema, Graph(), lambda rng: {"energy": rng.uniform(0, 100, 100)}, step
    )
    from_simulator(simulator, **PLAIN).save(tmp_path / "model")
    model = gdn.load(tmp_path / "model")
    before = simulator.observe(simulator.initial(300, rng))
    is_wrong = model.step(before, rng).here != (before["energy"] >= 1)
    assert is_wrong.sum() < 0.2 * (before["energy"] < 1).sum()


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
