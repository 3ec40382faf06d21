"""Fitting to totals, filtering and sensitivity, each against a closed form."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import abms
import gdn
from abms import InputError
from gdn.config.sections import ObservationConfig
from gdn.inference.observation import ObservationModel

PULL, NOISE, SD = 0.8, 1.0, 0.7


class Drift(abms.Simulator):
    """x' = 0.8 x + push + N(0, 1), from N(0, 1). The statistic `last` is x one step earlier."""

    schema = abms.Schema([abms.Field("x", "real"), abms.Field("last", "real")])
    graph = abms.Graph()
    parameters = {"push": 0.0}

    def initial(self, runs, rng, parameters=None):
        values = {"x": rng.normal(size=(runs, 1)), "last": np.zeros((runs, 1))}
        return abms.Population(values, parameters=self.per_run(runs, parameters))

    def step(self, state, rng):
        push = state.parameters["push"][:, None] + rng.normal(0, NOISE, (state.runs, 1))
        return state.advanced({"x": PULL * state["x"] + push, "last": state["x"]})

    def statistics(self, population):
        return {name: population[name][:, 0] for name in self.schema.names}


def kalman(observed, *, push_variance=0.0):
    """The means and variances of x, last and push at each step, `(steps, 3)` each."""
    move = np.array([[PULL, 0, 1], [1, 0, 0], [0, 0, 1]])
    mean, covariance, result = np.zeros(3), np.diag([1, 0, push_variance]), []
    for step, value in enumerate(observed):
        if step:
            mean, covariance = move @ mean, move @ covariance @ move.T + np.diag([NOISE**2, 0, 0])
        if not np.isnan(value):
            gain = covariance[0] / (covariance[0, 0] + SD**2)
            mean, covariance = (
                mean + gain * (value - mean[0]),
                covariance - np.outer(gain, covariance[0]),
            )
        result.append((mean, np.diag(covariance)))
    return np.swapaxes(result, 0, 1)


@pytest.fixture
def observed(rng):
    x = [rng.normal()]
    for _ in range(24):
        x.append(PULL * x[-1] + rng.normal(0, NOISE))
    return np.where(np.arange(25) % 7 == 3, np.nan, x + rng.normal(0, SD, 25))


def assimilate(values, **config):
    table = pd.DataFrame({"year": 2000 + np.arange(len(values)), "x": values})
    config = {"observation.sd": SD, "assimilation.particles": 20_000} | config
    return gdn.assimilate(table, model=Drift(), config=config, workers=1)


def test_the_filter_matches_the_kalman_filter(observed):
    estimate = assimilate(observed)
    rows = pd.concat([estimate, pd.DataFrame(estimate.attrs["forecast"])])
    assert rows["step"].unique().tolist() == list(range(2000, 2030))
    means, variances = kalman(np.r_[observed, [np.nan] * 5])
    for column, name in enumerate(["x", "last"]):
        ours, sd = rows[rows["statistic"] == name], np.sqrt(variances[:, column])
        np.testing.assert_allclose(ours["mean"], means[:, column], atol=0.06)
        np.testing.assert_allclose(ours["sd"], sd, rtol=0.06)
        np.testing.assert_allclose(ours["high"] - ours["low"], 3.29 * sd, rtol=0.08)
    assert estimate.attrs["metrics"]["verdict"]["passed"]


def test_the_filter_estimates_a_parameter(observed):
    push = assimilate(observed, **{"assimilation.parameters.push": [-2, 2]}).attrs["metrics"][
        "parameters"
    ]["push"]
    means, variances = kalman(observed, push_variance=1e4)
    assert push["mean"] == pytest.approx(means[-1, 2], abs=0.06)
    assert push["sd"] == pytest.approx(np.sqrt(variances[-1, 2]), rel=0.2)


def test_the_filter_says_when_it_collapses(observed):
    observed[10] = 40
    verdict = assimilate(observed).attrs["metrics"]["verdict"]
    assert not verdict["passed"] and "collapse at step 2010" in verdict["text"]


