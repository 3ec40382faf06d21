"""The report of `gdn scenarios`."""

import numpy as np
from matplotlib.figure import Figure

from gdn.config.loading import to_yaml
from gdn.config.sections import Config
from gdn.inference.scenarios.finding import Search
from gdn.report.drawing import FAINT, OURS, panels, png, whole_steps, wrapped
from gdn.report.page import Page, Section, shown, span

SIDES = {"uniform": FAINT, "learned": OURS}
MAX_CORNER, SHOWN_RUNS = 9, 25


def scenario_page(found: Search, config: Config) -> Page:
    summary = found.distribution.summary
    learned, uniform = summary["loss"]["learned"], summary["loss"]["uniform"]
    good = learned["median"] is not None and learned["median"] < uniform["p15"]
    verdict = (
        (
            "Found scenarios that lead to the outcome."
            if good
            else "The search did little better than chance."
        )
        + f" Their median loss on fresh runs is {shown(learned['median'])}; of uniform draws, the "
        f"best 15% reach {shown(uniform['p15'])} and the median is {shown(uniform['median'])}. "
        f"They keep {summary['spread']:.0%} of the box's spread, after "
        f"{summary['simulations']:,} simulations."
    )
    rows = [
        [name, p["importance"], p["median"], span(p["low"], p["high"]), span(*p["search_range"])]
        for name, p in summary["parameters"].items()
    ]
    text = (
        "Importance is the Kolmogorov-Smirnov distance of a parameter's learned distribution from "
        "uniform: near 0, any value will do. It does not show what matters only in combination."
    )
    sections = [
        Section(
            "The parameters that matter most",
            text,
            [["parameter", "importance", "median", "90% range", "search range"], *rows],
        ),
        Section(
            "The learned distribution", "Each axis spans the search range.", image=_corner(found)
        ),
        Section(
            "Trajectories",
            f"{SHOWN_RUNS} runs under each distribution, and the losses of all.",
            image=_runs(found),
        ),
        Section("Config", listing=to_yaml(config, ("simulator", "scenarios"))),
    ]
    return Page(
        "Scenario search", verdict, good, sections, [summary["ending"], *summary["warnings"]]
    )


@png
def _corner(found: Search) -> Figure:
    box = found.distribution.box
    chosen = [box.names.index(name) for name in found.distribution.summary["parameters"]][
        :MAX_CORNER
    ]
    side = max(1.15, 5 / len(chosen))
    figure, axes = panels(len(chosen) ** 2, len(chosen), (side, side))
    for k, ax in enumerate(axes):
        row, column = divmod(k, len(chosen))
        i, j = chosen[column], chosen[row]
        if column > row:
            ax.remove()
            continue
        if i == j:
            ax.hist(found.points[:, i], 20, range=(box.low[i], box.high[i]), color=OURS)
        else:
            ax.plot(
                found.points[:1000, i], found.points[:1000, j], ".", color=OURS, ms=2, alpha=0.35
            )
            ax.set_ylim(box.low[j], box.high[j])
        last, first = row == len(chosen) - 1, column == 0 and row > 0
        ax.set(
            xlim=(box.low[i], box.high[i]),
            xlabel=wrapped(box.names[i], 14) * last,
            ylabel=wrapped(box.names[j], 14) * first,
        )
        ax.set(xticks=[box.low[i], box.high[i]] * last, yticks=[box.low[j], box.high[j]] * first)
    return figure


@png
def _runs(found: Search) -> Figure:
    names = list(found.series["uniform"])[:8]
    figure, axes = panels(len(names) + 1, size=(4.8, 3) if len(names) < 2 else (3.3, 2.8))
    for side, color in SIDES.items():
        for ax, name in zip(axes, names if found.series[side] else [], strict=False):
            ax.plot(found.series[side][name][:SHOWN_RUNS].T, color=color, lw=0.7, alpha=0.7)
            ax.set(title=wrapped(name), xlabel="step")
            whole_steps(ax)
        losses = np.sort(found.losses[side][np.isfinite(found.losses[side])])
        axes[-1].plot(losses, np.linspace(0, 1, len(losses)), color=color, label=side)
    every = np.concatenate(list(found.losses.values()))
    if np.nanmin(every) > 0 and np.nanmax(every) > 100 * np.nanquantile(every, 0.25):
        axes[-1].set_xscale("log")
        axes[-1].xaxis.set_major_formatter("{x:g}")
    axes[-1].set(title="loss", ylabel="share of runs below")
    axes[-1].legend()
    return figure
