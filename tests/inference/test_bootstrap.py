"""Bootstrap intervals, against answers known in closed form."""

import numpy as np
import pandas as pd
import pytest
from calibration_helpers import calibrate, normal_table
from helpers import Normal

import gdn
from gdn.config.box import Box
from gdn.inference.calibration.intervals import bootstrap_bounds


@pytest.mark.parametrize("kind", ["percentile", "basic"])
def test_the_mean_of_a_normal_sample(kind):
    table = normal_table()
    sample_mean = table["value"].mean()
    standard_error = table.groupby("run")["value"].mean().sem()

    mean = calibrate(table, replicates=600, interval=kind)["parameters"]["mean"]
    expected = {"estimate": 0, "low": -1.96, "high": 1.96, "at_least": -1.645, "at_most": 1.645}
    z_scores = {key: (mean[key] - sample_mean) / standard_error for key in expected}
    assert z_scores == pytest.approx(expected, abs=0.35)
    assert mean["search_range"] == [0, 2]


def test_blocks_are_resampled_whole():
    """Nine copies of a group say no more than one, so the interval is √9 times as wide."""
    sites = 40
    table = normal_table(groups=sites, steps=1)
    copies = pd.concat(
        [table.assign(run=table["run"] + sites * copy, site=table["run"]) for copy in range(9)]
    )

    def interval_width(block):
        config = {"calibration": {"parameters": {"mean": [0, 2]}, "runs": 20}, "table.block": block}
        mean = gdn.calibrate(Normal(), copies, config=config, workers=1)["parameters"]["mean"]
        return mean["high"] - mean["low"]

    assert interval_width(block="site") / interval_width(block=None) == pytest.approx(3, rel=0.25)


def test_the_papers_order_statistics():
    """Of 200 sorted errors, Zosh et al. take the 6th and the 195th, or the 11th for one side."""
    estimate = 50.0
    replicates = np.arange(200.0, 0, -1)
    bounds = bootstrap_bounds(
        "basic",
        estimate=np.array([estimate]),
        replicates=replicates[:, None],
        level=0.95,
        box=Box.of({"a": (-500, 500)}),
    )
    error_of_rank = dict(enumerate(np.sort(estimate - replicates), start=1))
    assert bounds.low[0] == estimate + error_of_rank[6]
    assert bounds.high[0] == estimate + error_of_rank[195]
    assert bounds.at_least[0] == estimate + error_of_rank[11]
