"""The style and the helpers that all figures share."""

import functools
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from abms import Schema

TRUTH = "#37474f"
"""The colour of the simulator or the data: dark grey."""
MODEL = "#e8590c"
"""The colour of the surrogate or the fitted model: orange."""
FAINT = "#90a4ae"
"""The colour of baselines and guides: light grey."""
MAX_PANELS = 12
_STYLE = {
    "text.parse_math": False,  # A label with $ signs is text.
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
P = ParamSpec("P")
R = TypeVar("R")


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Let a function draw in the shared style."""

    @functools.wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")
            return draw(*args, **kwargs)

    return in_style


def png(draw: Callable[P, Figure]) -> Callable[P, bytes]:
    """Turn a function that draws a figure into one that returns it as a PNG."""

    @styled
    @functools.wraps(draw)
    def rendered(*args: P.args, **kwargs: P.kwargs) -> bytes:
        return _as_png(draw(*args, **kwargs))

    return rendered


def _as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


class _NotebookFigure(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return _as_png(self)


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.3, 2.6)
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _NotebookFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def step_panels(
    titles: Sequence[str], *, xlabel: str = "step", height: float = 2.6
) -> tuple[Figure, list[Axes]]:
    """A panel over the steps for each title. One or two are drawn larger, and ignore `height`."""
    figure, axes = panels(len(titles), size=(4.8, 3) if len(titles) < 3 else (3.3, height))
    for ax, title in zip(axes, titles, strict=True):
        ax.set(title=wrap_label(title), xlabel=xlabel)
        integer_ticks(ax)
    return figure, axes


def shown_statistics(names: Sequence[str], schema: Schema, limit: int) -> list[str]:
    """Return the first `limit` names, with up to half of the places kept for world fields."""
    world_names = {field.name for field in schema.world} | {
        f"{field.name} = {label}" for field in schema.world for label in field.categories
    }
    reserved = [name for name in names if name in world_names][: limit // 2]
    others = [name for name in names if name not in reserved][: limit - len(reserved)]
    return [name for name in names if name in reserved + others]


def wrap_label(text: object, width: int = 38) -> str:
    return textwrap.fill(str(text), width, max_lines=3)


def figure_legend(figure: Figure, *, columns: int, above: bool = False) -> None:
    """Put the first panel's legend below all the panels, or `above` them."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center" if above else "outside lower center",
        ncols=columns,
    )


def plot_band(axes: Axes, x: np.ndarray, runs: np.ndarray, color: str, label: str) -> None:
    """Plot the mean of `(runs, steps)`, and the band that holds 90% of the runs."""
    axes.fill_between(x, *np.quantile(runs, [0.05, 0.95], axis=0), color=color, alpha=0.2, lw=0)
    axes.plot(x, runs.mean(axis=0), color=color, label=label, ls="--" if color == MODEL else "-")
    integer_ticks(axes)


def integer_ticks(axes: Axes) -> None:
    """Put the ticks of the x axis at integers."""
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis with plain numbers, since the shared style does not render formulas."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(LogFormatter())
