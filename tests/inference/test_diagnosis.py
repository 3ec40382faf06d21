"""The Monte Carlo checks, on a model with one parameter that matters and one that does not."""

import pytest
from helpers import Normal

import gdn


@pytest.mark.slow
def test_diagnosis_tells_what_is_identified(tmp_path):
    config = {
        "calibration": {
            "parameters": {"mean": [0, 2], "idle": [0, 1]},
            "runs": 50,
            "replicates": 40,
            "resolution": 64,
        },
        "diagnosis": {"data_sets": 40, "groups": 50, "steps": [2, 2]},
    }
    result = gdn.diagnose(Normal(), config=config, out=tmp_path, workers=1)
    mean, idle = result["parameters"].values()

    assert mean["verdict"] == "identified"
    # A data set has 100 draws with an sd of 1.
    assert mean["accuracy"]["rmse"] == pytest.approx(0.1, rel=0.3)
    assert abs(mean["bias"]["mean"]) < 0.05
    assert mean["coverage"]["percentile"] >= 0.8
    assert mean["imprecision"]["search_share"] < 0.1

    assert idle["verdict"] == "not identified"
    assert "idle is not identified" in (tmp_path / "report.html").read_text()
    assert not result["verdict"]["passed"]
    assert result["verdict"]["reasons"][0] == "idle is not identified."


@pytest.mark.parametrize(("runs", "passed"), [(50, True), (1, False)])
def test_a_noisy_search_is_in_the_printed_verdict(runs, passed, capsys):
    # With one run per group, the search's noise is as large as the data's.
    config = {
        "calibration": {"parameters": {"mean": [-1, 3]}, "runs": runs, "replicates": 30},
        "diagnosis": {"data_sets": 4, "groups": 50, "steps": [1, 1], "repeats": 10},
    }
    verdict = gdn.diagnose(Normal(), config=config, workers=1)["verdict"]
    assert verdict["passed"] == passed
    assert ("raise calibration.runs" in capsys.readouterr().out) != passed
