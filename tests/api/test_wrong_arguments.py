"""A public call that gets the wrong kind of first argument says what to pass."""

from functools import partial

import mesa
import pandas as pd
import pytest

import abms
import gdn

SIMULATOR = abms.builtin("schelling", size=6, agents=20)
TABLE = pd.DataFrame({"step": [0, 1], "cases": [1, 2]})


@pytest.mark.parametrize("wrong", [SIMULATOR, mesa.Model, "runs/first", TABLE, None])
def test_evaluate_asks_for_a_surrogate(wrong):
    with pytest.raises(abms.InputError, match=r"needs a surrogate first.*gdn\.load"):
        gdn.evaluate(wrong)


@pytest.mark.parametrize("wrong", [type(SIMULATOR), "runs/first", TABLE])
@pytest.mark.parametrize("call", ["animate", "diagnose", "forecast"])
def test_a_call_that_runs_a_model_asks_for_a_simulator(call, wrong):
    with pytest.raises(abms.InputError, match="needs a simulator"):
        getattr(gdn, call)(wrong)


@pytest.mark.parametrize("wrong", [type(SIMULATOR), "runs/first", TABLE])
@pytest.mark.parametrize("call", ["find_scenarios", "sensitivity"])
def test_a_call_that_explores_a_model_asks_for_a_simulator_or_a_function(call, wrong):
    with pytest.raises(abms.InputError, match="must be a simulator or a function"):
        getattr(gdn, call)(wrong)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (gdn.load_scenarios, "needs the path"),
        (gdn.assimilate, "A table is a path"),
        (partial(abms.from_functions, graph=None, initial=None, step=None), "abms.Schema"),
        (abms.from_mesa, "takes a Mesa model"),
        (abms.builtin, "Unknown model"),
    ],
)
def test_a_simulator_where_something_else_belongs(call, expected):
    with pytest.raises(abms.InputError, match=expected):
        call(SIMULATOR)
