"""The figures in the report of `gdn assimilate`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.inference.housing.assimilation import Assimilation
from gdn.inference.housing.frames import INTERVAL
from gdn.inference.housing.loss_surface import Group, loss_surface
from gdn.inference.housing.outlook import INFERRED
from gdn.report.drawing import FAINT, OURS, TRUTH, band, panels, png, whole_steps, wrapped

SHOWN_NEIGHBOURHOODS = 5
SHOWN_CLASSES = 10
FORECAST_COLORS = (OURS, "C0", "C2", "C4", FAINT)
"""For the forecast from the inferred state, and then for the four baselines."""


@png
def series_figure(assimilation: Assimilation) -> Figure:
    """Price on the left and deals on the right: observed, fitted and forecast."""
    observed = assimilation.observations
    paths = assimilation.paths
    forecasts = assimilation.forecasts
    figure, rows = _neighbourhood_rows(assimilation, left="price", right="deals")
    for place, (price_ax, deals_ax) in enumerate(rows):
        _plot_series(
            price_ax,
            observed=observed.price[:, place],
            fitted=paths.price[..., place],
            forecasts={method: runs.price[..., place] for method, runs in forecasts.items()},
            first_step=0,
        )
        _plot_series(
            deals_ax,
            observed=observed.deals[:, place],
            fitted=paths.deals[..., place],
            forecasts={method: runs.deals[..., place] for method, runs in forecasts.items()},
            first_step=1,  # The starting state has no deals.
        )
    _add_legend(figure, columns=7)
    return figure


def _plot_series(
    ax: Axes,
    *,
    observed: np.ndarray,
    fitted: np.ndarray,
    forecasts: dict[str, np.ndarray],
    first_step: int,
) -> None:
    """One series of one neighbourhood.

    Args:
        observed: `(steps,)`, shown from `first_step` to the end of the forecasts.
        fitted: `(draws, fitted steps)`.
        forecasts: by method, each `(runs, horizon)`.
    """
    fitted_steps = fitted.shape[1]
    end = fitted_steps + forecasts[INFERRED].shape[1]
    observed_steps = np.arange(first_step, min(end, len(observed)))
    ax.plot(observed_steps, observed[observed_steps], ".", color=TRUTH, label="observed", zorder=3)
    ax.plot(np.arange(1, fitted_steps), fitted[:, 1:].mean(axis=0), color=OURS, label="fitted")
    future_steps = np.arange(fitted_steps, end)
    for (method, runs), color in zip(forecasts.items(), FORECAST_COLORS, strict=True):
        if method == INFERRED:
            band(ax, future_steps, runs, color, method)
        else:
            ax.plot(future_steps, runs.mean(axis=0), color=color, lw=0.9, label=method)
    ax.axvline(fitted_steps - 0.5, color=FAINT, ls=":")


@png
def composition_figure(assimilation: Assimilation) -> Figure:
    """Residents on the left and buyers on the right, by income class."""
    paths = assimilation.paths
    incomes = assimilation.city.incomes
    figure, rows = _neighbourhood_rows(assimilation, left="residents", right="buyers")
    for place, (residents_ax, buyers_ax) in enumerate(rows):
        _plot_classes(residents_ax, paths.residents[:, :, place], incomes, first_step=0)
        # The starting state has no buyers.
        _plot_classes(buyers_ax, paths.buyers[:, :, place], incomes, first_step=1)
    _add_legend(figure, columns=5)
    return figure


def _plot_classes(ax: Axes, counts: np.ndarray, incomes: list[float], first_step: int) -> None:
    """Each class's mean and interval, from `counts`, `(draws, steps, classes)`."""
    steps = np.arange(first_step, counts.shape[1])
    for income_class, income in enumerate(incomes[:SHOWN_CLASSES]):
        draws = counts[:, first_step:, income_class]
        color = f"C{income_class}"
        low, high = np.quantile(draws, INTERVAL, axis=0)
        ax.fill_between(steps, low, high, color=color, alpha=0.2, lw=0)
        ax.plot(steps, draws.mean(axis=0), color=color, label=f"income {income:g}")
    whole_steps(ax)


@png
def loss_figure(assimilation: Assimilation) -> Figure:
    """The loss over the first neighbourhood's richest residents, and one other group.

    That is the richest of the second neighbourhood and, with three classes or more, the next
    richest of the first. The city must have two neighbourhoods and two classes.
    """
    city = assimilation.city
    richest = len(city.incomes) - 1
    x_group = Group(neighbourhood=0, income_class=richest)
    y_groups = [Group(neighbourhood=1, income_class=richest)]
    if len(city.incomes) > 2:
        y_groups.append(Group(neighbourhood=0, income_class=richest - 1))

    titles = _neighbourhood_titles(assimilation)
    estimate = assimilation.paths.mean_first_residents

    def label(group: Group) -> str:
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
            estimate[x_group], estimate[y_group], "*", color=OURS, ms=14, mec="white", clip_on=False
        )
        ax.set(xlabel=label(x_group), ylabel=label(y_group))
    return figure


def _neighbourhood_titles(assimilation: Assimilation) -> list[str]:
    ids = assimilation.neighbourhood_ids[:SHOWN_NEIGHBOURHOODS]
    return [wrapped(f"neighbourhood {neighbourhood}", width=24) for neighbourhood in ids]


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


def _add_legend(figure: Figure, columns: int) -> None:
    """The first panel's legend, above all panels."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)
