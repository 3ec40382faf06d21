"""The figures in the report of `gdn assimilate`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.inference.housing.assimilation import Assimilation
from gdn.inference.housing.loss_surface import ResidentGroup, loss_surface
from gdn.inference.housing.outlook import INFERRED
from gdn.report.drawing import (
    FAINT,
    MODEL,
    TRUTH,
    figure_legend,
    panels,
    plot_band,
    png,
    wrap_label,
)

SHOWN_NEIGHBOURHOODS = 5
SHOWN_CLASSES = 10
METHOD_COLOURS = (MODEL, "C0", "C2", "C4", FAINT)
"""The colours of the forecast from the inferred state, and then of the four baselines."""


@png
def series_figure(assimilation: Assimilation) -> Figure:
    """Price on the left and deals on the right: observed, fitted and forecast."""
    figure, rows = _neighbourhood_rows(assimilation, left="price", right="deals")
    for neighbourhood, (price_ax, deals_ax) in enumerate(rows):
        _plot_series(price_ax, assimilation, "price", neighbourhood)
        _plot_series(deals_ax, assimilation, "deals", neighbourhood)
    figure_legend(figure, columns=7, above=True)
    return figure


def _plot_series(ax: Axes, assimilation: Assimilation, name: str, neighbourhood: int) -> None:
    """Plot one neighbourhood's "price" or "deals": observed, fitted and forecast."""
    observed = getattr(assimilation.observations, name)[:, neighbourhood]
    fitted = getattr(assimilation.paths, name)[..., neighbourhood]
    forecasts = {
        method: getattr(forecast, name)[..., neighbourhood]
        for method, forecast in assimilation.forecasts.items()
    }
    first_step = 1 if name == "deals" else 0  # The starting state has no deals.
    fitted_steps = fitted.shape[1]
    end = fitted_steps + forecasts[INFERRED].shape[1]
    observed_steps = np.arange(first_step, min(end, len(observed)))
    ax.plot(observed_steps, observed[observed_steps], ".", color=TRUTH, label="observed", zorder=3)
    ax.plot(np.arange(1, fitted_steps), fitted[:, 1:].mean(axis=0), color=MODEL, label="fitted")
    future_steps = np.arange(fitted_steps, end)
    for (method, runs), color in zip(forecasts.items(), METHOD_COLOURS, strict=True):
        if method == INFERRED:
            plot_band(ax, future_steps, runs, color, method)
        else:
            ax.plot(future_steps, runs.mean(axis=0), color=color, lw=0.9, label=method)
    ax.axvline(fitted_steps - 0.5, color=FAINT, ls=":")


@png
def composition_figure(assimilation: Assimilation) -> Figure:
    """Residents on the left and buyers on the right, by income class."""
    paths = assimilation.paths
    incomes = assimilation.city.incomes
    figure, rows = _neighbourhood_rows(assimilation, left="residents", right="buyers")
    for neighbourhood, (residents_ax, buyers_ax) in enumerate(rows):
        _plot_classes(residents_ax, paths.residents[:, :, neighbourhood], incomes, first_step=0)
        # The starting state has no buyers.
        _plot_classes(buyers_ax, paths.buyers[:, :, neighbourhood], incomes, first_step=1)
    figure_legend(figure, columns=5, above=True)
    return figure


def _plot_classes(ax: Axes, counts: np.ndarray, incomes: list[float], first_step: int) -> None:
    """Each class's mean and interval, from `counts`, `(draws, steps, classes)`."""
    steps = np.arange(first_step, counts.shape[1])
    for income_class, income in enumerate(incomes[:SHOWN_CLASSES]):
        draws = counts[:, first_step:, income_class]
        plot_band(ax, steps, draws, f"C{income_class}", f"income {income:g}")


@png
def loss_figure(assimilation: Assimilation) -> Figure:
    """The loss over the first neighbourhood's richest residents, and one other group.

    The other group is the second neighbourhood's richest. With three classes or more, a second
    panel uses the first neighbourhood's second richest. The city needs two neighbourhoods and
    two classes.
    """
    city = assimilation.city
    richest = len(city.incomes) - 1
    x_group = ResidentGroup(neighbourhood=0, income_class=richest)
    y_groups = [ResidentGroup(neighbourhood=1, income_class=richest)]
    if len(city.incomes) > 2:
        y_groups.append(ResidentGroup(neighbourhood=0, income_class=richest - 1))

    titles = _neighbourhood_titles(assimilation)
    estimate = assimilation.paths.mean_first_residents

    def label(group: ResidentGroup) -> str:
        return f"residents_{group.income_class}, {titles[group.neighbourhood]}"

    figure, axes = panels(len(y_groups), size=(4.9, 3.8))
    for ax, y_group in zip(axes, y_groups, strict=True):
        loss = loss_surface(assimilation, x_group, y_group)
        image = ax.imshow(
            np.log10(1 + loss - np.nanmin(loss)),
            origin="lower",
            extent=(0, city.homes, 0, city.homes),
            cmap="viridis_r",
        )
        figure.colorbar(image, label="log10(1 + loss above the least)")
        ax.plot(
            estimate[x_group],
            estimate[y_group],
            "*",
            color=MODEL,
            ms=14,
            mec="white",
            clip_on=False,
        )
        ax.set(xlabel=label(x_group), ylabel=label(y_group))
    return figure


def _neighbourhood_titles(assimilation: Assimilation) -> list[str]:
    ids = assimilation.neighbourhood_ids[:SHOWN_NEIGHBOURHOODS]
    return [wrap_label(f"neighbourhood {neighbourhood}", width=24) for neighbourhood in ids]


def _neighbourhood_rows(
    assimilation: Assimilation, left: str, right: str
) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    """A figure with two panels for each neighbourhood shown, whose y axes have these labels."""
    titles = _neighbourhood_titles(assimilation)
    figure, axes = panels(2 * len(titles), columns=2, size=(4.9, 2))
    rows = list(zip(axes[::2], axes[1::2], strict=True))
    for title, (left_ax, right_ax) in zip(titles, rows, strict=True):
        left_ax.set(title=title, ylabel=left)
        right_ax.set(title=title, ylabel=right)
    for ax in rows[-1]:
        ax.set(xlabel="steps from the first")
    return figure, rows
