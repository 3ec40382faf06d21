"""Memory switches itself on, and gives the known answers."""

import mechanisms
import numpy as np
import pytest
import torch
from learning import from_simulator, from_table, kinds, model_of, paths, slope

import gdn
from abms import Field, Graph
from abms.simulator import run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sleepers():
    return from_table(mechanisms.sleepers(), "diffusion", steps=20)


@pytest.fixture(scope="module")
def gliders():
    """A level keeps 0.8 of its last change, with noise of 0.3."""

    def initial(rng):
        return {"level": rng.normal(0, 20, 40), "pace": rng.normal(0, 0.5, 40)}

    def step(state, rng):
        pace = 0.8 * state["pace"] + rng.normal(0, 0.3, 40)
        return {"level": state["level"] + pace, "pace": pace}

    simulator = model_of([Field("level", "real")], initial, step)
    return simulator, from_simulator(simulator)


def test_a_sleep_of_five_steps_is_learned_from_the_tables_history(sleepers):
    assert kinds(sleepers) == ["memory"] and "how long" in sleepers.mechanisms[0]["text"]
    past = gdn.forecast(mechanisms.sleepers(), runs=20, steps=8, seed=5)
    asleep = paths(past, "state")
    steps_asleep = np.cumprod(asleep[:, ::-1], axis=1).sum(axis=1)
    wakes = ~paths(gdn.forecast(sleepers, start=past, steps=1, runs=1), "state")[:, 1]
    assert wakes[steps_asleep == 5].mean() > 0.9
    assert wakes[(steps_asleep > 0) & (steps_asleep < 5)].mean() < 0.04


def test_with_no_history_a_fifth_of_the_sleepers_wake(sleepers):
    last = gdn.forecast(mechanisms.sleepers(), runs=40, steps=12, seed=5).query("step == 12")
    asleep = paths(gdn.forecast(sleepers, start=last, steps=1, runs=1), "state")
    assert (~asleep[:, 1])[asleep[:, 0]].mean() == pytest.approx(0.2, abs=0.06)


def test_a_stored_model_keeps_the_memory_of_its_start(sleepers, tmp_path):
    sleepers.save(tmp_path / "model.safetensors")
    loaded = gdn.load(tmp_path / "model.safetensors")
    forecast = gdn.forecast(loaded, steps=6, runs=1)
    assert forecast.equals(gdn.forecast(sleepers, steps=6, runs=1))
    before = paths(gdn.forecast(mechanisms.sleepers(), runs=30, steps=20), "state")[:, -6:]
    is_due = before[:, 1:].all(axis=1) & ~before[:, 0]
    assert paths(forecast, "state")[:, 1][is_due].mean() < 0.1


def test_momentum_is_learned_from_a_simulator(gliders):
    _, model = gliders
    assert kinds(model) == ["memory"]
    pace = np.diff(paths(gdn.forecast(model, steps=8, runs=20), "level"), axis=1)
    assert slope(pace[:, 1:], pace[:, :-1]) == pytest.approx(0.8, abs=0.06)
    assert np.std(pace[:, 1:] - 0.8 * pace[:, :-1]) == pytest.approx(0.3, rel=0.12)


def test_log_prob_is_conditional_on_what_is_remembered(gliders, rng):
    simulator, model = gliders
    *past, after = run(simulator, simulator.initial(20, rng), 5, rng)

    def gaussian(deviation):
        return -0.5 * np.log(2 * np.pi * np.e * deviation**2)

    with torch.no_grad():
        remembering = model.log_prob(model.remember(past), after).mean()
        forgetful = model.log_prob(past[-1], after).mean()
    assert remembering == pytest.approx(gaussian(0.3), abs=0.1)
    assert forgetful == pytest.approx(gaussian(0.5), abs=0.1)


def test_rsample_carries_memory_as_step_does(gliders, rng):
    _, model = gliders
    state = model.initial(20, rng)
    level = torch.tensor(state["level"], requires_grad=True)
    second, tensors = model.rsample(state, rng, inputs={"level": level})
    third, tensors = model.rsample(second, rng, inputs=tensors)
    first_change = second["level"] - state["level"]
    assert slope(third["level"] - second["level"], first_change) == pytest.approx(0.8, abs=0.1)
    tensors["level"].sum().backward()
    assert level.grad.mean() == pytest.approx(1, abs=0.05)


def test_neighbours_hear_an_agents_memory():
    """A lamp is switched, mostly, when the one to its left has just been."""

    def initial(rng):
        return {"lit": rng.random(40) < 0.5, "switched": np.zeros(40, bool)}

    def step(state, rng):
        switched = rng.random(40) < np.where(np.roll(state["switched"], 1), 0.9, 0.1)
        return {"lit": state["lit"] ^ switched, "switched": switched}

    field = Field("lit", "categorical", categories=[False, True])
    lamps = model_of([field], initial, step, Graph.network(mechanisms.ring(40), directed=True))
    model = from_simulator(lamps, **{"model.memory": "on", "model.shocks": "off"})
    switched = np.diff(paths(gdn.forecast(model, steps=10, runs=20), "lit"), axis=1)
    after_neighbour = switched[:, 1:][np.roll(switched[:, :-1], 1, axis=2)]
    assert after_neighbour.mean() == pytest.approx(0.9, abs=0.05)
