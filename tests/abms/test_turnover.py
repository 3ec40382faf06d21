"""Agents who come and go, edges and cells, in populations and in a user's functions."""

import numpy as np
import pandas as pd
import pytest
from later import breeders, breeders_after, miners, tables_of

import abms
import gdn
from abms import Field, Graph, InputError, Population, Schema
from abms.simulator import run, series
from gdn.api import rollout
from gdn.config.sections import TableConfig
from gdn.tables.panel_reading import read_panel

AGE = [Field("age", "integer")]
BOTH_WAYS = {"leaving": True, "entering": True}


def model_with(step, graph=None, start=None, **schema):
    initial = {"age": [1, 2, 3]} | (start or {})
    return abms.from_functions(Schema(AGE, **schema), graph or Graph(), lambda rng: initial, step)


def test_a_place_is_taken_again_only_after_an_empty_step_and_without_its_links():
    before = Population(
        {"age": np.zeros((1, 3))},
        present=np.array([[True, False, True]]),
        links=np.array([[[0, 1, 0], [0, 2, 0]]]),
    )
    after = Population(before.values, present=np.array([[False, False, True]]), links=before.links)
    grown = after.with_newcomers(
        before, run=np.array([0, 0]), values={"age": [7, 8]}, parent=np.array([0, -1])
    )
    assert grown.here.tolist() == [[False, True, True, True]]
    assert grown["age"].tolist() == [[0, 7, 0, 8]] and grown.parents.tolist() == [[-1, 0, -1, -1]]
    assert grown.links.tolist() == [[[-1, -1, -1], [0, 2, 0]]]


def test_functions_give_the_exact_mean_and_variance(rng):
    agents = series(breeders(), run(breeders(), breeders().initial(400, rng), 3, rng))["agents"][
        :, -1
    ]
    assert (agents.mean(), agents.var()) == pytest.approx(breeders_after(20, steps=3), rel=0.15)


def test_hidden_arrays_keep_their_order_and_edges_follow_ids(tmp_path):
    def step(state, rng):
        """The oldest leaves, and its child comes first in the list, tied to the youngest."""
        assert state["tag"].tolist() == state["agent"].tolist()
        child = state["agent"].max() + 1
        ids = np.r_[child, state["agent"][:-1]]
        return {
            "agent": ids,
            "tag": ids,
            "parent": np.r_[state["agent"][-1], state["parent"][:-1]],
            "age": np.r_[1, state["age"][:-1] + 1],
            "edges": [*state["edges"], (child, ids[1])],
        }

    start = {"agent": [30, 20, 10], "tag": np.array([30, 20, 10]), "edges": [(30, 20), (20, 10)]}
    files = tables_of(
        model_with(step, Graph.links(), start, **BOTH_WAYS), tmp_path, runs=1, steps=4
    )
    last = pd.read_csv(files["agents"]).query("step == 4").sort_values("age")
    assert last[["agent", "parent", "age"]].to_numpy().tolist() == [[6, 3, 1], [5, 0, 2], [4, 1, 3]]
    edges = pd.read_csv(files["edges"]).query("step == 4 and source < target")
    assert sorted(edges[["source", "target"]].to_numpy().tolist()) == [[4, 5], [5, 6]]


def test_extinction_is_an_ordinary_outcome(rng):
    model = abms.from_functions(
        Schema(AGE, leaving=True),
        Graph(),
        lambda rng: {"age": [1, 2]},
        lambda state, rng: {"agent": state["agent"][1:]},
        statistics=lambda state: {"oldest": max(state["age"], default=np.nan)},
    )
    assert gdn.forecast(model, runs=1, steps=4)["step"].tolist() == [0, 0, 1]
    assert series(model, run(model, model.initial(1, rng), 3, rng))["oldest"].tolist() == [
        [2, 2, 0, 0]
    ]


def test_runs_that_have_grown_go_on_in_halves(monkeypatch):
    model = model_with(lambda state, rng: {"age": np.r_[state["age"] + 1, 0]}, entering=True)
    whole = gdn.forecast(model, runs=5, steps=6)
    monkeypatch.setattr(rollout, "CHUNK_AGENTS", 12)
    in_halves = gdn.forecast(model, runs=5, steps=6).sort_values(
        ["run", "step", "agent"], ignore_index=True
    )
    assert len(whole) == 5 * sum(range(3, 10)) and whole.equals(in_halves)


@pytest.mark.parametrize(
    ("changes", "schema", "message"),
    [
        ({"age": [1, 2]}, BOTH_WAYS, "has 2 values for 3 agents.*under 'agent'"),
        ({"agent": [0, 0, 1]}, BOTH_WAYS, "holds an id twice"),
        ({"agent": [0, 1, 2, 3]}, BOTH_WAYS, "'age' is missing at step 1, and newcomers need it"),
        ({"agent": [0, 1]}, {"entering": True}, "leaving=True"),
        ({"age": [1, 2, 3, 4]}, {"leaving": True}, "entering=True"),
        ({"agent": ["a", "b", "c"]}, BOTH_WAYS, "must hold ids"),
        ({"edges": [(0, 5)]}, {}, r"names the agent \[5\], who is not there"),
        ({"edges": [0, 1]}, {}, r"must be \(source, target\) pairs"),
    ],
)
def test_mistakes_are_named(changes, schema, message):
    model = model_with(lambda state, rng: changes, Graph.links(), {"edges": []}, **schema)
    with pytest.raises(InputError, match=message):
        gdn.forecast(model, runs=1, steps=1)


def test_cells_of_the_wrong_shape_are_refused():
    start = {"x": [0], "y": [0], "rich": [False], "cells": {"ore": np.zeros((6, 5))}}
    model = abms.from_functions(miners().schema, Graph(), lambda rng: start, lambda state, rng: {})
    with pytest.raises(InputError, match=r"has shape \(6, 5\); the grid has \(6, 6\)"):
        gdn.forecast(model)


def test_a_parent_may_be_the_same_as_the_last_newcomers():
    def step(state, rng):
        return {"agent": [0, 1, -1], "parent": [-1, -1, 0], "age": [1, 2, 0]}

    rows = gdn.forecast(model_with(step, **BOTH_WAYS), runs=1, steps=4)
    assert rows.query("agent > 2")["parent"].tolist() == [0, 0, 0, 0]


def test_a_step_without_edges_reads_back_and_can_start_a_forecast(tmp_path):
    def step(state, rng):
        return {"age": state["age"] + 1, "edges": [] if len(state["edges"]) else [(0, 1)]}

    model = model_with(step, Graph.links(), {"edges": []})
    files = tables_of(model, tmp_path, runs=2, steps=4)
    assert read_panel(files["agents"], TableConfig(), files["edges"]).edges.count.tolist() == 2 * [
        0,
        2,
        0,
        2,
        0,
    ]
    first = pd.read_csv(files["agents"]).query("step == 0")
    (tmp_path / "none.csv").write_text("run,step,source,target\n")
    for edges in (files["edges"], tmp_path / "none.csv"):
        gdn.forecast(
            model, start=first, edges=edges, runs=1, steps=1, out_edges=tmp_path / "out.csv"
        )
        assert pd.read_csv(tmp_path / "out.csv")["step"].tolist() == [1, 1, 1, 1]
