"""The released `calibrate`, `diagnose`, `find_scenarios` and `assimilate`, and their keys."""

import json

import numpy as np
import pandas as pd
import pytest
from released.interface_models import Walkers, assert_is_a_verdict, stay_home, walk_far

import abms
import gdn

TRUE_PACE = 1.3
CALIBRATION = {"parameters": {"pace": [0, 2]}, "runs": 4, "resolution": 64, "replicates": 8}
DIAGNOSIS = {"data_sets": 3, "groups": 5, "steps": [2, 4], "repeats": 2}
SCENARIOS = {
    "parameters": {"pace": [0, 2]},
    "steps": 3,
    "particles": 20,
    "budget": 400,
    "draws": 30,
}

ESTIMATE_KEYS = {
    "estimate",
    "low",
    "high",
    "at_least",
    "at_most",
    "search_range",
    "percentile",
    "basic",
}
MISFIT_KEYS = {"summary", "aspect", "rmse", "ratio"}
DIAGNOSIS_KEYS = {"truth", "accuracy", "precision", "bias", "imprecision", "coverage", "verdict"}
SCENARIOS_KEYS = {"loss", "spread", "simulations", "ending", "parameters"}
HOUSING_COUNTS = [
    *("residents_0", "residents_1", "residents_2"),
    *("buyers_0", "buyers_1", "buyers_2"),
]


def read_json(path):
    return json.loads(path.read_text())


def furthest(population):
    return {"furthest": population["distance"].max(axis=1)}


@pytest.fixture(scope="module")
def observed():
    """Walkers at the true pace, with more noise than the model's default."""
    parameters = {"pace": TRUE_PACE, "noise": 0.6}
    trajectories = gdn.forecast(Walkers(), steps=3, runs=12, parameters=parameters, seed=1)
    return trajectories.drop(columns=["pace", "noise"])


def calibrate(table, **keys):
    """Calibrate the walkers, with these keys of the `calibration` section changed."""
    return gdn.calibrate(Walkers(), table, config={"calibration": CALIBRATION | keys}, workers=1)


def pace_of(result):
    return result["parameters"]["pace"]["estimate"]


@pytest.mark.slow
def test_calibrate_finds_a_parameter_and_writes_what_it_returns(observed, tmp_path):
    (tmp_path / "estimate.json").write_text("{}")
    config = {"calibration": CALIBRATION}
    with pytest.raises(abms.InputError):
        gdn.calibrate(Walkers(), observed, config=config, out=tmp_path, workers=1)

    result = gdn.calibrate(
        Walkers(), observed, config=config, out=tmp_path, overwrite=True, workers=1
    )
    pace = result["parameters"]["pace"]
    assert set(result) >= {"parameters", "rmse", "warnings"} and set(pace) >= ESTIMATE_KEYS
    assert pace["estimate"] == pytest.approx(TRUE_PACE, abs=0.2)
    assert pace["low"] <= pace["at_least"] <= pace["at_most"] <= pace["high"]
    assert pace["search_range"] == [0, 2]
    assert result.items() <= read_json(tmp_path / "estimate.json").items()
    assert (tmp_path / "report.html").is_file()


def test_calibrate_takes_the_configs_simulator_your_summaries_and_a_seed(observed):
    config = {"simulator.name": "released.interface_models:Walkers", "calibration": CALIBRATION}

    def result(seed):
        return gdn.calibrate(
            None, observed, summaries=furthest, config=config, seed=seed, workers=1
        )

    assert list(result(1)["rmse"]) == ["furthest (mean)"]
    assert result(1) == result(1) != result(2)


def test_a_poor_fit_fails_its_verdict_and_lists_its_misfits(observed):
    result = calibrate(observed)  # The data is noisier than the model can be.
    assert_is_a_verdict(result["verdict"])
    assert not result["verdict"]["passed"]
    assert "sd distance" in {misfit["summary"] for misfit in result["misfits"]}
    assert all(set(misfit) >= MISFIT_KEYS for misfit in result["misfits"])


def test_scale_sets_the_unit_of_each_summary(observed):
    def pace(scale):
        # The two summaries ask for different paces, as the data is noisier than the model.
        def summaries(population):
            return {"mean": population["distance"].mean(axis=1), **furthest(population)}

        config = {"calibration": CALIBRATION | {"scale": scale, "resolution": 256, "replicates": 0}}
        return pace_of(
            gdn.calibrate(Walkers(), observed, summaries=summaries, config=config, workers=1)
        )

    assert pace("noise") != pace("spread")


def test_a_column_named_like_a_parameter_sets_it(observed):
    gap = "sd distance (mean)"
    assert calibrate(observed.assign(noise=0.6))["rmse"][gap] < calibrate(observed)["rmse"][gap] / 2


@pytest.mark.parametrize("search", ["auto", "grid", "genetic", "swarm"])
def test_every_search_finds_the_parameter(observed, search):
    result = calibrate(observed, search=search, population=10, generations=6, replicates=0)
    assert result["search"] == ("grid" if search == "auto" else search)
    assert pace_of(result) == pytest.approx(TRUE_PACE, abs=0.2)
    assert result["parameters"]["pace"]["low"] is None  # No replicates, so no interval.


