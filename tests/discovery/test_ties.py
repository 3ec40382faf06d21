"""Shocks and rounds switch themselves on, and give the known answers."""

import mechanisms
import numpy as np
import pytest
import torch
from learning import from_simulator, from_table, kinds, model_of, paths, slope

import gdn
from abms import Field, Graph

pytestmark = pytest.mark.slow

TOWN = np.arange(60) % 3


def towns():
    """Sales are 2 × their town's luck, plus noise of 1. Luck is N(0, 1), and 0.8 of it lasts."""

    def initial(rng):
        return {"town": TOWN, "sales": np.zeros(60), "luck": rng.normal(size=3)}

    def step(state, rng):
        luck = 0.8 * state["luck"] + rng.normal(0, 0.6, 3)
        return {"sales": state["sales"] + 2 * luck[TOWN] + rng.normal(size=60), "luck": luck}

    return model_of([Field("town", "integer", static=True), Field("sales", "real")], initial, step)


def test_one_coin_for_all_gives_two_humps(rng):
    model = from_simulator(mechanisms.shoppers(60), "diffusion")
    assert kinds(model) == ["shocks"]
    share = paths(gdn.forecast(model, steps=10, runs=100), "state")[:, 1:].mean(axis=2)
    assert share.std() == pytest.approx(np.sqrt(0.4**2 + 0.09 / 60), abs=0.03)
    assert (abs(share - 0.5) < 0.2).mean() < 0.06
    assert abs(np.corrcoef(share[:, 1:].ravel(), share[:, :-1].ravel())[0, 1]) < 0.15


def test_a_weak_shock_is_not_counted_twice():
    """The shock and the agents' own chance add about as much to the variance of the share."""

    def step(state, rng):
        return {"state": rng.random(25) < rng.normal(0.5, 0.1)}

    weak = model_of(mechanisms.STATE.fields, lambda rng: {"state": [False] * 25}, step)
    model = from_table(weak, runs=100, steps=20)
    share = paths(gdn.forecast(model, steps=10, runs=4), "state")[:, 1:].mean(axis=2)
    assert share.std() == pytest.approx(np.sqrt(0.1**2 + 0.24 / 25), rel=0.08)
    with torch.no_grad():  # It is averaged over the shocks.
        start = model.initial(50, np.random.default_rng(0))
        assert model.log_prob(start, start).mean() == pytest.approx(np.log(0.5), abs=0.03)


def test_a_first_step_unlike_the_later_ones_is_no_shock():
    def step(state, rng):
        return {"state": rng.random(200) < state["chance"], "chance": 0.5}

    def initial(rng):
        return {"state": rng.random(200) < 0.5, "chance": 0.8}

    settling = model_of(mechanisms.STATE.fields, initial, step)
    assert kinds(from_table(settling, **{"model.memory": "off"})) == []


def test_each_town_has_its_own_lasting_luck_which_history_reveals(tmp_path):
    settings = {"model": {"memory": "off", "population": "off"}, "training.updates": 600}
    from_table(towns(), runs=40, **settings).save(tmp_path / "model.safetensors")
    model = gdn.load(tmp_path / "model.safetensors")
    assert kinds(model) == ["shocks"]
    assert "town" in model.mechanisms[0]["text"] and "last" in model.mechanisms[0]["text"]

    def growth_by_town(frame):
        growth = np.diff(paths(frame, "sales"), axis=1)
        return growth.reshape(*growth.shape[:2], 20, 3).mean(axis=2)

    past = gdn.forecast(towns(), runs=100, steps=4, seed=7)
    growth = growth_by_town(gdn.forecast(model, start=past, steps=5, runs=1))
    assert growth.std() == pytest.approx(2, rel=0.15)
    assert slope(growth[:, 1:], growth[:, :-1]) == pytest.approx(0.8, abs=0.1)
    assert slope(growth[:, 0], growth_by_town(past)[:, -1]) == pytest.approx(0.8, abs=0.15)
    assert abs(np.corrcoef(growth[..., 0].ravel(), growth[..., 1].ravel())[0, 1]) < 0.2


def test_followers_agree_with_the_one_who_has_just_acted():
    edges = mechanisms.ring_edges()
    model = from_table(
        mechanisms.followers(), "diffusion", edges=edges, **{"table.direction": "undirected"}
    )
    assert kinds(model) == ["rounds"]
    state = paths(gdn.forecast(model, steps=2, runs=2), "state")[:, 1:]
    assert (state[..., 1:] == state[..., :-1]).mean() == pytest.approx(0.8, abs=0.04)


def test_bids_made_in_turn_are_correlated_along_the_line(rng):
    def step(state, rng):
        bids = rng.normal(size=40)
        for agent in range(1, 40):
            bids[agent] = 0.6 * bids[agent - 1] + 0.8 * bids[agent]
        return {"bid": bids}

    line = Graph.network(mechanisms.ring(40)[:-1])
    bidders = model_of([Field("bid", "real")], lambda rng: {"bid": rng.normal(size=40)}, step, line)
    model = from_simulator(bidders, **{"training.updates": 600})
    assert kinds(model) == ["rounds"]
    start = bidders.initial(100, rng)
    after, tensors = model.rsample(
        start, rng, inputs={"bid": torch.tensor(start["bid"], requires_grad=True)}
    )
    assert tensors["bid"].requires_grad
    np.testing.assert_allclose(tensors["bid"].detach(), after["bid"], atol=1e-6)
    for bids in (after["bid"], model.step(start, rng)["bid"]):
        assert slope(bids[:, 1:], bids[:, :-1]) == pytest.approx(0.6, abs=0.12)
        assert bids.std() == pytest.approx(1, rel=0.1)
