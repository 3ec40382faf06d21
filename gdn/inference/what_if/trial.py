"""Judging a plan on fresh runs, beside doing nothing, chance and simple rules."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.simulator import stream
from gdn.config.sections import TableConfig
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.what_if.effects import Effects, Estimate, disagreements
from gdn.inference.what_if.levers import Goal
from gdn.inference.what_if.plans import Plans
from gdn.inference.what_if.sides import Side
from gdn.support.progress import bar, counted
from gdn.support.streams import Stream
from gdn.tables.plan import read_plan

FOUND, NOTHING, CHANCE = "the plan", "nothing", "at random"
AS_NOW = "as now"
"""The start's values hold. That is no rival, as it may be over the budget."""
RANDOM_PLANS = 8


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The goal's statistic `(runs, steps + 1)` under each plan, in paired runs of one `side`."""

    side: Side
    goal: Goal
    series: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, side: Side, goal: Goal, plans: dict[str, list[pd.DataFrame]], *, runs: int, seed: int
    ) -> "Trial":
        """Where several plans have one name, they share the runs. With none, nothing is changed."""
        series = {}
        for name, tables in bar(plans.items(), "checking"):
            sides = [under_plan(side, table) for table in tables[:runs]] or [side]
            shares = np.array_split(np.arange(runs), len(sides))
            parts = [
                each.series(n, seed)[goal.statistic] for each, n in zip(sides, shares, strict=True)
            ]
            series[name] = np.concatenate(parts)
        return cls(side=side, goal=goal, series=series)

    def value(self, name: str) -> Estimate:
        return Estimate.of(self.goal(self.series[name]), self.side)

    def gain(self, over: str, sign: int) -> Estimate:
        """By how much the plan that was found is better than another."""
        gains = sign * (self.goal(self.series[FOUND]) - self.goal(self.series[over]))
        return Estimate.of(gains, self.side)

    @property
    def effects(self) -> Effects:
        name, base = self.goal.statistic, self.series[NOTHING]
        differences = {name: self.series[FOUND] - base}
        return Effects(side=self.side, differences=differences, base={name: base.mean(axis=0)})


def under_plan(side: Side, table: pd.DataFrame) -> Side:
    schema, start = side.model.schema, side.start
    plan = read_plan(table, TableConfig(), schema=schema, start=start, steps=side.steps)
    return replace(side, plan=plan)


def rival_plans(plans: Plans, found: np.ndarray, seed: int) -> dict[str, list[pd.DataFrame]]:
    luck = stream(seed, Stream.PLAN_SEARCH).random((RANDOM_PLANS, plans.lever.entries))
    by_chance = [plans.settled(plans.filled(each)) for each in luck]
    doses = {FOUND: [found], NOTHING: [0 * found], CHANCE: by_chance}
    doses |= {name: [each] for name, each in plans.simple_rules().items()}
    doses |= {} if plans.is_nothing_now else {AS_NOW: []}
    return {name: list(map(plans.table, each)) for name, each in doses.items()}


def verdict_of(
    plans: Plans, ours: Trial, theirs: Trial | None, *, sign: int, cautions: list[str]
) -> Verdict:
    faults, rivals = list(cautions), [name for name in ours.series if name not in (FOUND, AS_NOW)]
    for trial, where in ((theirs, "In the simulator"), (ours, "On fresh runs")):
        for name in rivals:
            if trial and trial.gain(name, sign).interval()[1] < 0:
                faults.append(f"{where}, '{name}' does better than the plan.")
    if theirs and disagreements(ours.effects, theirs.effects):
        faults.append("In the simulator, the plan has another effect than in the surrogate.")
    if ours.gain(NOTHING, sign).interval()[0] <= 0:
        faults.append("No plan was found that is clearly better than doing nothing.")
    best = max(rivals, key=lambda name: (sign * ours.value(name).mean, name))
    means = {name: f"{ours.value(name).mean:.4g}" for name in ours.series}
    text = (
        f"The plan {'maximises' if sign > 0 else 'minimises'} {ours.goal}. It gives "
        f"{means[FOUND]}, and doing nothing ({plans.nothing}) {means[NOTHING]}."
    )
    if AS_NOW in means:
        text += f" Keeping the start's values gives {means[AS_NOW]}."
    if best != NOTHING:
        text += f" The best rival, '{best}', gives {means[best]}."
    if theirs:
        runs, value = counted(len(theirs.series[FOUND]), "run"), theirs.value(FOUND).mean
        text += f" In {runs} of the simulator, the plan gives {value:.4g}."
    if faults:
        return Verdict(passed=False, text=f"Use with care. {faults[0]} {text}", reasons=faults)
    return Verdict(passed=True, text=text)
