"""A model that is only a function: how its series and parameters meet a table of totals."""

import numpy as np
import pandas as pd
import pytest

import gdn
from abms import InputError

STEPS = np.arange(1, 7)
LINE = pd.DataFrame({"step": STEPS, "y": 10.0 * STEPS})
LONG = np.arange(1, 21)


def filtered(function, table=LINE, *, out=None, **config):
    config = {
        "assimilation": {"parameters": {"a": [5, 25]}, "particles": 400},
        "observation.sd": 5,
    } | config
    estimate = gdn.assimilate(table, model=function, config=config, out=out, workers=1)
    return estimate.attrs["metrics"]


def slope(*arguments, **config):
    return pytest.approx(filtered(*arguments, **config)["parameters"]["a"]["mean"], abs=0.2)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, seed: {"y": a * np.arange(20)},
        lambda a, seed: {"y": a * STEPS},
        lambda a, seed, steps: {"y": a * np.arange(1, steps + 1)},
        lambda a, seed, steps: {"y": a * np.arange(steps + 1)},
        lambda a, seed: pd.DataFrame({"y": a * LONG}, index=LONG),
        lambda a, seed: pd.Series(a * LONG, index=LONG, name="y"),
        lambda a, seed: {"generation": LONG, "y": a * LONG},
        lambda a, seed: {"T": np.cos(np.arange(20)), "y": a * np.arange(20)},
        lambda a, seed: {"peak": 3.0, "growth": [np.nan] * 20, "y": a * np.arange(20)},
        lambda a, seed, count=20: {"y": [a * step for step in range(count)]},
    ],
)
def test_series_are_lined_up_with_the_data(function):
    assert slope(function) == 10


def test_a_guess_at_the_first_step_is_said(capsys):
    filtered(lambda a, seed: {"y": a * STEPS}, LINE.head(5))
    assert "first value is taken as step 0" in capsys.readouterr().err


def test_years_meet_years():
    table = LINE.assign(step=2000 + STEPS)
    assert (
        slope(lambda a, seed: {"year": np.arange(1995, 2020), "y": a * np.arange(-5, 20)}, table)
        == 10
    )


def test_a_column_sets_a_keyword():
    table = LINE.assign(dose=2, y=2 * LINE["y"])
    assert slope(lambda a, seed, dose=1.0: {"y": a * dose * np.arange(20)}, table) == 10


def test_a_run_that_lacks_its_first_row_is_not_shifted():
    table = pd.concat([LINE.assign(run="a"), LINE[1:].assign(run="b")])
    assert (
        slope(lambda a, seed: {"y": a * np.arange(20)}, table, **{"observation.first_step": 1})
        == 10
    )


def test_the_column_with_the_very_name_is_fitted():
    assert slope(lambda a, seed: {"y": a * np.arange(20)}, LINE.assign(Y=20.0 * STEPS)) == 10


def test_an_annotation_makes_a_parameter_whole():
    def function(a: int, seed):
        return {"y": len(range(a)) * np.arange(20)}

    assert slope(function) == 10


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ({"step": 2 * np.arange(9), "y": np.arange(9)}, "step 1, 3, 5, for which the function"),
        ({"time": np.arange(90) / 10, "y": np.arange(90)}, "'time' is taken as its steps"),
    ],
)
def test_steps_that_do_not_meet_are_refused(result, cause):
    with pytest.raises(InputError, match=cause):
        filtered(lambda a, seed: result)


def test_an_error_in_the_function_names_its_parameters():
    with pytest.raises(ZeroDivisionError, match=r"for seed \d+ \(with a = "):
        filtered(lambda a, seed: {"y": LONG * (1 // (a > 6))}, LINE)


def test_a_parameter_beyond_its_range_fails_the_verdict():
    verdict = filtered(lambda a, seed: {"y": a * np.arange(20)}, LINE.assign(y=25.2 * STEPS))[
        "verdict"
    ]
    assert not verdict["passed"] and "end of its range" in " ".join(verdict["reasons"])


def test_copies_that_never_differ_count_as_one():
    def function(rng):
        return {"y": rng.uniform(0, 100) + np.arange(40)}

    table = pd.DataFrame({"step": range(40), "y": 50.0 + np.arange(40)})
    config = {"assimilation.particles": 300, "observation.sd": 3}
    metrics = gdn.assimilate(table, model=function, config=config, workers=1).attrs["metrics"]
    # The posterior's sd is 3 / √40, and about 300 × 2√π × 0.47 / 100 = 5 of the starts count.
    assert metrics["least_effective_particles"] < 10 and not metrics["verdict"]["passed"]


def test_a_job_does_not_resume_with_a_model_whose_later_steps_changed(tmp_path):
    calls = []

    def stopping(a, seed):
        calls.append(a)
        if len(calls) > 300:
            raise KeyboardInterrupt
        return {"y": a * np.arange(20) * np.where(np.arange(20) < 4, 1, 0.5)}

    with pytest.raises(KeyboardInterrupt):
        filtered(stopping, out=tmp_path)

    def edited(a, seed):
        return {"y": a * np.arange(20)}

    assert filtered(edited, out=tmp_path)["parameters"] == filtered(edited)["parameters"]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, rng: float(rng.random() < 0.005 * a), "intervals of 'value' are wide"),
        (lambda a, rng: rng.normal(), "no parameter has a clear share"),
    ],
)
def test_sobol_indices_claim_nothing_of_rare_outcomes_or_noise(function, words):
    indices = gdn.sensitivity(function, config={"sensitivity.parameters.a": [0, 1]}, workers=1)
    assert words in indices.attrs["metrics"]["verdict"]["text"]
