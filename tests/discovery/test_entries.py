"""Births and arrivals give the known answers."""

import numpy as np
import pandas as pd
import pytest
from later import breeders, breeders_after
from learning import PLAIN, SMALL, USUAL_BATCH, from_rows, from_simulator, from_table, kinds

import abms
import gdn
from abms import Field, Graph, Schema, Space
from abms.errors import InputError
from abms.simulator import run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["table", "functions"])
def breeding(request):
    if request.param == "table":
        settings = {**PLAIN, **USUAL_BATCH, "table.parent": "parent"}
        return from_table(breeders(), "diffusion", runs=120, steps=10, **settings)
    return from_simulator(breeders(), "direct", **PLAIN, ramification={"runs": 60, "steps": 10})


def test_a_birth_death_process_has_its_mean_and_variance(breeding, rng):
    assert kinds(breeding) == ["births", "arrivals"]
    *_, last = run(breeding, breeders().observe(breeders().initial(1500, rng)), 8, rng)
    mean, variance = breeders_after(20, steps=8)
    assert last.here.sum(axis=1).mean() == pytest.approx(mean, rel=0.06)
    assert last.here.sum(axis=1).var() == pytest.approx(variance, rel=0.15)


def test_children_take_after_their_parents_and_have_fresh_ids(breeding, rng):
    rows = gdn.forecast(breeding, start=breeders().initial(200, rng), steps=6, runs=1)
    lives = rows.groupby(["run", "agent"])
    assert (lives["size"].nunique() == 1).all()
    assert (lives["step"].max() - lives["step"].min() + 1 == lives.size()).all()
    agents = lives.first().reset_index()
    pairs = agents.merge(
        agents, left_on=["run", "parent"], right_on=["run", "agent"], suffixes=("", " of parent")
    )
    assert len(pairs) == agents["parent"].count() > 4000
    assert (pairs["step"] > pairs["step of parent"]).all()
    gain = pairs["size"] - pairs["size of parent"]
    assert (gain.mean(), gain.std()) == pytest.approx((0.5, 0.2), abs=0.025)
    assert ((pairs["clan"] == pairs["clan of parent"]) | (pairs["clan"] == "d")).all()
    assert (pairs["clan"] != pairs["clan of parent"]).mean() == pytest.approx(0.1, abs=0.025)
    arrivals = agents[(agents["step"] > 0) & agents["parent"].isna()]
    assert set(zip(arrivals["clan"], arrivals["size"], strict=True)) == {("c", 0)}


def test_an_empty_world_is_settled_again(breeding, rng):
    start = breeders().initial(300, rng)
    empty = abms.Population(start.values, present=np.zeros_like(start.here))
    assert breeding.step(empty, rng).here.sum(axis=1).mean() == pytest.approx(1.5, abs=0.3)


def test_a_runaway_forecast_stops_and_keeps_its_rows(breeding, tmp_path):
    options = {"steps": 500, "runs": 1, "max_agents": 300}
    with pytest.raises(InputError, match="A run has .* the limit is 300.*so far are in .*a.csv"):
        gdn.forecast(breeding, out=tmp_path / "a.csv", **options)
    with pytest.raises(InputError) as stopped:
        gdn.forecast(breeding, **options)
    written = pd.read_csv(tmp_path / "a.csv")
    assert len(written) == len(stopped.value.rows)
    sizes = written.groupby([*written.columns[: written.columns.get_loc("agent")]]).size()
    assert sizes.max() > 300 and written["step"].nunique() > 5


def test_those_who_leave_are_replaced_under_new_names(rng):
    rows, names, used = [], [f"pupil {k}" for k in range(15)], 15
    for step in range(40):
        rows += [{"step": step, "id": name, "mark": rng.normal()} for name in names]
        for seat in np.flatnonzero(rng.random(15) < 0.2):
            names[seat], used = f"new-{used}", used + 1
    table = pd.DataFrame(rows)
    forecast = gdn.forecast(from_rows(table, **PLAIN), steps=10, runs=5)
    assert set(forecast.groupby(["run", "step"]).size()) == {15}
    entered = set(forecast["id"]) - set(table.loc[table["step"] == 39, "id"])
    assert len(entered) > 10 and not entered & set(table["id"])


def test_seedlings_fill_an_exclusive_grid_and_never_share_a_cell():
    def step(state, rng):
        taken = set(zip(state["x"], state["y"], strict=True))
        x, y, parent = list(state["x"]), list(state["y"]), list(state["parent"])
        for plant in np.flatnonzero(rng.random(len(x)) < 0.5):
            cell = ((x[plant] + rng.integers(-1, 2)) % 5, (y[plant] + rng.integers(-1, 2)) % 5)
            if cell not in taken:
                taken.add(cell)
                x, y, parent = [*x, cell[0]], [*y, cell[1]], [*parent, state["agent"][plant]]
        return {"x": x, "y": y, "parent": parent}

    schema = Schema(
        [Field(axis, "integer", static=True) for axis in "xy"],
        space=Space(size=(5, 5), wrap=True, exclusive=True),
        entering=True,
    )
    plants = abms.from_functions(schema, Graph.grid(), lambda rng: {"x": [0, 2], "y": [0, 3]}, step)
    model = from_simulator(plants, **PLAIN, ramification={"steps": 8})
    rows = gdn.forecast(model, steps=40, runs=20)
    assert not rows.duplicated(["run", "step", "x", "y"]).any()
    assert rows.groupby(["run", "step"]).size().max() == 25


def test_a_table_whose_runs_die_out_teaches_the_last_deaths():
    def step(state, rng):
        lives, bears = (rng.random(len(state["agent"])) < chance for chance in (0.5, 0.2))
        ids = np.r_[state["agent"][lives], np.full(bears.sum(), -1)]
        return {
            "agent": ids,
            "parent": np.r_[state["parent"][lives], state["agent"][bears]],
            "size": 0 * ids,
        }

    schema = Schema([Field("size", "real", static=True)], leaving=True, entering=True)
    dwindling = abms.from_functions(schema, Graph(), lambda rng: {"size": [0] * 3}, step)
    table = gdn.forecast(dwindling, runs=400, steps=6).drop(columns="size")
    model = gdn.fit(table, config={**SMALL, **PLAIN, "training.refit": False, "wandb.mode": "off"})
    assert model.metrics["verdict"]["passed"]
    rows = gdn.forecast(model, start=table.query("step == 0"), steps=6, runs=10)
    assert (rows["step"] == 6).sum() / 4000 == pytest.approx(3 * 0.7**6, rel=0.25)
    assert set(gdn.forecast(model, steps=2, runs=1)["run"]) == set(table.query("step == 6")["run"])


def test_a_plan_holds_for_those_who_enter_later():
    schema = Schema([Field("dose", "real", given=True), Field("age", "integer")], entering=True)

    def step(state, rng):
        return {"age": np.r_[state["age"] + 1, 0], "dose": rng.random(len(state["age"]) + 1)}

    clinic = abms.from_functions(schema, Graph(), lambda rng: {"age": [0, 0], "dose": [0, 1]}, step)
    model = from_simulator(clinic, **PLAIN, ramification={"steps": 4}, **{"training.updates": 20})
    plan = pd.DataFrame({"step": [5, 5, 7], "agent": [None, 1, None], "dose": [0.25, 0.5, 0.75]})
    doses = (
        gdn.forecast(model, steps=4, runs=2, plan=plan).query("step > 4").groupby("step")["dose"]
    )
    assert doses.agg(set).tolist() == [{0.25, 0.5}, {0.25, 0.5}, {0.75}, {0.75}]
