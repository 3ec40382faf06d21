"""The verdict on a calibration, for data that the model made and data that it cannot have made."""

import json

import numpy as np
import pandas as pd
import pytest
from calibration_helpers import calibrate
from helpers import Normal

from gdn.inference.calibration.fit_check import MAX_DATA_SETS_AT_ONCE

SMALL = {"parameters": {"mean": [-2, 4]}, "runs": 20, "resolution": 64}


def table_of(values, **columns):
    """The table of `(runs, steps)` values."""
    run, step = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"run": run, "step": step, "agent": 0, "value": values.ravel(), **columns})


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 20), (30, 3)], ids=["one run", "many runs"])
def test_the_models_own_data_passes(shape):
    tables = [table_of(np.random.default_rng(seed).normal(1, 1, shape)) for seed in range(20)]
    assert sum(calibrate(table, **SMALL)["verdict"]["passed"] for table in tables) >= 19


def test_runs_of_unequal_length_with_missing_steps_and_their_own_parameters_pass(rng):
    sd = np.repeat([0.1, 3], 20)[:, None] * np.ones(6)
    table = table_of(rng.normal(1, sd), sd=sd.ravel())
    table = table[(table["step"] <= 1 + table["run"] % 5) & (table["step"] != 2)]
    assert calibrate(table, **SMALL)["verdict"]["passed"]


OTHER_PROCESSES = {
    "a trend": ("mean", lambda rng: rng.normal(np.linspace(0, 2, 5), 1, (60, 5))),
    "a trend in one run": ("mean", lambda rng: rng.normal(np.linspace(-4, 6, 30), 1, (1, 30))),
    "too little noise": ("spread", lambda rng: rng.normal(1, 0.2, (60, 1))),
    "too little noise in one run": ("change", lambda rng: rng.normal(1, 0.1, (1, 60))),
    "values that persist": ("change", lambda rng: rng.normal(1, 1, (60, 1)) * np.ones(5)),
}


@pytest.mark.parametrize("process", OTHER_PROCESSES)
def test_another_process_fails_in_the_aspect_that_differs(process, rng):
    aspect, draw = OTHER_PROCESSES[process]
    result = calibrate(table_of(draw(rng)), **SMALL)
    assert not result["verdict"]["passed"]
    assert result["misfits"][0]["aspect"] == aspect


@pytest.mark.parametrize(("slope", "passed"), [(0.05, True), (0.3, False)])
def test_a_sure_but_negligible_misfit_passes(slope, passed, rng):
    # The means of 10,000 runs have a standard error of 0.01, so both gaps are beyond noise.
    table = table_of(rng.normal([1 - slope, 1 + slope], 1, (10_000, 2)))
    assert calibrate(table, runs=2, resolution=64)["verdict"]["passed"] == passed


@pytest.mark.parametrize(("values", "passed"), [([1.003] * 3, True), ([0.5, 1, 1.5], False)])
def test_a_model_without_noise_is_judged_by_the_tolerance(values, passed):
    table = table_of(np.array([values]), sd=0.0)
    assert calibrate(table, runs=20, resolution=64)["verdict"]["passed"] == passed


def test_the_worst_summary_is_named_unless_it_has_no_weight(rng):
    def summaries(population):
        value = population["value"][:, 0]
        return {"value": value, "near one": (abs(value - 1) < 0.5).astype(float)}

    # These have the model's mean and variance, but none is near the mean.
    table = table_of(rng.permuted(np.tile([[0.0], [2.0]], (50, 2)), axis=0))
    verdict = calibrate(table, summaries=summaries, weights={"near one": 1e-6}, **SMALL)["verdict"]
    assert not verdict["passed"]
    assert "'near one'" in verdict["reasons"][0] and verdict["reasons"][0] in verdict["text"]
    unweighted = calibrate(table, summaries=summaries, weights={"near one": 0}, **SMALL)
    assert unweighted["verdict"]["passed"]


def test_an_estimate_on_a_bound_does_not_pass(rng):
    table = table_of(rng.normal(1, 1, (30, 2)))
    verdict = calibrate(table, parameters={"mean": [1.2, 2]}, runs=20, resolution=8)["verdict"]
    assert not verdict["passed"]
    assert any("mean sits on a bound" in reason for reason in verdict["reasons"])


def test_a_nan_that_only_the_check_meets_keeps_the_estimate(rng):
    class BreaksInTheCheck(Normal):
        def draw(self, given, rng):
            value = super().draw(given, rng)["value"]
            return {"value": value * np.nan if len(value) == MAX_DATA_SETS_AT_ONCE * 30 else value}

    table = table_of(rng.normal(1, 1, (30, 2)))
    result = calibrate(table, model=BreaksInTheCheck(), runs=50, resolution=64)
    assert result["parameters"]["mean"]["estimate"] == pytest.approx(table["value"].mean(), abs=0.1)
    assert not result["verdict"]["passed"]
    assert "could not be checked" in result["verdict"]["text"]


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "passed"), [(0, True), (1, False)])
def test_the_verdict_is_printed_and_stored_and_colours_the_page(
    slope, passed, rng, tmp_path, capsys
):
    table = table_of(rng.normal([1 - slope, 1 + slope], 1, (60, 2)))
    verdict = calibrate(table, **SMALL)["verdict"]
    assert verdict["text"] in capsys.readouterr().out

    calibrate(table, out=tmp_path, **SMALL)
    assert json.loads((tmp_path / "estimate.json").read_text())["verdict"] == verdict
    assert ('class="verdict good"' in (tmp_path / "report.html").read_text()) == passed
