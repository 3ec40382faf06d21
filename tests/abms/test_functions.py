"""Simulators made from a user's own functions."""

import numpy as np
import pytest

import abms
import gdn
from abms import Field, Graph, InputError, Schema
from abms.errors import NotANumber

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
