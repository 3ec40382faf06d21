"""The report of `gdn scenarios`."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.inference.scenarios.finding import ScenarioSearch
from gdn.inference.scenarios.summary import SearchSummary
from gdn.report.drawing import FAINT, MODEL, integer_ticks, panels, plain_log_ticks, png, wrap_label
from gdn.report.emulation_section import closing_sections
from gdn.report.page import Page, Section, shown, span, table_of

SHOWN_PARAMETERS = 9
SHOWN_POINTS = 1000
SHOWN_STATISTICS = 8
SHOWN_RUNS = 25
LABEL_WIDTH = 14
"""The characters in a line of an axis label of the corner plot."""
LOG_SCALE_RATIO = 100
"""Positive losses get a log axis if the greatest is over this many times the lower quartile."""


def scenario_page(search: ScenarioSearch, config: Config) -> Page:
    summary = search.summary
    sections = [
        replace(_parameters_section(search), printed=search.emulation is not None),
        Section(
            "The learned distribution",
            "Each axis spans the search range.",
            image=_corner_plot(search),
        ),
        Section(
            "Trajectories",
            f"{SHOWN_RUNS} runs under each distribution, and the losses of all.",
            image=_runs_figure(search),
        ),
        *closing_sections(search.emulation, config, ("simulator", "scenarios")),
    ]
    page = Page.of("Scenario search", summary.verdict, sections, summary.warnings)
    page.notes[:0] = [_describe_losses(summary), summary.ending]
    return page


def _describe_losses(summary: SearchSummary) -> str:
    learned, uniform = summary.loss["learned"], summary.loss["uniform"]
    return (
        f"The median loss on fresh runs is {shown(learned.median)}; of uniform draws, "
        f"the best 15% reach {shown(uniform.p15)} and the median is {shown(uniform.median)}. "
        f"The scenarios keep {summary.spread:.0%} of the box's spread, after "
        f"{summary.simulations:,} simulations."
    )


def _parameters_section(search: ScenarioSearch) -> Section:
    text = (
        "Importance is the Kolmogorov-Smirnov distance of a parameter's learned distribution from "
        "uniform: near 0, any value will do. It does not show what matters only in combination."
    )
    rows = [
        {
            "parameter": name,
            "importance": marginal.importance,
            "median": marginal.median,
            "90% range": span(marginal.low, marginal.high),
            "search range": span(*marginal.search_range),
        }
        for name, marginal in search.summary.parameters.items()
    ]
    box = search.distribution.box
    for row, name in zip(rows, search.summary.parameters, strict=True):
        if labels := box.choices.get(name):
            codes = box.named(search.learned.points)[name]
            shares = [f"{label} {(codes == code).mean():.0%}" for code, label in enumerate(labels)]
            row |= {"median": None, "90% range": ", ".join(shares), "search range": None}
    return Section("The parameters that matter most", text, table=table_of(rows))


@png
def _corner_plot(search: ScenarioSearch) -> Figure:
    """The most important parameters: histograms on the diagonal, and each pair below it."""
    draws = search.distribution.box.named(search.learned.points)
    marginals = search.summary.parameters
    names = list(marginals)[:SHOWN_PARAMETERS]
    inches = max(1.15, 5 / len(names))
    figure, axes = panels(len(names) ** 2, columns=len(names), size=(inches, inches))
    for index, ax in enumerate(axes):
        row, column = divmod(index, len(names))
        if column > row:
            ax.remove()
            continue
        x_name = names[column]
        y_name = names[row]
        x_range = marginals[x_name].search_range
        y_range = marginals[y_name].search_range
        if row == column:
            ax.hist(draws[x_name], bins=20, range=x_range, color=MODEL)
        else:
            x = draws[x_name][:SHOWN_POINTS]
            y = draws[y_name][:SHOWN_POINTS]
            ax.plot(x, y, ".", color=MODEL, ms=2, alpha=0.35)
            ax.set_ylim(y_range)
        ax.set_xlim(x_range)
        # Only the outer edges are labelled. The top left panel's y axis is a count.
        if row == len(names) - 1:
            ax.set(xlabel=wrap_label(x_name, LABEL_WIDTH), xticks=x_range)
        else:
            ax.set(xticks=[])
        if column == 0 and row > 0:
            ax.set(ylabel=wrap_label(y_name, LABEL_WIDTH), yticks=y_range)
        else:
            ax.set(yticks=[])
    return figure


@png
def _runs_figure(search: ScenarioSearch) -> Figure:
    """A panel for each statistic over time, and a last one for the distribution of the losses."""
    names = list(search.uniform.series)[:SHOWN_STATISTICS]
    figure, axes = panels(len(names) + 1, size=(4.8, 3) if len(names) < 2 else (3.3, 2.8))
    for name, ax in zip(names, axes[:-1], strict=True):
        for runs, color in (search.uniform, FAINT), (search.learned, MODEL):
            if runs.series:  # Runs that failed have none.
                ax.plot(runs.series[name][:SHOWN_RUNS].T, color=color, lw=0.7, alpha=0.7)
        ax.set(title=wrap_label(name), xlabel="step")
        integer_ticks(ax)
    _plot_losses(axes[-1], search)
    return figure


def _plot_losses(ax: Axes, search: ScenarioSearch) -> None:
    """The cumulative distribution of the loss, under the uniform and the learned distribution."""

    for runs, color, label in (
        (search.uniform, FAINT, "uniform"),
        (search.learned, MODEL, "learned"),
    ):
        ordered = np.sort(runs.finite_losses)
        ax.plot(ordered, np.linspace(0, 1, len(ordered)), color=color, label=label)
    losses = np.concatenate([search.uniform.losses, search.learned.losses])
    if np.nanmin(losses) > 0 and np.nanmax(losses) > LOG_SCALE_RATIO * np.nanquantile(losses, 0.25):
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    ax.set(title="loss", ylabel="share of runs below")
    ax.legend()
