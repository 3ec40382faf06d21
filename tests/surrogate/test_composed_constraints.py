"""No redraw or correction undoes an earlier constraint. Short training leaves much to correct."""

import numpy as np
import pytest
from learning import PLAIN, from_simulator

import abms
from abms import Conserved, Field, Graph, Schema, Space

pytestmark = pytest.mark.slow
SHORT = {**PLAIN, "training.updates": 12, "model.conserved": "off"}
IS_SHEEP = np.arange(30) < 15


def test_redraws_for_a_total_keep_each_agents_set_of_fields(rng):
    def step(state, rng):
        return {
            "wool": state["wool"] + rng.integers(2, size=30),
            "coins": rng.permutation(state["coins"]),
        }

    def initial(rng):
        return {"wool": np.where(IS_SHEEP, 0, np.nan), "coins": rng.integers(5, size=30)}

    fields = [Field("wool", "integer", optional=True), Field("coins", "integer")]
    schema = Schema(fields, conserved=[Conserved("coins")])
    model = from_simulator(abms.from_functions(schema, Graph(), initial, step), **SHORT)
    before = model.initial(200, rng)
    after = model.step(before, rng)
    assert (after["coins"].sum(axis=1) == before["coins"].sum(axis=1)).all()
    assert (np.isnan(after["wool"]) == ~IS_SHEEP).all()


def test_redraws_for_a_free_cell_keep_each_agents_set_of_fields(rng):
    def initial(rng):
        return {"x": rng.permutation(36)[:30], "wool": np.where(IS_SHEEP, 0, np.nan)}

    def step(state, rng):
        return {"x": rng.permutation(36)[:30], "wool": state["wool"] + rng.integers(2, size=30)}

    space = Space(("x",), size=(36,), wrap=True, exclusive=True)
    schema = Schema([Field("x", "integer"), Field("wool", "integer", optional=True)], space=space)
    model = from_simulator(abms.from_functions(schema, Graph(), initial, step), **SHORT)
    after = model.step(model.initial(200, rng), rng)
    assert all(len(set(cells)) == 30 for cells in after["x"])
    assert (np.isnan(after["wool"]) == ~IS_SHEEP).all()


@pytest.mark.parametrize("kind", ["real", "integer"])
@pytest.mark.parametrize(
    "conserved",
    [
        ["cash", ["cash", "goods"]],
        [["goods", "cash"], "goods"],
        [["cash", "goods"], ["goods", "land"]],
    ],
)
def test_totals_that_share_a_field_all_hold(kind, conserved, rng):
    """Pairs swap cash for goods, and others goods for land."""

    def step(state, rng):
        new = {name: state[name].copy() for name in ("cash", "goods", "land")}
        for paid, got in (("cash", "goods"), ("goods", "land")):
            buyers, sellers = rng.permutation(20).reshape(2, -1)
            amount = rng.integers(3, size=10) if kind == "integer" else rng.random(10)
            for who, sign in ((buyers, 1), (sellers, -1)):
                new[paid][who] -= sign * amount
                new[got][who] += sign * amount
        return new

    def initial(rng):
        return {name: rng.integers(20, 30, 20) for name in ("cash", "goods", "land")}

    schema = Schema(
        [Field(name, kind) for name in ("cash", "goods", "land")],
        conserved=[Conserved(each) for each in conserved],
    )
    model = from_simulator(abms.from_functions(schema, Graph(), initial, step), **SHORT)
    before = model.initial(50, rng)
    change = {
        name: model.step(before, np.random.default_rng(1))[name] - before[name]
        for name in schema.names
    }
    assert np.abs(change["cash"]).mean() > 0.1
    for total in schema.conserved:
        np.testing.assert_allclose(
            sum(change[name] for name in total.fields).sum(axis=1), 0, atol=1e-6
        )
