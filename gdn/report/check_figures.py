"""Figures of the statistics that decide a surrogate's verdict."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from abms import Schema
from gdn.evaluation.ensembles.checks import Check, prediction_band
from gdn.report.drawing import MODEL, TRUTH, panels, plot_band, png, shown_statistics, wrap_label

MAX_CHECK_PANELS = 6
SHOWN_STARTS = 4


@png
def draw_against_simulator(checks: Sequence[Check]) -> Figure:
    checks = checks[:MAX_CHECK_PANELS]
    figure, axes = panels(len(checks), size=(4.6, 3) if len(checks) < 3 else (3.3, 2.9))
    for ax, check in zip(axes, checks, strict=True):
        plot_band(ax, check.steps, check.truth[0], TRUTH, "simulator")
        plot_band(ax, check.steps, check.surrogate[0], MODEL, "surrogate")
        ax.set(title=wrap_label(check.statistic), xlabel=wrap_label(f"steps {check.setting}"))
    axes[0].legend()
    return figure


@png
def draw_against_observed(schema: Schema, checks: Sequence[Check]) -> Figure:
    """Draw a panel for each statistic, with the forecasts from the first starts side by side."""
    names = shown_statistics([check.statistic for check in checks], schema, MAX_CHECK_PANELS)
    checks = [check for check in checks if check.statistic in names]
    figure, axes = panels(len(checks), columns=2, size=(4.9, 2.6))
    for ax, check in zip(axes, checks, strict=True):
        starts = range(min(SHOWN_STARTS, len(check.truth)))
        low, high = prediction_band(check.surrogate)
        width = 1.15 * check.steps[-1]
        for start in starts:
            x = start * width + check.steps
            ax.fill_between(
                x, low[start], high[start], color=MODEL, alpha=0.2, lw=0, label="90% band"
            )
            ax.plot(
                x, check.surrogate[start].mean(axis=0), "--", color=MODEL, label="mean forecast"
            )
            shown = slice(None) if check.recorded is None else check.recorded[start]
            observed = check.truth[start, 0, shown]
            ax.plot(x[shown], observed, ".-", color=TRUTH, ms=4, label="what happened")
        ax.set_xticks(
            [start * width for start in starts], [f"start {start + 1}" for start in starts]
        )
        coverage = "" if check.coverage is None else f"\nthe band holds {check.coverage:.0%}"
        ax.set(title=wrap_label(check.statistic, 55) + coverage)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles[:3], labels[:3], loc="outside lower center", ncols=3)
    return figure
