"""Figures of tables with a row for each step and statistic: `mean`, `low` and `high`."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from gdn.report.drawing import MAX_PANELS, MODEL, TRUTH, figure_legend, integer_ticks, step_panels

FORECAST_COLOUR = "#1c7ed6"


def band_panels(
    bands: pd.DataFrame, names: Sequence[str], *, label: str, forecast: pd.DataFrame | None = None
) -> Figure:
    """A panel for each statistic, with dots for what was `observed`, and any `forecast`."""
    names = names[:MAX_PANELS]
    figure, axes = step_panels(names)
    for panel, name in zip(axes, names, strict=True):
        rows = bands[bands["statistic"] == name]
        _draw_band(panel, rows, color=MODEL, label=label)
        if forecast is not None and len(ahead := forecast[forecast["statistic"] == name]):
            _draw_band(
                panel, pd.concat([rows.tail(1), ahead]), color=FORECAST_COLOUR, label="forecast"
            )
        if "observed" in rows and rows["observed"].notna().any():
            panel.scatter(rows["step"], rows["observed"], s=12, c=TRUTH, label="observed", zorder=3)
        set_step_ticks(panel, rows["step"])
    figure_legend(figure, columns=3)
    return figure


def first_run(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows of the first run, whose labels are in the columns before `step`."""
    labels = frame.iloc[:, : frame.columns.get_loc("step")]
    return frame[(labels == labels.iloc[0]).all(axis=1)] if len(frame) else frame


def set_step_ticks(panel: Axes, steps: pd.Series) -> None:
    if steps.dtype.kind == "M":
        panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        integer_ticks(panel)


def _draw_band(panel: Axes, rows: pd.DataFrame, *, color: str, label: str) -> None:
    panel.fill_between(rows["step"], rows["low"], rows["high"], color=color, alpha=0.2, lw=0)
    panel.plot(rows["step"], rows["mean"], color=color, label=label)
