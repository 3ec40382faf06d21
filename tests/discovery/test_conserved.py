"""Conserved totals are noticed, and hold exactly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from later import FLAG, gamblers
from learning import PLAIN, from_rows, from_simulator, from_table, kinds, model_of, paths

import abms
import gdn
from abms import Conserved, Field, Graph, Schema
from abms.errors import InputError

pytestmark = pytest.mark.slow

BRIEF = {**PLAIN, "training.updates": 60}


def test_counts_keep_their_total_in_each_group_and_their_stationary_variance():
    model = from_table(gamblers(), "diffusion", **PLAIN)
    assert model.mechanisms[0]["text"] == "The total of chips is conserved within each table."
    chips = paths(gdn.forecast(model, steps=15, runs=5), "chips")
    assert chips.min() == 0 and (chips == chips.round()).all()
    assert (chips.reshape(-1, 12).sum(axis=1) == 48).all()
    # Each chip ends up with any of the 12 players alike.
    assert chips[:, -1].var() == pytest.approx(48 * (1 / 12) * (11 / 12), rel=0.15)


def test_a_declared_real_total_holds_even_with_an_untrained_network():
    simulator = gamblers("real", conserved=[Conserved("chips")])
    model = from_simulator(simulator, **PLAIN, **{"training.updates": 1, "model.conserved": "off"})
    chips = paths(gdn.forecast(model, steps=10, runs=20), "chips")
    np.testing.assert_allclose(chips.sum(axis=2), 96, rtol=1e-12)
    assert chips.min() >= 0 and chips[:, -1].std() > 1


def test_a_total_is_noticed_through_rounding_but_not_where_it_grows_a_little():
    table = gdn.forecast(gamblers("real"), runs=10, steps=10)
    assert kinds(from_rows(table.round(2), **BRIEF)) == ["conserved"]
    assert (
        kinds(from_rows(table.assign(chips=table["chips"] * 1.0001 ** table["step"]), **BRIEF))
        == []
    )


def test_a_false_declaration_is_refused():
    walkers = model_of(
        [Field("x", "integer")], lambda rng: {"x": [0] * 9}, lambda s, rng: {"x": s["x"] + 1}
    )
    walkers.schema = replace(walkers.schema, conserved=[Conserved("x")])
    with pytest.raises(InputError, match="x is declared conserved, but its total changes"):
        from_simulator(walkers, **BRIEF)


def test_the_number_in_a_class_and_a_sum_of_two_fields_hold():
    def step(state, rng):
        spent = rng.binomial(state["cash"], 0.2)
        saved = rng.binomial(state["cash"] - spent, 0.1) - rng.binomial(state["savings"], 0.1)
        cash = state["cash"] - spent + np.roll(spent, 1) - saved
        return {
            "chair": rng.permutation(state["chair"]),
            "cash": cash,
            "savings": state["savings"] + saved,
        }

    fields = [
        Field("chair", **FLAG),
        Field("cash", "integer", low=0),
        Field("savings", "integer", low=0),
    ]
    start = {"chair": np.arange(20) < 7, "cash": np.full(20, 3), "savings": np.full(20, 2)}
    rows = gdn.forecast(from_simulator(model_of(fields, lambda rng: start, step), **BRIEF), runs=10)
    totals = rows.groupby(["run", "step"])[["chair", "cash", "savings"]].sum()
    assert set(totals["chair"]) == {7} and set(totals["cash"] + totals["savings"]) == {100}
    assert totals["cash"].nunique() > 5 and rows[["cash", "savings"]].min(axis=None) == 0


@pytest.mark.parametrize("is_inherited", [False, True])
def test_with_exits_a_total_holds_only_if_the_data_says_so(is_inherited):
    def step(state, rng):
        stays = (rng.random(len(state["gold"])) > 0.05) | (state["agent"] < 3)
        gold = state["gold"][stays]
        gifts = rng.binomial(gold, 0.3)
        pot = gifts.sum() + is_inherited * state["gold"][~stays].sum()
        return {
            "agent": state["agent"][stays],
            "gold": gold - gifts + rng.multinomial(pot, np.ones(len(gold)) / len(gold)),
        }

    schema = Schema([Field("gold", "integer", low=0)], leaving=True)
    heirs = abms.from_functions(schema, Graph(), lambda rng: {"gold": np.full(30, 5)}, step)
    model = from_simulator(heirs, **BRIEF, ramification={"steps": 6})
    rows = gdn.forecast(model, steps=4, runs=20)
    totals = rows.groupby(["run", "step"])["gold"].sum().unstack()
    assert totals.nunique(axis=1).eq(1).all() == is_inherited
    if not is_inherited:
        changes = rows.groupby(["run", "agent"])["gold"].diff()
        assert pd.Series(changes).groupby([rows["run"], rows["step"]]).sum().eq(0).all()


def test_keeping_a_total_does_not_make_changes_rarer():
    """In each couple, the one who has the car hands it over with a chance of 0.3."""
    couple = np.arange(40) // 2

    def step(state, rng):
        return {"car": state["car"] ^ (rng.random(20) < 0.3)[couple]}

    fields = [Field("couple", "integer", static=True), Field("car", **FLAG)]
    model = from_simulator(
        model_of(fields, lambda rng: {"couple": couple, "car": np.arange(40) % 2 == 0}, step),
        **PLAIN,
    )
    car = paths(gdn.forecast(model, steps=10, runs=50), "car")
    assert (car[..., ::2] != car[..., 1::2]).all()
    assert (car[:, 1:] != car[:, :-1]).mean() == pytest.approx(0.3, abs=0.025)


def test_a_post_is_filled_when_its_holder_leaves_and_each_agent_keeps_its_own_sum():
    def step(state, rng):
        stays = rng.random(len(state["agent"])) > 0.1
        boss, work = state["boss"][stays], rng.integers(9, size=stays.sum())
        boss[rng.permutation(np.flatnonzero(~boss))[: 3 - boss.sum()]] = True
        return {"agent": state["agent"][stays], "boss": boss, "work": work, "rest": 8 - work}

    fields = [
        Field("boss", **FLAG),
        Field("work", "integer", low=0),
        Field("rest", "integer", low=0),
    ]
    start = {"boss": np.arange(40) < 3, "work": np.full(40, 4), "rest": np.full(40, 4)}
    firm = abms.from_functions(Schema(fields, leaving=True), Graph(), lambda rng: start, step)
    rows = gdn.forecast(from_simulator(firm, **BRIEF, ramification={"steps": 4}), steps=3, runs=30)
    assert set(rows.groupby(["run", "step"])["boss"].sum()) == {3}
    assert set(rows["work"] + rows["rest"]) == {8} and rows["work"].nunique() == 9
