"""The figures of a surrogate's report."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abms import Field, Schema
from gdn.evaluation.ensembles.macro import Macro
from gdn.evaluation.ensembles.micro import OneAgent
from gdn.evaluation.rules.curves import Curve
from gdn.evaluation.scores.heldout import CalibrationCurve
from gdn.report.drawing import (
    FAINT,
    MAX_PANELS,
    MODEL,
    TRUTH,
    integer_ticks,
    panels,
    plot_band,
    png,
    shown_statistics,
    wrap_label,
)
from gdn.surrogate.contents import LossHistory

SIDE_COLOURS = {"simulator": TRUTH, "surrogate": MODEL}
HISTOGRAM_BINS = 20
MAX_AXIS_CHARACTERS = 32


@png
def draw_forecast_bands(schema: Schema, macro: Macro) -> Figure:
    series = macro.series()
    names = shown_statistics(list(series["simulator"]), schema, MAX_PANELS)
    figure, axes = panels(len(names), size=(4.6, 3) if len(names) < 3 else (3.3, 2.6))
    for ax, name in zip(axes, names, strict=True):
        for side, colour in SIDE_COLOURS.items():
            runs = series[side][name]
            plot_band(ax, macro.first_step + np.arange(runs.shape[1]), runs, colour, side)
        ax.set(title=wrap_label(name), xlabel="step")
    axes[0].legend()
    return figure


@png
def draw_one_agent(schema: Schema, agent: OneAgent) -> Figure:
    names = list(agent.simulator)[:MAX_PANELS]
    figure, axes = panels(len(names), size=(4.2, 2.8) if len(names) < 3 else (3.3, 2.6))
    for ax, name in zip(axes, names, strict=True):
        samples = {"simulator": agent.simulator[name], "surrogate": agent.surrogate[name]}
        if schema[name].categorical:
            _draw_shares(ax, schema[name], samples)
        else:
            _draw_histograms(ax, schema[name], samples)
        ax.set(title=wrap_label(f"next {name}"), ylabel="probability")
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    if axes[0].has_data():
        axes[0].legend(ncols=2, loc="upper center")
    return figure


def _draw_shares(ax: Axes, field: Field, samples: Mapping[str, np.ndarray]) -> None:
    labels = list(field.categories)
    if any((values < 0).any() for values in samples.values()):
        labels.append("absent")
    for shift, (side, values) in zip((-0.2, 0.2), samples.items(), strict=True):
        share = np.bincount(values % len(labels), minlength=len(labels)) / len(values)
        noise = 2 * np.sqrt(share * (1 - share) / len(values))
        x = np.arange(len(labels)) + shift
        ax.bar(x, share, width=0.4, color=SIDE_COLOURS[side], label=side, yerr=noise, ecolor=FAINT)
    ax.set_xticks(range(len(labels)), [wrap_label(label, 12) for label in labels])


def _draw_histograms(ax: Axes, field: Field, samples: Mapping[str, np.ndarray]) -> None:
    pooled = np.concatenate(list(samples.values()))
    pooled = pooled[~np.isnan(pooled)]
    if not len(pooled):
        return
    edges = np.histogram_bin_edges(pooled, HISTOGRAM_BINS)
    if field.kind == "integer":
        width = np.ceil((np.ptp(pooled) + 1) / HISTOGRAM_BINS)
        edges = np.arange(pooled.min() - 0.5, pooled.max() + width, width)
    for side, values in samples.items():
        share = np.histogram(values[~np.isnan(values)], edges)[0] / len(values)
        ax.stairs(share, edges, color=SIDE_COLOURS[side], label=side, lw=1.5)


@png
def draw_curves(curves: Sequence[Curve]) -> Figure:
    figure, axes = panels(len(curves), size=(3.3, 2.9))
    for ax, curve in zip(axes, curves, strict=True):
        size = 8 + 50 * np.sqrt(curve.cases / curve.cases.max())
        ax.scatter(curve.x, curve.observed, s=size, c=FAINT, label="observed")
        style = "." if curve.classes else ".-"
        ax.plot(curve.x, curve.predicted, style, color=MODEL, label="surrogate")
        ax.set(title=wrap_label(curve.transition), xlabel=wrap_label(curve.feature))
        if curve.is_event:
            top = ax.get_ylim()[1]
            ax.set(ylabel="probability", ylim=(-0.03 * top, 1.08 * top))
        else:
            ax.set(ylabel="mean change")
        if curve.classes:
            _label_classes(ax, curve)
        elif (curve.x == np.round(curve.x)).all():
            integer_ticks(ax)
    axes[0].legend()
    return figure


def _label_classes(ax: Axes, curve: Curve) -> None:
    labels = [wrap_label(curve.classes[round(code)], 12) for code in curve.x]
    is_crowded = len(labels) * max(map(len, labels)) > MAX_AXIS_CHARACTERS
    ax.set_xticks(curve.x, labels, rotation=90 if is_crowded else 0)
    ax.set_xlim(curve.x[0] - 0.5, curve.x[-1] + 0.5)


@png
def draw_calibration(curves: Mapping[str, CalibrationCurve]) -> Figure:
    names = list(curves)[:MAX_PANELS]
    figure, axes = panels(len(names), size=(3.3, 3.2))
    for ax, name in zip(axes, names, strict=True):
        curve = curves[name]
        ax.plot([0, 1], [0, 1], color=FAINT, lw=1)
        size = 8 + 70 * np.sqrt(curve.events / curve.events.max())
        ax.scatter(curve.predicted, curve.observed, s=size, c=MODEL, zorder=2)
        ax.set(title=wrap_label(name), xlabel="predicted probability", ylabel="observed share")
    return figure


@png
def draw_losses(history: LossHistory) -> Figure:
    figure, (ax,) = panels(1, size=(5.5, 2.8))
    ax.plot(history.update, history.training, ".-", color=TRUTH, label="training")
    ax.plot(history.update, history.validation, ".-", color=MODEL, label="validation")
    ax.set(xlabel="update", ylabel="loss")
    ax.legend()
    return figure
