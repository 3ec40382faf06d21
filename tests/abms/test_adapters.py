"""Users' own functions and Mesa models."""

import copy
import functools

import numpy as np
import pytest
from helpers import QUICK, same_means
from mesa.examples.basic.boid_flockers.model import BoidFlockers
from mesa.examples.basic.schelling.model import Schelling
from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

import abms
import gdn
from abms import Field, Graph, InputError, Schema
from abms.simulator import run, series, stream

SCHEMA = Schema(
    [Field("mood", "categorical", categories=["ok", "low"]), Field("cash", "integer", low=0)]
)


def simulator(step, graph=None):
    def initial(rng):
        return {"mood": ["ok"] * 3, "cash": [1, 2, 3], "diary": []}

    return abms.from_functions(SCHEMA, graph or Graph(), initial, step)


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ({"cash": [1, 2]}, r"'cash' at step 2 has shape \(2,\); there are 3"),
        ({"cash": np.ones((3, 2))}, r"'cash' at step 2 has shape \(3, 2\)"),
        ({"mood": ["ok", "high", "ok"]}, "'mood' at step 2 has the value 'high'"),
        ({"cash": [1, np.nan, 1]}, "'cash' at step 2 is NaN or None for agent 1"),
        ({"cash": [1, -1, 1]}, "'cash' at step 2 has the value -1, outside"),
        ({"cash": [1, 1.5, 1]}, "no integer"),
        ({"csah": [1, 1, 1]}, "'csah' at step 2"),
        (None, "must return a dictionary"),
    ],
)
def test_a_mistake_in_the_users_step_names_field_and_step(returned, expected):
    def step(state, rng):
        state["diary"].append(1)
        return returned if len(state["diary"]) == 2 else state

    with pytest.raises(InputError, match=expected):
        gdn.fit(simulator(step))


def test_branches_share_neither_hidden_state_nor_random_numbers(rng):
    def step(state, rng):
        state["diary"].append(rng.integers(10**9))
        state["cash"][:] = [len(state["diary"]), state["diary"][-1], 0]
        return state

    model = simulator(step)
    start = model.initial(1, rng)
    after = model.step(start.repeat(20), rng)
    assert set(after["cash"][:, 0]) == {1} and len(set(after["cash"][:, 1])) == 20
    assert start["cash"].tolist() == [[1, 2, 3]] and not model.observe(after).hidden


OWN = """
import abms
def richest(state):
    return [(int(state["cash"].argmax()), i) for i in range(3)]
def make(gain=1):
    schema = abms.Schema([abms.Field("cash", "integer")])
    start = lambda rng: {"cash": rng.permutation(3)}
    step = lambda state, rng: {"cash": state["cash"] + gain}
    return abms.from_functions(schema, abms.Graph.function(richest), start, step)
model = make(2)
"""


def test_a_model_file_never_runs_the_code_that_it_names(cli, refused, tmp_path):
    (tmp_path / "own_model.py").write_text(OWN)
    small = [
        "--training.updates",
        30,
        "--ramification.steps",
        3,
        "--evaluation.steps",
        2,
        "--wandb",
        "off",
    ]
    assert (
        cli("train", "--simulator", "own_model:make", "--simulator.gain", 2, *small, "--out", "a")[
            0
        ]
        == 0
    )
    assert "'richest'" in refused("forecast", "a", "--out", "f.csv")
    assert "never runs code" in refused("evaluate", "a", "--out", "b")
    assert cli("forecast", "a", "--graph", "own_model:model", "--out", "f.csv")[0] == 0
    assert cli("evaluate", "a", "--simulator", "own_model:make", "--out", "b")[0] == 0
    assert gdn.load("a").codec.numbers[0].changes == [[0], [2]]


def test_mesas_schelling_is_read_as_it_runs_and_learned(rng):
    model = abms.from_mesa(functools.partial(Schelling, 10, 10, homophily=0.5), ["type", "happy"])
    assert (
        model.schema.space.exclusive
        and model.schema["type"].static
        and not model.schema["happy"].static
    )
    before, after = run(model, model.initial(5, rng), 1, rng)
    assert len(set(before.here.sum(axis=1))) > 1, "runs of different sizes are padded"
    edges = model.graph.edges(model.schema, after)
    alike = np.bincount(
        edges.target,
        np.equal(*after["type"].ravel()[[edges.source, edges.target]]),
        after.here.size,
    )
    happy = alike / np.maximum(np.bincount(edges.target, minlength=after.here.size), 1) >= 0.5
    assert (happy.reshape(5, -1) == after["happy"])[after.here].all()
    plan = {
        "ramification": {"runs": 20, "steps": 4, "branches": 2},
        "training": {"updates": 250, "batch": 128},
    }
    surrogate = gdn.fit(model, config={**QUICK, **plan})
    ahead = surrogate.step(before, rng)
    moved = (ahead.stack("xy") != before.stack("xy")).any(axis=-1)
    assert (moved == (before["happy"] == 0))[before.here].mean() > 0.97
    assert all(
        len(np.unique(c[here], axis=0)) == here.sum()
        for c, here in zip(ahead.stack("xy"), ahead.here, strict=True)
    )


def test_mesas_virus_is_seeded_and_learned():
    make = functools.partial(
        VirusOnNetwork, num_nodes=60, avg_node_degree=4, initial_outbreak_size=5
    )
    model = abms.from_mesa(make, ["state"])
    assert model.schema["state"].categories == ("SUSCEPTIBLE", "INFECTED", "RESISTANT")
    assert gdn.forecast(model, steps=3, runs=2).equals(gdn.forecast(model, steps=3, runs=2))
    plan = {
        "ramification": {"runs": 30, "steps": 6, "branches": 3},
        "training.updates": 250,
        "model.layers": 2,
    }
    scores = gdn.fit(model, config={**QUICK, **plan}).metrics["heldout"]["state"]
    assert scores["surrogate"] < 0.95 * scores["markov"]


def test_branches_of_a_live_mesa_model_are_independent(rng):
    live = VirusOnNetwork(num_nodes=30, avg_node_degree=4, initial_outbreak_size=8, seed=1)
    model = abms.from_mesa(live, ["state"], branch=True)
    start = model.initial(1, rng)
    branches = model.step(start.repeat(60), rng)
    assert model.can_branch and len(np.unique(branches["state"], axis=0)) > 50
    assert live.steps == start.hidden["live"][0].model.steps == 0
    fresh = series(model, run(model, model.initial(60, stream(1)), 1, rng))["state = INFECTED"][
        :, 1
    ]
    assert same_means(model.statistics(branches)["state = INFECTED"], fresh)


def test_a_large_grid_is_copied_despite_the_recursion_limit(rng):
    model = abms.from_mesa(
        functools.partial(Schelling, 40, 40),
        [Field("happy", "categorical", categories=[False, True])],
        branch=True,
    )
    branches = model.step(model.initial(1, rng).repeat(2), rng)
    assert model.can_branch and not np.array_equal(*branches["x"])


def test_a_model_that_cannot_be_copied_falls_back_and_says_so(monkeypatch):
    def fail(_):
        raise RecursionError

    monkeypatch.setattr(copy, "deepcopy", fail)
    with pytest.warns(UserWarning, match="independent runs"):
        assert not abms.from_mesa(VirusOnNetwork, ["state"], branch=True).can_branch


def test_mesa_mistakes():
    with pytest.raises(InputError, match="Did you mean 'state'"):
        abms.from_mesa(VirusOnNetwork, ["stat"])
    with pytest.raises(InputError, match="graph="):
        abms.from_mesa(functools.partial(BoidFlockers, 5), ["speed"])
