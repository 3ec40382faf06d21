"""The figures of a surrogate's report."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from abms.population import Population
from abms.schema import Schema
from gdn.evaluation.protocol import Comparison
from gdn.evaluation.rules import Curve
from gdn.report.drawing import FAINT, OURS, TRUTH, band, panels, png, whole_steps, wrapped

SIDES = {"simulator": TRUTH, "surrogate": OURS}
MAX_PANELS = 12
_CLASS_COLOURS = ("#263238", "#e53935", "#1e88e5", "#43a047", "#fdd835", "#8e24aa", "#00acc1")


@png
def forecast_bands(result: Comparison) -> Figure:
    names = list(result.series["simulator"])[:MAX_PANELS]
    figure, axes = panels(len(names), size=(4.6, 3) if len(names) < 3 else (3.3, 2.6))
    for ax, name in zip(axes, names, strict=True):
        for side, color in SIDES.items():
            runs = result.series[side][name]
            band(ax, result.first_step + np.arange(runs.shape[1]), runs, color, side)
        ax.set(title=wrapped(name), xlabel="step")
    axes[0].legend()
    return figure


@png
def snapshots(schema: Schema, shots: Mapping[str, Mapping[int, Population]], first: int) -> Figure:
    steps = list(shots["simulator"])
    figure, axes = panels(2 * len(steps), len(steps), (3.1, 3.2))
    marked = min(
        (f for f in schema.fields if f.categorical), key=lambda f: not f.static, default=None
    )
    for ax, (side, step) in zip(axes, [(s, t) for s in SIDES for t in steps], strict=True):
        state = shots[side][step]
        x, y = (state[axis][0] for axis in schema.axes[:2])
        (left, right), (bottom, top) = (schema.bounds(axis) for axis in schema.axes[:2])
        sized = np.isfinite(right - left + top - bottom)
        size = min((185 / (right - left + 1)) ** 2, 60) if sized and schema.on_grid else 8
        for code, label in enumerate(marked.categories[:7] if marked else ["agents"]):
            own = state.here[0] & (state[marked.name][0] == code if marked else True)
            look = {"marker": "s" if schema.on_grid else "o", "lw": 0, "label": f" {label}"}
            ax.scatter(x[own], y[own], size, _CLASS_COLOURS[code], **look)  # type: ignore[arg-type]
        if sized:
            margin = 0.6 * schema.on_grid
            ax.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
        ax.set(title=f"{side}, step {first + step}", xticks=[], yticks=[], aspect="equal")
        ax.spines[:].set(visible=True, color=FAINT)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


@png
def one_agent(schema: Schema, sides: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    names = list(sides["simulator"])[:MAX_PANELS]
    figure, axes = panels(len(names), size=(4.2, 2.8) if len(names) < 3 else (3.3, 2.6))
    for ax, name in zip(axes, names, strict=True):
        field = schema[name]
        both = np.concatenate([sample[name] for sample in sides.values()])
        for shift, (side, color) in zip((-0.2, 0.2), SIDES.items(), strict=True):
            values = sides[side][name]
            if field.categorical:
                labels = [*field.categories, *["absent"] * int((both < 0).any())]
                share = np.bincount(values % len(labels), minlength=len(labels)) / len(values)
                noise = 2 * np.sqrt(share * (1 - share) / len(values))
                at = np.arange(len(labels)) + shift
                ax.bar(at, share, 0.4, color=color, label=side, yerr=noise, ecolor=FAINT)
                ax.set_xticks(range(len(labels)), [wrapped(label, 12) for label in labels])
            elif len(known := both[~np.isnan(both)]):
                edges = np.histogram_bin_edges(known, 20)
                if field.kind == "integer":
                    width = np.ceil((np.ptp(known) + 1) / 20)
                    edges = np.arange(known.min() - 0.5, known.max() + width, width)
                share = np.histogram(values[~np.isnan(values)], edges)[0] / len(values)
                ax.stairs(share, edges, color=color, label=side, lw=1.5)
        ax.set(title=wrapped(f"next {name}"), ylabel="probability")
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    if axes[0].has_data():
        axes[0].legend(ncols=2, loc="upper center")
    return figure


@png
def rules(curves: Sequence[Curve]) -> Figure:
    figure, axes = panels(len(curves), size=(3.3, 2.9))
    for ax, curve in zip(axes, curves, strict=True):
        size = 8 + 50 * np.sqrt(curve.cases / curve.cases.max())
        ax.scatter(curve.x, curve.observed, size, FAINT, label="observed")
        ax.plot(curve.x, curve.predicted, ".-", color=OURS, label="surrogate")
        ax.set(title=wrapped(curve.transition), xlabel=wrapped(curve.feature), ylabel="probability")
        ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1], top=1.08 * ax.get_ylim()[1])
        if (curve.x == np.round(curve.x)).all():
            whole_steps(ax)
    axes[0].legend()
    return figure


@png
def calibration(curves: Mapping[str, np.ndarray]) -> Figure:
    names = list(curves)[:MAX_PANELS]
    figure, axes = panels(len(names), size=(3.3, 3.2))
    for ax, name in zip(axes, names, strict=True):
        predicted, observed, count = curves[name]
        ax.plot([0, 1], [0, 1], color=FAINT, lw=1)
        ax.scatter(predicted, observed, 8 + 70 * np.sqrt(count / count.max()), OURS, zorder=2)
        ax.set(title=wrapped(name), xlabel="predicted probability", ylabel="observed share")
    return figure


@png
def losses(history: Mapping[str, Sequence[float]]) -> Figure:
    figure, (ax,) = panels(1, size=(5.5, 2.8))
    for part, color in (("training", TRUTH), ("validation", OURS)):
        ax.plot(history["update"], history[part], ".-", color=color, label=part)
    ax.set(xlabel="update", ylabel="loss")
    ax.legend()
    return figure