def test_resolution_sets_the_lattice_of_candidates(observed):
    assert pace_of(calibrate(observed, resolution=4)) in (1, 1.5)  # The nodes around 1.3.


@pytest.mark.parametrize("interval", ["percentile", "basic"])
def test_interval_chooses_the_bounds(observed, interval):
    pace = calibrate(observed, interval=interval)["parameters"]["pace"]
    assert [pace["low"], pace["high"]] == pace[interval]


def test_a_lower_level_gives_a_narrower_interval(observed):
    def width(level):
        pace = calibrate(observed, level=level, replicates=40)["parameters"]["pace"]
        return pace["high"] - pace["low"]

    assert width(0.5) < width(0.95)


def test_summaries_and_moments_choose_what_is_matched(observed):
    result = calibrate(observed, summaries=["mean distance"], moments=["mean", "variance"])
    assert set(result["rmse"]) == {"mean distance (mean)", "mean distance (variance)"}


def test_a_weight_of_zero_leaves_a_summary_out(observed):
    # The spread of the distances says nothing about the pace.
    pace = calibrate(observed, weights={"mean distance": 0}, replicates=20)["parameters"]["pace"]
    assert pace["high"] - pace["low"] > 1


def test_step_weights_decide_how_much_a_rarely_reached_step_counts(observed):
    # Only run 0 reaches the last step, and is far ahead there.
    table = observed[(observed["step"] < 3) | (observed["run"] == 0)].copy()
    table.loc[table["step"] == 3, "distance"] += 3
    by_groups = pace_of(calibrate(table, step_weights="groups"))
    assert pace_of(calibrate(table, step_weights="equal")) > by_groups + 0.2


@pytest.mark.parametrize(("start", "expected"), [("data", TRUE_PACE), ("model", 2), ("auto", 2)])
def test_start_chooses_the_first_state(observed, start, expected):
    # From the model's own start at 0, even the greatest pace cannot make up for this head start.
    ahead = observed.assign(distance=observed["distance"] + 10)
    assert pace_of(calibrate(ahead, start=start)) == pytest.approx(expected, abs=0.2)


def test_runs_sets_how_often_each_group_is_simulated(observed):
    batch_sizes = set()

    class Watched(Walkers):
        def step(self, state, rng):
            batch_sizes.add(state.runs)
            return super().step(state, rng)

    config = {"calibration": CALIBRATION | {"runs": 7}}
    gdn.calibrate(Watched(), observed, config=config, workers=1)
    assert max(batch_sizes) == 7 * observed["run"].nunique()


@pytest.mark.slow
def test_diagnose_takes_the_models_values_as_the_truth(tmp_path):
    (tmp_path / "diagnosis.json").write_text("{}")
    config = {"calibration": CALIBRATION, "diagnosis": DIAGNOSIS}
    with pytest.raises(abms.InputError):
        gdn.diagnose(Walkers(), config=config, out=tmp_path, workers=1)

    result = gdn.diagnose(Walkers(), config=config, out=tmp_path, overwrite=True, workers=1)
    pace = result["parameters"]["pace"]
    assert set(pace) >= DIAGNOSIS_KEYS and set(pace["coverage"]) >= {"percentile", "basic"}
    assert pace["truth"] == 1 and pace["accuracy"]["rmse"] < 0.2
    assert_is_a_verdict(result["verdict"])
    assert (result["data_sets"], result["groups"]) == (3, 5)
    assert result.items() <= read_json(tmp_path / "diagnosis.json").items()
    assert (tmp_path / "report.html").is_file()


def test_diagnose_takes_your_summaries_and_a_seed():
    def spread(population):
        return {"spread": population["distance"].std(axis=1).round(6)}

    def pace(seed):
        config = {"calibration": CALIBRATION, "diagnosis": DIAGNOSIS}
        result = gdn.diagnose(Walkers(), summaries=spread, config=config, seed=seed, workers=1)
        return result["parameters"]["pace"]

    assert pace(1)["precision"]["median_width"] > 1  # The spread says nothing about the pace.
    assert pace(1) == pace(1) != pace(2)


def find_scenarios(*, seed=None, **keys):
    """Search for walkers who stay home, with these keys of the `scenarios` section changed."""
    config = {"scenarios": SCENARIOS | keys}
    return gdn.find_scenarios(Walkers(), loss=stay_home, config=config, seed=seed, workers=1)


