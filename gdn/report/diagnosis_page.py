"""The report of `gdn diagnose`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.inference.calibration.diagnosis import IDENTIFIED_BELOW, WEAKLY_IDENTIFIED_BELOW
from gdn.inference.calibration.diagnosis_result import Diagnosis
from gdn.report.drawing import FAINT, MODEL, TRUTH, panels, png, wrap_label
from gdn.report.page import Page, Section, config_section, span, table_of

PANELS_PER_ROW = 2
PANEL_WIDTH_INCHES = 4.8
HISTOGRAM_BINS = 20

DOT_JITTER = 0.25
"""How far dots stray above and below their row, so that equal values do not hide each other."""


def diagnosis_page(diagnosis: Diagnosis, config: Config) -> Page:
    sections = [
        _summary_section(diagnosis),
        Section(
            "Accuracy, precision and coverage",
            "Each data set's estimate and interval. Orange ones miss the truth, the dark line.",
            image=_draw_intervals(diagnosis),
        ),
        Section(
            "Bias",
            "The estimates of all data sets, with the truth (dark) and their mean (orange).",
            image=_draw_bias(diagnosis),
        ),
        _noise_section(diagnosis),
        config_section(config, ("simulator", "calibration", "diagnosis")),
    ]
    return Page.of("Monte Carlo checks of the estimator", diagnosis.verdict, sections)


def _summary_section(diagnosis: Diagnosis) -> Section:
    text = (
        f"From {diagnosis.data_sets} simulated data sets of {diagnosis.groups} groups, each with "
        f"{diagnosis.replicates} bootstrap replicates. A parameter counts as identified if its "
        f"interval, and 3.92 times its RMSE, span less than {IDENTIFIED_BELOW:.0%} of the search "
        f"range; weakly, below {WEAKLY_IDENTIFIED_BELOW:.0%}."
    )
    rows = [
        {
            "parameter": name,
            "truth": parameter.truth,
            "search range": span(*parameter.search_range),
            "RMSE": parameter.accuracy.rmse,
            "interval width": parameter.precision.median_width,
            "bias": parameter.bias.mean,
            "coverage: percentile": f"{parameter.coverage['percentile']:.0%}",
            "basic": f"{parameter.coverage['basic']:.0%}",
        }
        for name, parameter in diagnosis.parameters.items()
    ]
    return Section("Summary", text, table=table_of(rows))


def _noise_section(diagnosis: Diagnosis) -> Section:
    header = ["parameter", "sampling sd", "search sd", "search's share of variance"]
    rows = []
    for name, parameter in diagnosis.parameters.items():
        noise = parameter.imprecision
        rows.append([name, noise.sampling_sd, noise.search_sd, noise.search_share])
    return Section(
        "Sampling noise against search noise",
        "The first data set, fitted to resampled blocks, and fitted again as it is "
        "with new random numbers.",
        table=[header, *rows],
        image=_draw_noise(diagnosis),
    )


def _panel_per_parameter(diagnosis: Diagnosis, *, height: float) -> tuple[Figure, list[Axes]]:
    size = (PANEL_WIDTH_INCHES, height)
    return panels(len(diagnosis.parameters), columns=PANELS_PER_ROW, size=size)


@png
def _draw_intervals(diagnosis: Diagnosis) -> Figure:
    """Each data set's estimate and interval, from the lowest estimate to the highest."""
    estimates = diagnosis.fits.estimates
    intervals = diagnosis.fits.intervals[diagnosis.interval]
    figure, axes = _panel_per_parameter(diagnosis, height=3)
    for i, (name, parameter) in enumerate(diagnosis.parameters.items()):
        order = np.argsort(estimates[:, i])
        low = intervals.low[order, i]
        high = intervals.high[order, i]
        holds_truth = (low <= parameter.truth) & (parameter.truth <= high)
        colors = np.where(holds_truth, FAINT, MODEL).tolist()
        ax = axes[i]
        ax.vlines(range(len(order)), low, high, colors=colors)
        ax.plot(estimates[order, i], ".", color=TRUTH, ms=3)
        ax.axhline(parameter.truth, color=TRUTH, lw=1)
        ax.set(title=wrap_label(name), xlabel="data sets, by estimate", ylim=parameter.search_range)
    return figure


@png
def _draw_bias(diagnosis: Diagnosis) -> Figure:
    """A histogram of the data sets' estimates, with the truth and their mean."""
    figure, axes = _panel_per_parameter(diagnosis, height=2.5)
    for i, (name, parameter) in enumerate(diagnosis.parameters.items()):
        estimates = diagnosis.fits.estimates[:, i]
        ax = axes[i]
        ax.hist(estimates, bins=HISTOGRAM_BINS, color=FAINT)
        ax.axvline(parameter.truth, color=TRUTH)
        ax.axvline(estimates.mean(), color=MODEL)
        ax.set(xlabel=wrap_label(name), ylabel="data sets")
    return figure


@png
def _draw_noise(diagnosis: Diagnosis) -> Figure:
    """The first data set's estimates: a row of its repeats, and a row of its resamples."""
    figure, axes = _panel_per_parameter(diagnosis, height=1.8)
    for i, name in enumerate(diagnosis.parameters):
        ax = axes[i]
        _row_of_dots(ax, diagnosis.fits.repeats[:, i], row=0, color=MODEL)
        _row_of_dots(ax, diagnosis.fits.replicates[:, i], row=1, color=FAINT)
        ax.set_yticks([0, 1], ["same data", "resampled"])
        ax.set(xlabel=wrap_label(name))
    return figure


def _row_of_dots(ax: Axes, values: np.ndarray, *, row: int, color: str) -> None:
    heights = row + np.linspace(-DOT_JITTER, DOT_JITTER, len(values))
    ax.plot(values, heights, ".", color=color, ms=4)
