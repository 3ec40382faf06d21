"""Simulators made from a user's own functions."""

import numpy as np
import pytest

import abms
import gdn
from abms import Field, Graph, InputError, Schema
from abms.errors import NotANumber
from abms.simulator import run

SCHEMA = Schema(
    [Field("mood", "categorical", categories=["ok", "low"]), Field("cash", "integer", low=0)]
)


def three_agents(step):
    """A model with this step function, and a list named `diary` as hidden state."""

    def initial(rng):
        return {"mood": ["ok"] * 3, "cash": [1, 2, 3], "diary": []}

    return abms.from_functions(SCHEMA, Graph(), initial, step)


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
        gdn.fit(three_agents(step))


@pytest.mark.parametrize("returned", [{"cash": [1, np.nan, 1]}, {"mood": ["ok", None, "ok"]}])
def test_a_missing_value_has_an_error_type_of_its_own(returned, rng):
    model = three_agents(lambda state, rng: returned)
    with pytest.raises(NotANumber, match="NaN or None for agent 1"):
        model.step(model.initial(1, rng), rng)


def test_branches_share_neither_hidden_state_nor_random_numbers(rng):
    def step(state, rng):
        state["diary"].append(rng.integers(10**9))
        state["cash"][:] = [len(state["diary"]), state["diary"][-1], 0]
        return state

    model = three_agents(step)
    start = model.initial(1, rng)
    after = model.step(start.repeat(20), rng)
    diary_lengths = after["cash"][:, 0]
    draws = after["cash"][:, 1]
    assert set(diary_lengths) == {1}
    assert len(set(draws)) == 20
    assert start["cash"].tolist() == [[1, 2, 3]]
    assert not model.observe(after).hidden


MARKET = Schema(
    [
        Field("price", "real", world=True, optional=True),
        Field("sky", "categorical", categories=["sun", "rain"], world=True),
        Field("quarter", "integer", world=True, calendar=1, low=1, high=4),
        Field("tax", "real", world=True, given=True),
        Field("dose", "real", given=True),
        Field("cash", "real"),
    ]
)


def market(step, *, graph=None, **options):
    first = {"price": 2, "sky": "sun", "quarter": 3, "tax": 0, "dose": [0, 1], "cash": [1, 3]}
    return abms.from_functions(MARKET, graph or Graph(), lambda rng: first, step, **options)


def test_functions_see_and_return_a_world_field_as_one_value(rng):
    def step(state, rng):
        assert [name for name in state if np.ndim(state[name])] == ["dose", "cash"]
        return {"price": state["price"] * 2, "sky": ["rain", "rain"], "tax": 0.5}

    def edges(state):
        return [(0, 1)] if state["sky"] == "rain" else [(1, 0)]

    model = market(
        step,
        graph=Graph.function(edges),
        statistics=lambda state: {"worth": state["price"] * state["cash"].sum()},
    )
    after = model.step(model.initial(1, rng), rng)
    assert after["price"].tolist() == [[4, 4]]
    assert after["sky"].tolist() == [[1, 1]]
    assert after["tax"].tolist() == [[0.5, 0.5]]
    assert model.statistics(after)["worth"].tolist() == [16]
    assert model.graph.edges(MARKET, after).source.tolist() == [0]


@pytest.mark.parametrize(
    "step",
    [
        lambda state, rng: {},
        lambda state, rng: state,
        lambda state, rng: {"quarter": state["quarter"] % 4 + 1},
    ],
)
def test_a_calendar_moves_on_once_a_step(step, rng):
    model = market(step)
    states = run(model, model.initial(1, rng), 3, rng)
    assert [state["quarter"][0, 1] for state in states] == [3, 4, 1, 2]


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ({"price": [1, 2]}, "'price' at step 1 differs between agents"),
        ({"price": [1, np.nan]}, "'price' at step 1 differs between agents"),
        ({"price": [1, 1, 1]}, "there are 2 agents"),
        ({"sky": "fog"}, "'fog'"),
        ({"tax": None}, "'tax' at step 1 is NaN or None. "),
        ({"dose": 1}, "one value per agent"),
    ],
)
def test_a_mistake_in_a_world_field_is_named(returned, expected, rng):
    model = market(lambda state, rng: returned)
    with pytest.raises(InputError, match=expected):
        model.step(model.initial(1, rng), rng)


def test_default_statistics_hold_the_world_fields_that_are_drawn(rng):
    model = market(lambda state, rng: {"price": None})
    start = model.initial(1, rng)
    statistics = {name: values[0] for name, values in model.statistics(start).items()}
    assert statistics == {"mean cash": 2, "sd cash": 1, "price": 2, "sky = sun": 1, "sky = rain": 0}
    assert model.statistics(model.step(start, rng))["price"].tolist() == [0]


USERS_MODULE = """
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


@pytest.mark.slow
def test_a_model_file_never_runs_the_code_that_it_names(cli, refused, tmp_path):
    def succeeds(command):
        status, _, _ = cli(*command.split())
        return status == 0

    (tmp_path / "own_model.py").write_text(USERS_MODULE)
    small = "--training.updates 30 --ramification.steps 3 --evaluation.steps 2 --wandb off"
    assert succeeds(f"train --simulator own_model:make --simulator.gain 2 {small} --out a")
    assert "'richest'" in refused("forecast", "a", "--out", "f.csv")
    assert "never runs code" in refused("evaluate", "a", "--out", "b")
    assert succeeds("forecast a --graph own_model:model --out f.csv")
    assert succeeds("evaluate a --simulator own_model:make --out b")
    assert gdn.load("a").predictor.codec.numbers[0].changes == [[0], [2]]
