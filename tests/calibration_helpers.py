"""Tables drawn from `helpers.Normal`, and a short way to calibrate on them."""

from helpers import Normal

import gdn


def normal_table(groups=80, steps=2, **parameters):
    """One value per group and step, with no column that gives away the true `parameters`."""
    table = gdn.forecast(Normal(), steps=steps - 1, runs=groups, seed=1, parameters=parameters)
    return table.drop(columns=list(parameters))


def calibrate(table, *, model=None, out=None, workers=1, summaries=None, **options):
    """Estimate the mean, with no bootstrap, unless the calibration `options` say otherwise."""
    defaults = {"parameters": {"mean": [0, 2]}, "runs": 100, "replicates": 0, "resolution": 512}
    return gdn.calibrate(
        model or Normal(),
        table,
        config={"calibration": defaults | options},
        out=out,
        workers=workers,
        summaries=summaries,
    )
