"""`gdn.plot_forecast`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from abms import Simulator
from abms.errors import require, unknown
from gdn.api.forecast import forecast
from gdn.report.bands import band_panels, first_run
from gdn.report.drawing import styled

_COLUMNS = ("step", "statistic", "mean", "low", "high")


def plot_forecast(
    model: Simulator | pd.DataFrame, *, statistics: Sequence[str] | None = None, **options: Any
) -> Figure:
    """A matplotlib figure of each statistic's mean and 90% band over time.

    model: what to forecast with, as `gdn.forecast` does with these `options`. Or a table of bands,
        from `gdn.forecast(summary=True)` or `gdn.assimilate`.
    statistics: the statistics to show; by default the first twelve.
    """
    if isinstance(model, pd.DataFrame):
        is_of_bands = set(_COLUMNS) <= set(model.columns) and not options
        require(is_of_bands, "Give a model, or just the table from gdn.forecast(summary=True).")
        bands, label = first_run(model), "mean and band"
    else:
        bands, label = forecast(model, summary=True, **options), "mean and 90% band"
    available = list(bands["statistic"].unique())
    names = [statistics] if isinstance(statistics, str) else list(statistics or available)
    for name in set(names) - set(available):
        raise unknown("statistic", name, available)
    ahead = bands.attrs.get("forecast")
    future = first_run(pd.DataFrame(ahead)) if ahead else None
    return styled(band_panels)(bands, names, label=label, forecast=future)
