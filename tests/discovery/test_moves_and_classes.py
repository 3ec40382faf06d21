"""Moves on a grid, recurring changes and classes of agent give the known answers."""

import numpy as np
import pytest
from later import FLAG, minglers
from learning import PLAIN, SMALL, from_simulator, kinds, model_of

import abms
import gdn
from abms import Field, Graph, Schema, Space
from gdn.api.sources import Simulated
from gdn.config.loading import load_config
from gdn.mechanisms.bearings import followed_agents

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
    model = from_simulator(simulator, **PLAIN)
    assert "bearings" in kinds(model)
    before = simulator.observe(simulator.initial(200, rng))
    moves = (model.step(before, rng)["x"] - before["x"] + 1) % 30 - 1
    pulls = np.stack([pull_on(x) for x in before["x"]])
    assert (moves == pulls)[pulls != 0].mean() > 0.97
    assert (moves == 1)[pulls == 0].mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("cats_come_first", [True, False])
def test_a_few_who_follow_many_are_noticed_whichever_class_comes_first(cats_come_first):
    is_cat = np.arange(60) < 4

    def step(state, rng):
        right, left = (np.isin((state["x"] + by) % 150, state["x"][~is_cat]) for by in (1, -1))
        pull = (right.astype(int) - left) * is_cat
        return {"x": (state["x"] + np.where(pull, pull, rng.choice([-1, 1], 60))) % 150}

    def initial(rng):
        return {"x": rng.integers(150, size=60), "kind": is_cat != cats_come_first}

    fields = [Field("x", "integer"), Field("kind", static=True, **FLAG)]
    schema = Schema(fields, space=Space(("x",), size=(150,), wrap=True))
    simulator = abms.from_functions(schema, Graph.grid(), initial, step)
    followed = followed_agents(Simulated(simulator, load_config(SMALL)).data)
    assert followed == f"agents with kind = {cats_come_first}"


def foragers(*, eat_on_arrival):
    """On a ring of 12 bushes, each of 4 birds hops to a ripe one beside it, if there is one.

    A bush is picked if a bird lands on it; or else by chance, as often, if one sits beside it.
    """
    is_bird, ring = np.arange(16) < 4, np.arange(12)

    def initial(rng):
        ripe = np.r_[np.zeros(4, bool), rng.random(12) < 0.6]
        return {"x": np.r_[rng.integers(12, size=4), ring], "is bird": is_bird, "ripe": ripe}

    def step(state, rng):
        birds, ripe = state["x"][:4].astype(int), np.array(state["ripe"][4:] == True)  # noqa: E712

        def hops():
            pull = ripe[(birds + 1) % 12].astype(int) - ripe[(birds - 1) % 12]
            return (birds + np.where(pull, pull, rng.choice([-1, 1], 4))) % 12

        landed = hops()
        visited = [np.isin(bush, landed if eat_on_arrival else hops()) for bush in ring]
        ripe = (ripe | (rng.random(12) < 0.3)) & ~np.array(visited)
        return {"x": np.r_[landed, ring], "ripe": np.r_[np.zeros(4, bool), ripe]}

    schema = Schema(
        [Field("x", "integer"), Field("is bird", static=True, **FLAG), Field("ripe", **FLAG)],
        space=Space(("x",), size=(12,), wrap=True),
    )
    return abms.from_functions(schema, Graph.grid(), initial, step)


def test_a_bush_is_picked_by_the_bird_that_lands_on_it(tmp_path, rng):
    settings = {**PLAIN, "model.rounds": "auto"}
    simulator = foragers(eat_on_arrival=True)
    from_simulator(simulator, **settings, **{"ramification.runs": 60}).save(tmp_path / "model")
    model = gdn.load(tmp_path / "model")
    assert "rounds" in kinds(model)
    after = model.step(simulator.observe(simulator.initial(300, rng)), rng)
    is_still_ripe = np.take_along_axis(after["ripe"][:, 4:], after["x"][:, :4].astype(int), axis=1)
    assert is_still_ripe.mean() < 0.06


def test_a_meeting_is_told_from_being_near():
    settings = {**PLAIN, "model.rounds": "auto", "ramification.runs": 60}
    assert kinds(from_simulator(foragers(eat_on_arrival=False), **settings)) == ["bearings"]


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
