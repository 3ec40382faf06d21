"""Priors, parameters that are labels, sums over a period, and failed runs without an emulator."""

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import abms
import gdn
from gdn.config.loading import load_config, to_dict
from gdn.inference.ranges import box_of

PRIORS = ["normal(1, 0.5)", "lognormal(1, 0.5)", "gamma(2, 1)", "loguniform", "triangular(1)"]
OFFSETS = {"none": 0, "tax": 5, "ban": -5}


def policies(parameters, seed):
    assert isinstance(parameters["strict"], bool)
    mean = OFFSETS[parameters["policy"]] + np.arange(4) * parameters["strict"] * 3
    return {"y": mean + np.random.default_rng(seed).normal(0, 0.5, 4)}


CHOICES = {"policy": list(OFFSETS), "strict": [False, True]}


@given(st.sampled_from(PRIORS), st.floats(0.001, 0.999))
def test_the_unit_cube_holds_a_priors_quantiles(prior, share):
    box = box_of(
        load_config(
            {"calibration": {"parameters": {"a": [0.2, 3]}, "priors": {"a": prior}}}
        ).calibration
    )
    point = box.from_unit(np.array([share]))
    assert 0.2 <= point[0] <= 3 and box.to_unit(point)[0] == pytest.approx(share)


def test_a_range_cuts_its_prior_off(rng):
    config = load_config(
        {"calibration.parameters.a": [0, 1], "calibration.priors.a": "normal(0, 1)"}
    )
    draws = box_of(config.calibration).uniform(4000, rng)[:, 0]
    assert stats.kstest(draws, stats.truncnorm(0, 1).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("nromal(0, 1)", "Did you mean 'normal'"),
        ("normal(0)", r"must be normal\(mean, sd\)"),
        ("normal(0, -1)", "is no distribution"),
        ("loguniform", "give the parameter a range"),
        ("__import__('os')", "Unknown prior"),
    ],
)
def test_a_wrong_prior_is_refused(prior, message):
    with pytest.raises(abms.InputError, match=message):
        load_config({"calibration.priors.a": prior})


@pytest.mark.slow
def test_a_prior_and_weekly_sums_give_the_conjugate_posterior_though_some_runs_fail(tmp_path):
    def daily(rate, seed):
        if seed % 50 == 0:
            raise RuntimeError("out of memory")
        return {"cases": np.random.default_rng(seed).poisson(rate, 22)}

    weeks = pd.DataFrame(
        {"date": ["2020-03-08", "2020-03-15", "2020-03-22"], "cases": [30, 25, 36]}
    )
    options = {"priors": {"rate": "gamma(30, 0.1)"}, "budget": 2000}
    config = {"calibration": options, "observation.period": 7}
    result = gdn.calibrate(daily, weeks, config=config, workers=1, out=tmp_path)
    exact, found = stats.gamma(30 + 91, scale=1 / (10 + 21)), result["parameters"]["rate"]
    assert found["estimate"] == pytest.approx(exact.mean(), abs=0.12)
    assert found["sd"] == pytest.approx(exact.std(), rel=0.25)
    assert 20 < result["failed_runs"] < 90
    assert (
        pd.read_csv(tmp_path / "predictive.csv")["step"].str[:10].tolist() == weeks["date"].tolist()
    )


@pytest.mark.parametrize(
    ("times", "first_step", "ends"),
    [
        ({"day": [7, 14]}, None, [7, 14]),
        ({"day": [14, 28]}, None, [14, 28]),
        ({"day": [0, 7]}, None, [7, 14]),
        ({"week": [0, 1]}, None, [7, 14]),
        ({"week": [2, 3]}, None, [14, 21]),
        ({"week": [1, 2]}, 10, [10, 17]),
    ],
)
def test_a_row_is_the_sum_of_the_steps_that_end_at_it(times, first_step, ends):
    def ramp(slope, seed):
        return {"step": np.arange(30), "cases": slope * np.arange(30.0)}

    data = pd.DataFrame(times | {"cases": [2 * sum(range(end - 6, end + 1)) for end in ends]})
    options = {"parameters": {"slope": [0, 4]}, "method": "moments", "runs": 2, "scale": "spread"}
    config = {"calibration": options, "observation": {"period": 7, "first_step": first_step}}
    assert (
        gdn.calibrate(ramp, data, config=config, workers=1)["parameters"]["slope"]["estimate"] == 2
    )


@pytest.mark.slow
def test_labels_and_switches_are_found_through_an_emulator(tmp_path):
    data = pd.DataFrame(policies({"policy": "ban", "strict": True}, 5)).rename_axis("step")
    config = {"calibration": {"parameters": CHOICES, "budget": 1000}, "emulation.runs": 40}
    result = gdn.calibrate(policies, data, config=config, workers=1, out=tmp_path)
    policy, strict = result["parameters"].values()
    assert policy["estimate"] == "ban" and policy["chances"]["ban"] > 0.85 and policy["low"] is None
    assert strict["estimate"] == 1 and "policy ban" in repr(result)
    assert pd.read_csv(tmp_path / "posterior.csv")["policy"].mode()[0] == "ban"


def test_scenarios_keep_their_labels_when_stored(tmp_path):
    options = {"parameters": CHOICES, "steps": 3, "budget": 200, "particles": 30, "draws": 30}
    gdn.find_scenarios(
        policies,
        loss=lambda s: -s["y"][:, -1],
        config={"scenarios": options},
        workers=1,
        out=tmp_path,
    )
    assert gdn.load_scenarios(tmp_path).sample(50)["policy"].mode()[0] == "tax"


def test_a_mesa_model_is_given_the_label_and_a_config_keeps_it():
    class Taxed(mesa.Model):
        def __init__(self, policy="tax", seed=None):
            super().__init__(seed=seed)
            self.offset = OFFSETS[policy]
            for wealth in (0.5, 1.5):
                mesa.Agent(self).wealth = wealth

        def step(self):
            for agent in self.agents:
                agent.wealth += self.offset

    config = load_config(
        {"sweep": {"parameters": {"policy": "[none, tax, ban]"}, "runs": 2, "steps": 2}}
    )
    table = gdn.sweep(Taxed, config=to_dict(config, ["sweep"]), workers=1)
    last = table.query("step == 2 and statistic == 'mean wealth'")
    assert dict(zip(last["policy"], last["mean"], strict=True)) == {"none": 1, "tax": 11, "ban": -9}
