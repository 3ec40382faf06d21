"""Calibration through a surrogate, by moments and by likelihood."""

import pytest
from helpers import drifters

import gdn

TRUE_PACE = 1.3
MOVE_SD = 0.2
NORMAL_95_WIDTH = 3.92


@pytest.fixture
def table():
    runs = gdn.forecast(drifters(), steps=3, runs=4, parameters={"pace": TRUE_PACE})
    return runs.drop(columns="pace")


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
