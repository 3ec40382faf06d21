"""Calibration through a surrogate, by moments and by likelihood."""

import numpy as np
import pytest
from helpers import drifters
from learning import PLAIN, from_simulator, model_of

import abms
import gdn

TRUE_PACE = 1.3
MOVE_SD = 0.2
NORMAL_95_WIDTH = 3.92


@pytest.fixture
def table():
    runs = gdn.forecast(drifters(), steps=3, runs=4, parameters={"pace": TRUE_PACE})
    return runs.drop(columns="pace")


@pytest.fixture
def direct(drifting):
    """The surrogate that is quick to run, for tests in which the head plays no part."""
    if drifting.config.model.head != "direct":
        pytest.skip("the direct head covers this")
    return drifting


@pytest.mark.slow
def test_calibration_through_a_surrogate(drifting, table):
    options = {"summaries": ["mean x"], "runs": 5, "replicates": 0, "resolution": 32}
    by_moments = gdn.calibrate(drifting, table, config={"calibration": options}, workers=1)
    assert by_moments["parameters"]["pace"]["estimate"] == pytest.approx(TRUE_PACE, abs=0.3)

    if drifting.config.model.head == "direct":  # The only head with a likelihood.
        by_likelihood = gdn.calibrate(drifting, table, config={"calibration.method": "likelihood"})
        pace = by_likelihood["parameters"]["pace"]
        # The moves are a normal sample whose mean is the pace.
        moves = table.groupby(["run", "agent"])["x"].diff()[table["coin"] == "heads"]
        expected_width = NORMAL_95_WIDTH * MOVE_SD / len(moves) ** 0.5
        assert pace["estimate"] == pytest.approx(moves.mean(), abs=0.04)
        assert pace["high"] - pace["low"] == pytest.approx(expected_width, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_a_fit_through_a_surrogate_is_judged(direct, table, method, monkeypatch):
    monkeypatch.setattr(direct, "metrics", {"verdict": {"passed": True}})
    options = {"summaries": ["mean x"], "runs": 20, "replicates": 0, "resolution": 16}
    config = {"calibration": {"method": method, **options}}
    assert gdn.calibrate(direct, table, config=config, workers=1)["verdict"]["passed"]

    zigzag = table.assign(x=table["x"] + table["step"] % 2)
    verdict = gdn.calibrate(direct, zigzag, config=config, workers=1)["verdict"]
    assert not verdict["passed"] and "'mean x'" in verdict["reasons"][0]


@pytest.mark.slow
@pytest.mark.parametrize("passed", [True, False])
def test_a_surrogates_bad_verdict_is_repeated(direct, table, passed, monkeypatch):
    text = "Its forecasts are off."
    monkeypatch.setattr(direct, "metrics", {"verdict": {"passed": passed, "text": text}})
    config = {
        "calibration": {"summaries": ["mean x"], "runs": 20, "replicates": 2, "resolution": 4},
        "diagnosis": {"data_sets": 2, "groups": 2, "steps": [2, 2], "repeats": 2},
        "scenarios": {"steps": 1, "particles": 10, "budget": 20, "draws": 10, "threshold": 1},
    }
    results = [
        gdn.calibrate(direct, table[table["step"] < 2], config=config, workers=1),
        gdn.diagnose(direct, config=config, workers=1),
        gdn.find_scenarios(
            direct, loss=lambda series: 0 * series["mean x"][:, 0], config=config, workers=1
        ).summary,
    ]
    for result in results:
        assert any(text in warning for warning in result["warnings"]) != passed
        assert any(text in reason for reason in result["verdict"]["reasons"]) != passed
    assert results[-1]["verdict"]["passed"] == passed


@pytest.mark.slow
def test_runs_follow_the_given_inputs_of_the_data():
    """Savings are the subsidy times `rate`, and the subsidy starts at 0."""

    def step(state, rng, rate):
        subsidy = rng.random()
        return {"subsidy": subsidy, "savings": rate * subsidy + rng.normal(0, 0.1, 10)}

    fields = [abms.Field("savings", "real"), abms.Field("subsidy", "real", world=True, given=True)]
    savers = model_of(
        fields, lambda rng: {"savings": np.zeros(10), "subsidy": 0}, step, parameters={"rate": 1.4}
    )
    model = from_simulator(savers, **PLAIN, **{"ramification.box": {"rate": [0, 2]}})
    table = gdn.forecast(savers, runs=4, steps=5)
    config = {
        "calibration": {"runs": 5, "replicates": 4, "resolution": 64, "summaries": ["mean savings"]}
    }
    result = gdn.calibrate(model, table, config=config, workers=1)
    assert result["parameters"]["rate"]["estimate"] == pytest.approx(1.4, abs=0.15)
