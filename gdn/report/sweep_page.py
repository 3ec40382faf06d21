"""The figure and the report of `gdn sweep`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.inference.sweep import Sweep
from gdn.report.drawing import MAX_PANELS, MODEL, TRUTH, figure_legend, panels, png, wrap_label
from gdn.report.emulation_section import closing_sections
from gdn.report.page import Page, Section

MAX_DOTS = 400
MAX_CURVES = 3
"""Of two parameters, the second also gets a curve with its bands at up to so many values."""


def sweep_page(result: Sweep, figure: bytes, config: Config) -> Page:
    level, step = f"{config.sweep.level:.0%}", result.table["step"].max()
    text = (
        f"At step {step}. The light band holds {level} of the runs, and the dark one is the "
        f"{level} interval of their mean. Other parameters keep their defaults, and sweep.csv has "
        "the earlier steps too."
    )
    closing = closing_sections(result.emulation, config, ("simulator", "sweep"))
    return Page.of("Sweep", result.verdict, [Section("The sweep", text, image=figure), *closing])


@png
def sweep_figure(result: Sweep) -> Figure:
    """Each statistic's bands at the last step; with two parameters, also a map of its mean."""
    names, box = result.statistics[:MAX_PANELS], result.box
    last = result.table[result.table["step"] == result.table["step"].max()]
    for name, labels in box.choices.items():  # A switch is drawn as two labels.
        last = last.assign(**{name: last[name].replace(dict(enumerate(map(str, labels))))})
    real = np.random.default_rng(0).permutation(len(result.real_points))[:MAX_DOTS]
    points, values = result.real_points[real], result.real_values[real]
    along = sorted(box.names, key=box.choices.__contains__)  # A number suits the x axis best.
    has_two = len(box.names) == 2
    figure, axes = panels(
        len(names) * len(box.names),
        columns=2 if has_two else 3,
        size=(4.8, 3.2) if has_two or len(names) < 3 else (3.3, 2.8),
    )
    for column, name in enumerate(names):
        rows = last[last["statistic"] == name]
        panel = axes[column * len(box.names)]
        if has_two:
            _draw_curves(panel, rows, *along)
            _draw_map(axes[2 * column + 1], rows, result, points, values[:, column])
        else:
            _draw_bands(panel, rows, box.names[0], color=MODEL, label="mean")
            if len(points):
                dots = (points[:, 0], values[:, column])
                panel.scatter(*dots, s=10, c=TRUTH, lw=0, alpha=0.7, label="a real run", zorder=3)
        panel.set(
            title=wrap_label(f"{name}, at step {last['step'].max()}"), xlabel=wrap_label(along[0])
        )
    if not has_two:
        figure_legend(figure, columns=2 * min(len(names), 2))
    return figure


def _draw_bands(panel: Axes, rows: pd.DataFrame, x: str, *, color: str, label: str) -> None:
    for low, high, alpha, about in (
        ("low", "high", 0.15, "band of the runs"),
        ("mean_low", "mean_high", 0.35, "interval of the mean"),
    ):
        style = {"color": color, "alpha": alpha, "label": about if label == "mean" else None}
        if pd.api.types.is_numeric_dtype(rows[x]):
            panel.fill_between(rows[x], rows[low], rows[high], lw=0, **style)  # type: ignore[arg-type]
        else:
            panel.vlines(rows[x], rows[low], rows[high], lw=14, **style)  # type: ignore[arg-type]
            panel.margins(x=0.2)
    line = "-" if pd.api.types.is_numeric_dtype(rows[x]) else "_"
    panel.plot(rows[x], rows["mean"], line, color=color, ms=14, label=label)


def _draw_curves(panel: Axes, rows: pd.DataFrame, x: str, other: str) -> None:
    values = rows[other].unique()
    chosen = np.unique(np.linspace(0, len(values) - 1, min(MAX_CURVES, len(values))).round())
    for number, value in enumerate(values[chosen.astype(int)]):
        label = value if isinstance(value, str) else f"{value:.3g}"
        _draw_bands(panel, rows[rows[other] == value], x, color=f"C{number}", label=f" {label}")
    panel.legend(title=wrap_label(other, 24))


def _draw_map(
    panel: Axes, rows: pd.DataFrame, result: Sweep, points: np.ndarray, values: np.ndarray
) -> None:
    """The real runs are dots in the same colours."""
    x, y = (rows[name].unique() for name in result.box.names)
    at_x, at_y = (np.arange(len(each)) if isinstance(each[0], str) else each for each in (x, y))
    mesh = panel.pcolormesh(at_x, at_y, rows["mean"].to_numpy().reshape(len(x), len(y)).T)
    if result.emulation:  # Otherwise the real runs lie on the grid.
        colours = mesh.to_rgba(values)
        panel.scatter(points[:, 0], points[:, 1], c=colours, s=28, edgecolors="white", lw=0.8)
    for axis, at, labels in ((panel.xaxis, at_x, x), (panel.yaxis, at_y, y)):
        if isinstance(labels[0], str):
            axis.set_ticks(at, [wrap_label(each, 14) for each in labels])
    names = [wrap_label(name) for name in result.box.names]
    title = "its mean, and the real runs" if result.emulation else "its mean"
    panel.set(title=title, xlabel=names[0], ylabel=names[1])
    panel.figure.colorbar(mesh, ax=panel)