@pytest.mark.parametrize(
    ("options", "variance"),
    [({"noise": "poisson"}, 10), ({"dispersion": 5.0}, 30), ({"sd": 2.0}, 4)],
)
def test_noise_is_drawn_as_it_is_scored(options, variance, rng):
    noise = ObservationModel.of(
        ObservationConfig(rate=0.5, **options), np.ones((1, 1)), needs_noise=True
    )
    draws = noise.draw(np.full((20_000, 1), 20.0), {}, rng)
    assert (draws.mean(), draws.var()) == pytest.approx((10, variance), rel=0.05)
    chance = np.exp(noise.log_likelihood(np.array([9.0]), np.array([[20.0]]), {}))
    assert (draws.round() == 9).mean() == pytest.approx(chance[0], rel=0.07)


def level(parameters, seed):
    """Ten values from N(level, 1), and ten that have nothing to do with it."""
    noise = np.random.default_rng(seed).normal(size=(2, 10))
    return {"height": parameters["level"] + noise[0], "other": noise[1]}


@pytest.mark.slow
def test_the_posterior_of_a_mean(rng, tmp_path):
    table = pd.DataFrame({"day": range(1, 11), "Height": rng.normal(1, 1, 10), "note": "x"})
    table.loc[4, "Height"] = np.nan
    config = {"calibration": {"parameters": {"level": [-3, 5]}, "budget": 1200}}
    result = gdn.calibrate(level, table, config=config, out=tmp_path, workers=1)
    found = result["parameters"]["level"]
    assert (result["method"], result["verdict"]["passed"]) == ("posterior", True)
    assert found["estimate"] == pytest.approx(table["Height"].mean(), abs=0.5 / 3)
    assert found["sd"] == pytest.approx(1 / 3, rel=0.3) and 0.9 < found["coverage"] < 0.99
    bands = pd.read_csv(tmp_path / "predictive.csv")
    np.testing.assert_allclose(bands["observed"], table["Height"])
    assert (bands["high"] - bands["low"]).mean() == pytest.approx(3.92 * np.sqrt(10 / 9), rel=0.1)


@pytest.mark.slow
def test_data_that_the_model_cannot_make_is_flagged():
    table = pd.DataFrame({"step": range(10), "height": [-3, 5] * 5})
    config = {"calibration": {"parameters": {"level": [-3, 5]}, "budget": 200}}
    result = gdn.calibrate(level, table, config=config, workers=1)
    assert not result["verdict"]["passed"] and "unlike anything" in " ".join(result["warnings"])


def test_moments_of_many_series_with_gaps_and_a_reporting_rate(rng):
    run, step = np.indices((30, 10)).reshape(2, -1)
    table = pd.DataFrame({"run": run, "step": step, "height": 0.5 * rng.normal(4, 1, 300)})
    table["other"] = np.where(step % 2, np.nan, 0.5 * rng.normal(size=300))
    table.loc[::7, "height"] = np.nan
    options = {"parameters": {"level": [0, 8]}, "runs": 4, "replicates": 20}
    result = gdn.calibrate(
        level, table, config={"calibration": options, "observation.rate": 0.5}, workers=1
    )
    assert (result["method"], result["verdict"]["passed"]) == ("moments", True)
    assert result["parameters"]["level"]["estimate"] == pytest.approx(
        2 * table["height"].mean(), abs=0.1
    )


def test_a_summary_that_is_mostly_noise_counts_for_little():
    def model(level, seed):
        noise = np.random.default_rng(seed).normal(size=(2, 5))
        return {"curve": level * np.arange(5) + 0.1 * noise[0], "rare": level + 3 * noise[1]}

    table = pd.DataFrame({"step": range(5), "curve": 3.0 * np.arange(5), "rare": [0, 0, 0, 0, 0.1]})
    options = {"method": "moments", "parameters": {"level": [0, 5]}, "runs": 10}
    by_noise, by_spread = (
        gdn.calibrate(model, table, config={"calibration": options | {"scale": scale}}, workers=1)
        for scale in ("noise", "spread")
    )
    assert by_noise["parameters"]["level"]["estimate"] == pytest.approx(3, abs=0.05)
    assert by_spread["parameters"]["level"]["estimate"] < 1


