"""The zoo's measure tells a true ensemble from a wrong one. Nothing is trained here."""

import numpy as np
import pytest

from benchmarks.zoo.judge import TEST_RUNS, continued, new_runs, recorded
from benchmarks.zoo.measure import compare, gap, spread
from benchmarks.zoo.models import MODELS
from benchmarks.zoo.models.populations import Exchange
from benchmarks.zoo.models.world import Herd


class Optimists(Herd):
    """A tenth of the agents invest in each step, whatever the news."""

    def step(self, state, rng):
        return {"invested": super().step(state, rng)["invested"] | (rng.random(self.agents) < 0.1)}


class TwoHerds(Herd):
    """Each half gets its own news, so the mean is about right but runs vary too little."""

    def step(self, state, rng):
        one, other = super().step(state, rng), super().step(state, rng)
        return {
            "invested": np.where(np.arange(self.agents) % 2, one["invested"], other["invested"])
        }


class Forgers(Exchange):
    """One agent gains a coin from nowhere in each step."""

    def step(self, state, rng):
        after = super().step(state, rng)
        after["coins"][0] += 1
        return after


def checks_of(forecaster, model, rng, runs=TEST_RUNS):
    pasts = new_runs(model, runs, model.history, rng)
    forecast, truth = (recorded(model, continued(each, pasts, rng)) for each in (forecaster, model))
    return compare(model, forecast, truth=truth, second_truth=truth)


def test_gap_and_spread_are_in_true_standard_deviations(rng):
    truth = rng.normal(0, 3, (4000, 2))
    assert gap(rng.permutation(truth) + 6, truth) == pytest.approx(2, rel=0.05)
    assert spread(truth / 2, truth) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("forecaster", "passes"),
    [
        pytest.param(Herd(), True, id="a second true ensemble"),
        pytest.param(Optimists(), False, id="a wrong mean"),
        pytest.param(TwoHerds(), False, id="too little spread"),
    ],
)
def test_only_a_true_ensemble_passes(forecaster, passes, rng):
    assert checks_of(forecaster, Herd(), rng)["invested"].passed == passes


@pytest.mark.parametrize(("forecaster", "passes"), [(Exchange(), True), (Forgers(), False)])
def test_a_conserved_total_must_not_move(forecaster, passes, rng):
    assert checks_of(forecaster, Exchange(), rng, runs=4)["total"].passed == passes


@pytest.mark.parametrize("name", MODELS)
def test_a_model_fails_a_forecast_in_which_nothing_changes(name, rng):
    model = MODELS[name]
    pasts = new_runs(model, 4, model.history, rng)
    truth = recorded(model, continued(model, pasts, rng))
    frozen = [[run[0]] * len(run) for run in truth]

    def passes(forecast):
        checks = compare(model, forecast, truth=truth, second_truth=truth)
        return all(check.passed for check in checks.values())

    assert passes(truth) and not passes(frozen)
