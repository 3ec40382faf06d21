"""The reports of `gdn compare` and `gdn optimise`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.what_if.effects import LEVEL, Effects
from gdn.inference.what_if.plans import Plans
from gdn.inference.what_if.trial import FOUND, Trial
from gdn.report.drawing import (
    FAINT,
    MAX_PANELS,
    MODEL,
    TRUTH,
    figure_legend,
    integer_ticks,
    panels,
    plot_band,
    png,
    step_panels,
    wrap_label,
)
from gdn.report.page import Page, Section, config_section, span
from gdn.tables.table import preview

MAX_ROWS, MAX_AGENTS_NAMED, MAX_DOTS = 20, 30, 12
STEPS = "steps since the start"


def effects_page(
    table: pd.DataFrame,
    choices: tuple[str, str],
    ours: Effects,
    theirs: Effects | None,
    verdict: Verdict,
    notes: list[str],
) -> Page:
    """`choices` are the two sides, in words."""
    last = table.groupby("statistic", sort=False).tail(1).head(MAX_ROWS)
    rows: list[list[Any]] = [["statistic", "without the change", "effect", f"{LEVEL:.0%} interval"]]
    rows[0] += ["in the simulator"] if theirs else []
    for _, _, name, effect, low, high in last.itertuples():
        rows.append([name, ours.base[name][-1], effect, span(low, high)])
        if theirs:
            is_known = name in theirs.differences
            ends = (
                [each[-1] for each in theirs.estimate(name).interval()] if is_known else [None] * 2
            )
            rows[-1].append(span(*ends))
    text = f"Each is the mean with {choices[0]}, less the mean with {choices[1]}."
    sections = [
        Section("The effects at the last step", text, table=rows, printed=True),
        Section("Over time", "Bands and bars are intervals.", image=_draw_effects(table, theirs)),
    ]
    return Page.of("Comparison", verdict, sections, [*verdict.reasons, *notes])


@png
def _draw_effects(table: pd.DataFrame, theirs: Effects | None) -> Figure:
    names = list(table["statistic"].unique()[:MAX_PANELS])
    figure, axes = step_panels(names, xlabel=STEPS)
    for panel, name in zip(axes, names, strict=True):
        rows = table[table["statistic"] == name]
        steps = np.arange(len(rows))
        panel.axhline(0, color=FAINT, lw=1)
        panel.fill_between(steps, rows["low"], rows["high"], color=MODEL, alpha=0.2, lw=0)
        panel.plot(steps, rows["effect"], color=MODEL, label="effect")
        if theirs and name in theirs.differences:
            true, shown = theirs.estimate(name), steps[:: -max(1, len(steps) // MAX_DOTS)]
            margin = (true.interval()[1] - true.mean)[shown]
            style = {"fmt": ".", "color": TRUTH, "lw": 1, "label": "in the simulator"}
            panel.errorbar(shown, true.mean[shown], margin, **style)  # type: ignore[arg-type]
    figure_legend(figure, columns=2)
    return figure


def plan_page(
    plans: Plans,
    doses: np.ndarray,
    budget: float | None,
    trials: tuple[Trial, Trial | None],
    verdict: Verdict,
    notes: list[str],
    config: Config,
) -> Page:
    ours, theirs = trials
    rows: list[list[Any]] = [["plan", "value", f"{LEVEL:.0%} interval"]]
    rows[0] += ["in the simulator", "its interval"] if theirs else []
    for name in ours.series:
        rows.append([name])
        for value in (trial.value(name) for trial in trials if trial):
            rows[-1] += [float(value.mean), span(*map(float, value.interval()))]
    text = (
        f"The mean of {ours.goal}, in {len(ours.series[FOUND]):,} runs that the search never saw. "
    )
    text += "There is no budget." if budget is None else f"The budget is {budget:g}."
    sections = [
        Section("The plan beside its rivals", text, table=rows, printed=True),
        Section(
            "The plan", _in_words(plans, doses), image=_draw_plan(plans, doses, ours), printed=True
        ),
        config_section(config, ["optimisation"]),
    ]
    return Page.of("Plan", verdict, sections, [*verdict.reasons, *notes])


def _in_words(plans: Plans, doses: np.ndarray) -> str:
    table, name = plans.table(doses), plans.lever.name
    doses, key = doses[plans.is_open], table.columns[-2]
    if not plans.is_on_or_off:
        values = table[name]
        return (
            f"'{name}' is from {values.min():g} to {values.max():g}, and sums to {values.sum():g}."
        )
    chosen = table[doses > 0]
    if chosen.empty:
        return f"'{name}' stays {table[name].iloc[0]}."
    listed = preview(list(chosen[key].astype(str)), limit=MAX_AGENTS_NAMED)
    return f"'{name}' is {chosen[name].iloc[0]} for {len(chosen):,} values of '{key}': {listed}."


@png
def _draw_plan(plans: Plans, doses: np.ndarray, trial: Trial) -> Figure:
    figure, (over_time, of_plan) = panels(2, size=(4.8, 3.2))
    steps = np.arange(trial.side.steps + 1)
    plot_band(over_time, steps, trial.series[FOUND], MODEL, f"{FOUND}, and 90% of its runs")
    rivals = [name for name in trial.series if name != FOUND]
    for name, colour in zip(rivals, (TRUTH, FAINT, "C0", "C2", "C4", "C5"), strict=False):
        over_time.plot(steps, trial.series[name].mean(axis=0), color=colour, label=name)
    over_time.set(title=wrap_label(trial.goal.statistic), xlabel=STEPS)
    figure_legend(figure, columns=3)
    _draw_values(of_plan, plans, doses)
    return figure


def _draw_values(panel: Axes, plans: Plans, doses: np.ndarray) -> None:
    values, name = plans.values(doses), wrap_label(plans.lever.name)
    if plans.lever.is_by_step:
        panel.bar(1 + np.arange(len(values)), values, color=MODEL)
        panel.set(title=f"{name} in the plan", xlabel=STEPS)
    else:
        rank = np.argsort(-plans.neighbours[plans.is_open], kind="stable")
        panel.vlines(1 + np.arange(len(rank)), plans.low, values[plans.is_open][rank], color=MODEL)
        order = (
            "the best connected first"
            if plans.some_are_better_connected
            else "in the order of their ids"
        )
        panel.set(title=f"{name} in the plan", xlabel=f"agents, {order}")
    integer_ticks(panel)