@pytest.mark.parametrize(
    ("model", "columns", "cause"),
    [
        (level, {"cases": [1, 2]}, "named like a statistic of the model: height, other"),
        (level, {"step": [0, 12], "height": [1, 2]}, "series end at step 9"),
        (level, {"step": [0, 0], "height": [1, 2]}, "have the same step"),
        (lambda level, seed: {"height": [np.nan] * 2}, {"height": [1, 2]}, "NaN"),
        (lambda slope, shift, seed: {}, {"height": [1, 2]}, "must take"),
    ],
)
def test_mistakes(model, columns, cause):
    with pytest.raises(InputError, match=cause):
        gdn.calibrate(
            model,
            pd.DataFrame({"step": [0, 1]} | columns),
            config={"calibration.parameters.level": [0, 1]},
        )


def test_sobol_indices_of_ishigamis_function():
    def ishigami(a, b, c, seed):
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    box = dict.fromkeys("abc", (-np.pi, np.pi))
    indices = gdn.sensitivity(ishigami, config={"sensitivity.parameters": box}, workers=1)
    np.testing.assert_allclose(indices["first"], [0.3139, 0.4424, 0, 0], atol=0.03)
    np.testing.assert_allclose(indices["total"], [0.5576, 0.4424, 0.2437, 0], atol=0.03)


def test_the_share_of_chance_over_time():
    config = {
        "sensitivity": {
            "parameters": {"push": [-1, 1]},
            "steps": 3,
            "statistics": ["x"],
            "samples": 4096,
        }
    }
    indices = gdn.sensitivity(Drift(), config=config, workers=1).set_index("parameter")
    by_push = np.r_[0, np.cumsum(PULL ** np.arange(3))] ** 2 / 3
    by_chance = np.cumsum(PULL ** (2 * np.arange(4)))
    share = by_push / (by_push + by_chance)
    np.testing.assert_allclose(indices.loc["push", "first"], share, atol=0.05)
    np.testing.assert_allclose(indices.loc["push", "total"], share, atol=0.06)
    np.testing.assert_allclose(indices.loc["(chance)", "total"], 1 - share, atol=0.05)


@pytest.mark.slow
def test_a_function_on_the_command_line_resumes(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "stops.py").write_text(
        "calls = []\n"
        "def model(slope, seed):\n"
        "    calls.append(slope)\n"
        "    if len(calls) == 200: raise KeyboardInterrupt\n"
        "    return {'y': [0, slope]}\n"
    )
    words = "sensitivity --simulator stops.py:model --sensitivity.parameters.slope [0,1] "
    words += "--sensitivity.samples 64 --workers 1 --out job"
    assert cli(*words.split())[0] == 130
    status, printed, errors = cli(*words.split())
    assert status == 0 and "Resuming: 1 tasks" in errors and "slope has a hand" in printed
    assert json.loads((tmp_path / "job/metrics.json").read_text())["runs"] == 256


def test_a_summary_is_that_of_the_rows(tmp_path):
    summary = gdn.forecast(Drift(), steps=3, runs=50, summary=tmp_path / "bands.csv")
    by_step = gdn.forecast(Drift(), steps=3, runs=50).groupby("step")["x"]
    assert list(summary) == ["step", "statistic", "mean", "low", "high"]
    expected = np.c_[by_step.mean(), by_step.quantile(0.05), by_step.quantile(0.95)]
    np.testing.assert_allclose(summary.query("statistic == 'x'").iloc[:, 2:], expected)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "bands.csv"), summary)
