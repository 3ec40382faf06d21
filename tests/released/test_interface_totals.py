"""The released calls on a series of totals: bands, the filter, a posterior and `sensitivity`."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.interface_models import Walkers

import abms
import gdn

WALKERS = "released.interface_models:Walkers"
BAND_COLUMNS = ["step", "statistic", "mean", "low", "high"]
TRUE_PACE = 1.3
TOTALS = pd.DataFrame({"step": [1, 2, 3], "distance": TRUE_PACE * np.array([1, 2, 3])})
SENSITIVITY = {"parameters": {"pace": [0, 2], "noise": [0.1, 0.2]}, "steps": 2, "samples": 64}


def read_json(path):
    return json.loads(Path(path).read_text())


def test_a_summary_has_each_statistics_mean_and_band(tmp_path):
    bands = gdn.forecast(Walkers(), steps=2, runs=200, summary=True)
    assert list(bands) == BAND_COLUMNS
    last = bands.set_index(["statistic", "step"]).loc["mean distance", 2]
    assert last[["low", "mean", "high"]].tolist() == pytest.approx([1.8, 2, 2.2], abs=0.06)

    gdn.forecast(Walkers(), steps=2, runs=200, summary=tmp_path / "bands.csv")
    assert pd.read_csv(tmp_path / "bands.csv")["mean"].tolist() == pytest.approx(bands["mean"])


def filtered(totals=TOTALS, *, observation=None, seed=None, **keys):
    """Follow the walkers and estimate their pace, with these keys of `assimilation` changed."""
    config = {
        "assimilation": {"parameters": {"pace": [0, 2]}, "particles": 400} | keys,
        "observation": {"sd": 0.3} | (observation or {}),
    }
    return gdn.assimilate(totals, model=Walkers(), config=config, seed=seed, workers=1)


def last_pace(estimate):
    return estimate[estimate["statistic"] == "pace"].iloc[-1]


def width(band):
    return band["high"] - band["low"]


def test_the_filter_follows_every_statistic_and_forecasts():
    estimate = filtered(horizon=2)
    assert set(estimate) >= set(BAND_COLUMNS)
    assert set(estimate["statistic"]) == {"mean distance", "sd distance", "pace"}
    assert last_pace(estimate)["mean"] == pytest.approx(TRUE_PACE, abs=0.15)
    assert estimate.attrs["metrics"]["verdict"]["passed"] is True
    assert max(pd.DataFrame(estimate.attrs["forecast"])["step"]) == 5


@pytest.mark.parametrize("change", [{"particles": 200}, {"filters": 4}, {"seed": 1}], ids=str)
def test_a_setting_gives_another_run_of_the_filter(change):
    assert filtered().equals(filtered()) and not filtered(**change).equals(filtered())


def test_level_and_sd_set_the_width_of_the_filters_bands():
    usual = width(last_pace(filtered()))
    assert width(last_pace(filtered(level=0.5))) < usual
    assert width(last_pace(filtered(observation={"sd": 2}))) > 2 * usual


def test_rate_is_the_share_that_is_reported():
    halved = TOTALS.assign(distance=TOTALS["distance"] / 2)
    estimate = filtered(halved, observation={"rate": 0.5})
    assert last_pace(estimate)["mean"] == pytest.approx(TRUE_PACE, abs=0.2)


def test_first_step_is_the_step_of_the_first_row():
    estimate = filtered(TOTALS.assign(step=[2001, 2002, 2003]), observation={"first_step": 1})
    assert last_pace(estimate)["mean"] == pytest.approx(TRUE_PACE, abs=0.15)


def test_dispersion_makes_counts_noisier_than_poisson_ones():
    counts = pd.DataFrame({"step": [10, 20], "distance": [10, 20]})
    poisson = filtered(counts, observation={"sd": None, "noise": "poisson"})
    dispersed = filtered(counts, observation={"sd": None, "dispersion": 1})
    assert width(last_pace(dispersed)) > 1.5 * width(last_pace(poisson))


@pytest.mark.slow
def test_assimilate_filters_with_your_simulator(cli):
    TOTALS.to_csv("totals.csv", index=False)
    line = (
        f"assimilate --simulator {WALKERS} --data totals.csv --assimilation.parameters.pace [0,2] "
        "--assimilation.particles 400 --observation.sd 0.3 --workers 1 --out today"
    )
    status, _, errors = cli(*shlex.split(line))
    assert status == 0, errors
    assert pd.read_csv("today/estimate.csv")["mean"].tolist() == pytest.approx(filtered()["mean"])
    assert set(pd.read_csv("today/forecast.csv")) >= set(BAND_COLUMNS)
    assert read_json("today/metrics.json")["verdict"]["passed"] is True
    assert Path("today/report.html").is_file()


@pytest.mark.slow
def test_a_single_series_gets_a_posterior(tmp_path):
    config = {"calibration": {"parameters": {"pace": [0, 2]}, "budget": 200}}
    result = gdn.calibrate(Walkers(), TOTALS, config=config, out=tmp_path, workers=1)
    written = read_json(tmp_path / "estimate.json")
    assert result.items() <= written.items()

    pace = written["parameters"]["pace"]
    assert set(pace) >= {"estimate", "low", "high", "at_least", "at_most", "search_range"}
    assert pace["estimate"] == pytest.approx(TRUE_PACE, abs=0.3)
    # A uniform draw from the range has a standard deviation of 0.58.
    assert 0 < pace["sd"] < 0.55 and 0.5 < pace["coverage"] <= 1
    assert 0 <= written["strangeness"] < 1 and "passed" in written["verdict"]
    predictive = written["predictive"]["mean distance"]
    assert set(predictive) >= {"values", "in_band", "observed_peak", "median_peak"}

    draws = pd.read_csv(tmp_path / "posterior.csv")
    assert len(draws) == 4000 and draws["pace"].mean() == pytest.approx(pace["estimate"], abs=0.01)
    assert set(pd.read_csv(tmp_path / "predictive.csv")) >= {"step", "statistic", "low", "high"}


def sensitivity(*, seed=None, **keys):
    config = {"sensitivity": SENSITIVITY | keys}
    return gdn.sensitivity(Walkers(), config=config, seed=seed, workers=1)


def test_sensitivity_shares_out_each_statistics_variance():
    indices = sensitivity()
    last = indices.query("statistic == 'mean distance' and step == 2").set_index("parameter")
    assert last.loc["pace", ["first", "total"]].tolist() == pytest.approx([1, 1], abs=0.2)
    assert last.loc[["noise", "(chance)"], "total"].tolist() == pytest.approx([0, 0], abs=0.1)
    assert set(indices) >= {"first_low", "first_high", "total_low", "total_high"}
    assert "passed" in indices.attrs["metrics"]["verdict"]
    assert not sensitivity(seed=1).equals(indices)


def test_keys_choose_the_statistics_steps_samples_and_level():
    def interval(**keys):
        indices = sensitivity(statistics=["mean distance"], steps=1, **keys)
        assert set(indices["statistic"]) == {"mean distance"} and indices["step"].max() == 1
        pace = indices.query("parameter == 'pace'").iloc[-1]
        return pace["total_high"] - pace["total_low"]

    assert max(interval(level=0.5), interval(samples=512)) < interval()


def sales_by_dictionary(parameters, seed):
    return {"sold": parameters["growth"] * np.arange(3) + np.random.default_rng(seed).random(3)}


def sales_by_name(growth, rng, steps):
    weeks = np.arange(steps + 1)
    return pd.DataFrame({"step": weeks, "sold": growth * weeks + rng.random(len(weeks))})


@pytest.mark.parametrize("function", [sales_by_dictionary, sales_by_name])
def test_a_model_may_be_only_a_function(function):
    keys = {"parameters": {"growth": [0, 10]}, "steps": 2, "samples": 32}
    indices = gdn.sensitivity(function, config={"sensitivity": keys}, workers=1)
    assert indices.query("parameter == 'growth' and step == 2")["total"].item() > 0.7


@pytest.mark.slow
def test_the_sensitivity_command_writes_what_the_call_returns(cli):
    Path("matter").mkdir()
    Path("matter/indices.csv").write_text("earlier")
    with pytest.raises(abms.InputError):
        gdn.sensitivity(Walkers(), config={"sensitivity": SENSITIVITY}, out="matter", workers=1)

    Path("job.yaml").write_text(json.dumps({"sensitivity": SENSITIVITY}))
    line = f"sensitivity --simulator {WALKERS} --config job.yaml --workers 1 --out matter"
    status, _, errors = cli(*line.split(), "--overwrite")
    assert status == 0, errors
    written = pd.read_csv("matter/indices.csv")
    pd.testing.assert_frame_equal(written, pd.DataFrame(sensitivity()), check_dtype=False)
    assert "passed" in read_json("matter/metrics.json")["verdict"]
    assert Path("matter/report.html").is_file()
