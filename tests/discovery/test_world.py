"""Totals, world fields, calendars and given inputs give the known answers."""

import numpy as np
import pandas as pd
import pytest
import torch
from learning import (
    PLAIN,
    SMALL,
    from_rows,
    from_simulator,
    from_table,
    kinds,
    model_of,
    paths,
    slope,
)

import gdn
from abms import Field, Graph
from abms.errors import InputError
from abms.population import Population

pytestmark = pytest.mark.slow

YES_OR_NO = {"kind": "categorical", "categories": [False, True]}


def fashion(agents, graph=None):
    """Each wears it with a chance of 0.1 + 0.8 × the share who do."""

    def initial(rng):
        return {"wears": rng.random(agents) < rng.random()}

    def step(state, rng):
        return {"wears": rng.random(agents) < 0.1 + 0.8 * state["wears"].mean()}

    return model_of([Field("wears", **YES_OR_NO)], initial, step, graph)


def test_agents_follow_the_share_of_the_whole_population():
    model = from_table(fashion(60), runs=80, steps=5)
    assert kinds(model) == ["population"]
    share = paths(gdn.forecast(model, steps=1, runs=5), "wears").mean(axis=2)
    assert slope(share[:, 1], share[:, 0]) == pytest.approx(0.8, abs=0.1)


def test_everyone_in_a_large_crowd_is_heard_through_few_edges(rng):
    sizes = {"ramification": {"runs": 24, "steps": 2, "branches": 1}, "training.updates": 300}
    model = from_simulator(fashion(5000, Graph.everyone()), **sizes)
    shares = np.array([[0.2], [0.4], [0.6], [0.8]])
    crowd = Population({"wears": (rng.random((4, 50_000)) < shares).astype(np.int16)})
    assert len(model.graph.edges(model.schema, crowd).source) <= 13 * 4 * 50_000
    expected = 0.1 + 0.8 * crowd["wears"].mean(axis=1)
    np.testing.assert_allclose(model.step(crowd, rng)["wears"].mean(axis=1), expected, atol=0.04)


def test_a_number_is_drawn_to_the_mean_of_its_team():
    team = np.arange(60) % 4

    def initial(rng):
        return {"team": team, "effort": rng.normal(0, 1, 60) + rng.normal(0, 1, 4)[team]}

    def step(state, rng):
        mean = np.bincount(team, state["effort"])[team] / 15
        return {"effort": state["effort"] + 0.4 * (mean - state["effort"]) + rng.normal(0, 1, 60)}

    fields = [Field("team", "integer", static=True), Field("effort", "real")]
    model = from_simulator(model_of(fields, initial, step), "diffusion", **{"model.memory": "off"})
    assert kinds(model) == ["population"] and "team" in model.mechanisms[0]["text"]
    start = model_of(fields, initial, step).initial(100, np.random.default_rng(3))
    before, after = paths(gdn.forecast(model, start=start, steps=1, runs=1), "effort").swapaxes(
        0, 1
    )
    mean = np.tile(before.reshape(100, 15, 4).mean(axis=1), 15)
    assert slope(after - 0.6 * before, mean) == pytest.approx(0.4, abs=0.08)


def test_weather_and_a_calendar_are_forecast_from_a_table():
    """Rain lasts with a chance of 0.8 and begins with 0.3. People go out on a dry day 7."""
    fields = [
        Field("out", **YES_OR_NO),
        Field("sky", "categorical", categories=["dry", "rain"], world=True),
        Field("day", "integer", world=True, calendar=1, low=1, high=7),
    ]

    def initial(rng):
        return {"out": [False] * 10, "sky": "dry", "day": rng.integers(1, 8)}

    def step(state, rng):
        is_dry = state["sky"] == "dry"
        return {
            "out": rng.random(10) < (0.9 if is_dry and state["day"] == 7 else 0.1),
            "sky": "rain" if rng.random() < (0.3 if is_dry else 0.8) else "dry",
        }

    model = from_table(model_of(fields, initial, step), runs=100, steps=20)
    forecast = gdn.forecast(model, steps=15, runs=3)
    assert (forecast.groupby(["run", "replicate", "step"])["sky"].nunique() == 1).all()
    day, rains = paths(forecast, "day")[..., 0], paths(forecast, "sky")[..., 0] == "rain"
    assert (day[:, 1:] == day[:, :-1] % 7 + 1).all()
    assert rains[:, 1:][rains[:, :-1]].mean() == pytest.approx(0.8, abs=0.06)
    assert rains[:, 1:][~rains[:, :-1]].mean() == pytest.approx(0.3, abs=0.06)
    without_sky = forecast.query("step == 20 and replicate == 0").drop(columns=["sky", "replicate"])
    assert gdn.forecast(model, start=without_sky, steps=0, runs=1)["sky"].nunique() == 1
    out = paths(forecast, "out")[:, 1:].mean(axis=2)
    assert out[(day[:, :-1] == 7) & ~rains[:, :-1]].mean() == pytest.approx(0.9, abs=0.07)