@pytest.mark.slow
def test_find_scenarios_learns_where_the_loss_is_small_and_writes_it(tmp_path):
    (tmp_path / "scenarios.csv").write_text("")
    config = {"scenarios": SCENARIOS}
    with pytest.raises(abms.InputError):
        gdn.find_scenarios(Walkers(), loss=walk_far, config=config, out=tmp_path, workers=1)

    distribution = gdn.find_scenarios(
        Walkers(), loss=walk_far, config=config, out=tmp_path, overwrite=True, workers=1
    )
    summary = distribution.summary
    assert set(summary) >= SCENARIOS_KEYS
    assert_is_a_verdict(summary["verdict"])
    assert summary["loss"]["learned"]["median"] < summary["loss"]["uniform"]["median"]
    assert summary["parameters"]["pace"]["importance"] > 0.5
    assert summary["simulations"] <= SCENARIOS["budget"]
    assert summary.items() <= read_json(tmp_path / "scenarios.json").items()

    drawn = pd.read_csv(tmp_path / "scenarios.csv")
    assert list(drawn) == ["pace", "loss"] and len(drawn) == SCENARIOS["draws"]
    assert drawn["pace"].median() > 1.5
    assert gdn.load_scenarios(tmp_path).sample(5).equals(distribution.sample(5))
    assert (tmp_path / "distribution.safetensors").is_file()
    assert (tmp_path / "report.html").is_file()


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_a_distribution_is_sampled_saved_and_opened(method, tmp_path):
    distribution = find_scenarios(method=method, budget=2000)
    drawn = distribution.sample(200, seed=1)
    assert list(drawn) == ["pace"] and len(drawn) == 200
    assert drawn["pace"].between(0, 2).all() and drawn["pace"].median() < 0.7
    assert not drawn.equals(distribution.sample(200, seed=2))

    distribution.save(tmp_path / "home.safetensors")
    opened = gdn.load_scenarios(tmp_path / "home.safetensors")
    assert opened.sample(200, seed=1).equals(drawn)
    assert opened.summary == distribution.summary and opened.summary["method"] == method


def test_a_search_depends_on_its_seed():
    assert find_scenarios(seed=1).summary == find_scenarios(seed=1).summary
    assert find_scenarios(seed=1).summary != find_scenarios(seed=2).summary


def test_a_loss_gets_each_statistic_by_run_and_step():
    shapes = []

    def loss(series):
        shapes.append(series["mean distance"].shape)
        return stay_home(series)

    gdn.find_scenarios(Walkers(), loss=loss, config={"scenarios": SCENARIOS}, workers=1)
    assert {steps for _, steps in shapes} == {SCENARIOS["steps"] + 1}


def test_a_threshold_that_is_met_at_once_ends_the_search_after_the_uniform_draws():
    assert find_scenarios(threshold=100, particles=25).summary["simulations"] == 2 * 25


def test_a_faster_decay_gets_further_on_a_small_budget():
    def loss(decay):
        return find_scenarios(decay=decay, budget=160).summary["loss"]["learned"]["median"]

    assert loss(0.4) < loss(0.99)


def test_a_higher_temperature_keeps_the_flow_broader():
    def spread(temperature):
        return find_scenarios(method="flow", temperature=temperature, budget=2000).summary["spread"]

    assert spread(100) > spread(0.1)


CITY = {"neighbourhoods": 2, "homes": 100, "buyers": 50}


@pytest.fixture(scope="module")
def prices_and_deals():
    city = gdn.forecast(abms.builtin("housing-counts", **CITY), steps=4, runs=1)
    city = city.rename(columns={"agent": "neighbourhood"})
    return city[["step", "neighbourhood", "price", "deals"]]


@pytest.mark.slow
def test_assimilate_estimates_residents_and_buyers_and_forecasts(prices_and_deals, tmp_path):
    (tmp_path / "estimate.csv").write_text("")
    keys = {"steps": 3, "horizon": 2, "first_price_is_income": True}
    config = {"simulator": CITY, "assimilation": keys}
    with pytest.raises(abms.InputError):
        gdn.assimilate(prices_and_deals, config=config, out=tmp_path)

    estimate = gdn.assimilate(prices_and_deals, config=config, out=tmp_path, overwrite=True)
    assert set(estimate["step"]) == {0, 1, 2} and set(estimate["neighbourhood"]) == {0, 1}
    for name in HOUSING_COUNTS:
        assert estimate[name].between(estimate[f"{name}_low"], estimate[f"{name}_high"]).all()

    residents = estimate[["residents_0", "residents_1", "residents_2"]].to_numpy()
    assert residents.sum(axis=1) == pytest.approx(CITY["homes"])
    first_mean_incomes = residents[:2] @ np.array([10, 50, 90]) / CITY["homes"]
    assert first_mean_incomes == pytest.approx(prices_and_deals["price"][:2], rel=0.05)

    written = pd.read_csv(tmp_path / "estimate.csv")
    pd.testing.assert_frame_equal(written, estimate, check_dtype=False)
    assert set(pd.read_csv(tmp_path / "forecast.csv")["step"]) == {3, 4}
    assert read_json(tmp_path / "metrics.json")["method"] == "posterior"
    assert (tmp_path / "report.html").is_file()


@pytest.mark.slow
def test_the_em_method_gives_no_intervals_and_depends_on_its_seed(prices_and_deals):
    def estimate(seed):
        config = {"simulator": CITY, "assimilation": {"method": "em", "steps": 2}}
        return gdn.assimilate(prices_and_deals, config=config, seed=seed)

    first = estimate(1)
    assert first["residents_0"].notna().all() and first["residents_0_low"].isna().all()
    assert first.equals(estimate(1)) and not first.equals(estimate(2))