def test_a_stock_falls_by_what_the_agents_take_in_the_same_step(tmp_path):
    def initial(rng):
        return {"catch": rng.normal(1, 1, 10), "stock": rng.normal(10, 1)}

    def step(state, rng):
        catch = rng.normal(0.1 * state["stock"], 1, 10)
        return {"catch": catch, "stock": state["stock"] + 2 - 2 * catch.mean() + rng.normal(0, 0.1)}

    fishers = model_of([Field("catch", "real"), Field("stock", "real", world=True)], initial, step)
    from_simulator(fishers, "diffusion", **{"ramification.runs": 60, "training.updates": 700}).save(
        tmp_path / "model.safetensors"
    )
    forecast = gdn.forecast(gdn.load(tmp_path / "model.safetensors"), steps=10, runs=100)
    change = np.diff(paths(forecast, "stock")[..., 0], axis=1)
    surprise = change - 2 + 2 * paths(forecast, "catch")[:, 1:].mean(axis=2)
    assert surprise.mean() == pytest.approx(0, abs=0.04) and 0.07 < surprise.std() < 0.16


def test_a_plan_treats_single_agents_from_the_step_that_it_names(capsys):
    def step(state, rng):
        drug = rng.choice(["none", "pill"], 30)
        return {"drug": drug, "well": rng.random(30) < np.where(drug == "pill", 0.9, 0.2)}

    fields = [
        Field("well", **YES_OR_NO),
        Field("drug", "categorical", categories=["none", "pill"], given=True),
    ]
    trial = model_of(fields, lambda rng: {"well": [False] * 30, "drug": ["none"] * 30}, step)
    model = from_table(trial, "diffusion", **{"table.given": ["drug"]})
    start = gdn.forecast(trial, runs=1, steps=0)
    plan = pd.DataFrame({"step": 3, "agent": range(10), "drug": "pill"})
    forecast = gdn.forecast(model, start=start, plan=plan, steps=4, runs=100)
    is_treated = (forecast["step"] >= 3) & (forecast["agent"] < 10)
    assert ((forecast["drug"] == "pill") == is_treated).all()
    assert forecast["well"][is_treated].mean() == pytest.approx(0.9, abs=0.04)
    assert forecast["well"][~is_treated & (forecast["step"] > 0)].mean() == pytest.approx(
        0.2, abs=0.04
    )

    capsys.readouterr()
    assert (gdn.forecast(model, start=start, steps=2, runs=1)["drug"] == "none").all()
    assert "last values of 'drug' hold" in capsys.readouterr().err


def test_a_given_number_of_a_simulator_has_its_effect_and_its_gradient(rng, capsys):
    def step(state, rng):
        heating = rng.random()
        warmth = 0.5 * state["warmth"] + 2 * heating + rng.normal(0, 0.2, 10)
        return {"heating": heating, "warmth": warmth}

    fields = [Field("warmth", "real"), Field("heating", "real", world=True, given=True)]
    rooms = model_of(fields, lambda rng: {"warmth": rng.normal(2, 1, 10), "heating": 0.5}, step)
    model = gdn.fit(
        rooms, config=[SMALL, {"model.head": "direct", "evaluation": {"steps": 5, "runs": 30}}]
    )
    assert model.metrics["verdict"]["passed"] and kinds(model) == []

    plan = pd.DataFrame({"step": [1, 2], "heating": [0.1, 0.9]})
    start = rooms.initial(50, rng)
    warmth = paths(gdn.forecast(model, start=start, plan=plan, steps=2, runs=1), "warmth")
    added = (warmth[:, 1:] - 0.5 * warmth[:, :-1]).mean(axis=(0, 2))
    np.testing.assert_allclose(added, [0.2, 1.8], atol=0.06)

    heating = torch.tensor(0.5, requires_grad=True)
    model.rsample(start, rng, inputs={"heating": heating})[1]["warmth"].mean().backward()
    assert heating.grad == pytest.approx(2, abs=0.25)
    with torch.no_grad():
        exact = -0.5 * np.log(2 * np.pi * np.e * 0.2**2)
        assert model.log_prob(start, rooms.step(start, rng)).mean() == pytest.approx(
            exact, abs=0.12
        )

    gdn.forecast(model, start=start, plan=plan.assign(heating=3), steps=2, runs=1)
    assert "in the plan, 'heating' is 3, outside" in capsys.readouterr().err
    with pytest.raises(InputError, match="sets 'heating' itself"):
        gdn.forecast(rooms, plan=plan, steps=2, runs=1)


def test_noisy_weather_does_not_become_a_random_walk(rng):
    steps = np.repeat(np.arange(80), 5)
    table = pd.DataFrame(
        {"step": steps, "agent": np.tile(range(5), 80), "mood": rng.normal(size=400)}
    )
    model = from_rows(table.assign(rain=rng.normal(size=80)[steps]), **PLAIN)
    rain = paths(gdn.forecast(model, steps=10, runs=200), "rain")[:, 5:, 0]
    # Three standard errors of a slope from 80 steps.
    assert abs(slope(rain[:, 1:], rain[:, :-1])) < 3 / 80**0.5 and rain.std() == pytest.approx(
        1, abs=0.25
    )
