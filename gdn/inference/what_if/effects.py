"""The effect of one side against another, from paired runs, and its check in the simulator."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gdn.data.exposure import unusual_exposures
from gdn.encoding.inputs.features import beyond_range
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.what_if.sides import Series, Side
from gdn.support.progress import counted
from gdn.surrogate.learned import LearnedSimulator
from gdn.tables.writing.trajectories import step_column

LEVEL = 0.95
SIGNIFICANCE = 0.01
"""The chance that the simulator is said to disagree with a surrogate that is right."""
TOLERANCE = 0.2
"""Nor does it disagree by less than this share of the effect."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A `mean` over runs, its standard `error`, and the degrees of `freedom` of that."""

    mean: np.ndarray
    error: np.ndarray
    freedom: int

    @classmethod
    def of(cls, values: np.ndarray, side: Side) -> "Estimate":
        """From `(runs, ...)`. More runs reduce chance, but not the spread between a side's fits."""
        runs, fit = len(values), side.fit_of(np.arange(len(values)))
        variance, freedom = values.var(axis=0, ddof=1) / runs, runs - 1
        if 1 < (fits := len(set(fit))) < runs:
            means = np.array([values[fit == each].mean(axis=0) for each in range(fits)])
            within = ((values - means[fit]) ** 2).sum(axis=0) / (runs - fits)
            doubt = np.maximum(means.var(axis=0, ddof=1) - within * fits / runs, 0)
            variance, freedom = within / runs + doubt * (1 + 1 / fits), fits - 1
        return cls(mean=values.mean(axis=0), error=np.sqrt(variance), freedom=freedom)

    def interval(self, level: float = LEVEL) -> tuple[np.ndarray, np.ndarray]:
        margin = stdtrit(self.freedom, (1 + level) / 2) * self.error
        return self.mean - margin, self.mean + margin

    def minus(self, other: "Estimate") -> "Estimate":
        error, freedom = np.hypot(self.error, other.error), min(self.freedom, other.freedom)
        return Estimate(mean=self.mean - other.mean, error=error, freedom=freedom)


@dataclass(frozen=True, kw_only=True)
class Effects:
    """Each statistic's `differences` between paired runs, `(runs, steps + 1)`.

    base: each statistic's mean at each step, on the side that is compared against.
    """

    side: Side
    differences: Series
    base: dict[str, np.ndarray]

    @classmethod
    def of(cls, side: Side, against: Side, *, runs: int, seed: int, label: str) -> "Effects":
        changed, base = (each.series(runs, seed, label=label) for each in (side, against))
        differences = {name: changed[name] - base[name] for name in changed}
        return cls(side=side, differences=differences, base={n: base[n].mean(0) for n in base})

    @property
    def runs(self) -> int:
        return len(next(iter(self.differences.values())))

    def estimate(self, name: str) -> Estimate:
        return Estimate.of(self.differences[name], self.side)

    def table(self) -> pd.DataFrame:
        """Where the runs begin at different steps, those count from 0."""
        start, steps = self.side.start, np.arange(self.side.steps + 1)
        if not np.ptp(start.steps):
            steps = step_column(start.naming.clock, start.steps[0] + steps)
        frames = []
        for name in self.differences:
            estimate = self.estimate(name)
            low, high = estimate.interval()
            columns = {"statistic": name, "effect": estimate.mean, "low": low, "high": high}
            frames.append(pd.DataFrame({"step": steps, **columns}))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def disagreements(ours: Effects, theirs: Effects) -> list[str]:
    """The statistics whose effect is another in the simulator, at the end or over all steps."""
    names, found = [name for name in ours.differences if name in theirs.differences], []
    for name in names:
        own, true = (
            Estimate.of(np.column_stack([values[:, -1], values.mean(axis=1)]), each.side)
            for each in (ours, theirs)
            for values in [each.differences[name]]
        )
        # A few runs may all lack a rare difference, so their spread is at least the surrogate's.
        true = replace(
            true, error=np.maximum(true.error, own.error * (ours.runs / theirs.runs) ** 0.5)
        )
        gap = own.minus(true)
        low, high = gap.interval(1 - SIGNIFICANCE / (2 * len(names)))
        size = np.abs(ours.differences[name].mean(axis=0)).max()
        if ((low * high > 0) & (np.abs(gap.mean) > TOLERANCE * size)).any():
            found.append(name)
    return found


def judged(
    ours: Effects, theirs: Effects | None, cautions: list[str]
) -> tuple[pd.DataFrame, Verdict]:
    """Where the simulator disagrees, an interval is widened to hold the simulator's too."""
    table, faults = ours.table(), list(cautions)
    text = f"The effects are from {counted(ours.runs, 'pair')} of runs, with {LEVEL:.0%} intervals."
    if theirs is not None:
        true = theirs.table().set_index(["step", "statistic"])
        true = true.reindex(pd.MultiIndex.from_frame(table[["step", "statistic"]]))
        if names := disagreements(ours, theirs):
            is_off = table["statistic"].isin(names)
            table["low"] = table["low"].mask(is_off, np.fmin(table["low"], true["low"].to_numpy()))
            table["high"] = table["high"].mask(
                is_off, np.fmax(table["high"], true["high"].to_numpy())
            )
            faults.insert(
                0,
                f"The simulator gives another effect on {', '.join(names[:4])}, so those intervals "
                "are widened to hold its own. Compare on the simulator itself, or train on more.",
            )
        text += f" {counted(theirs.runs, 'pair')} of the simulator's own runs agree."
    elif isinstance(ours.side.model, LearnedSimulator):
        holds = (
            "and doubt about the rule" if ours.side.fits > 1 else "but not the surrogate's error"
        )
        text += f" They hold chance, {holds}. No simulator has checked them."
    if faults:
        return table, Verdict(passed=False, text=f"Use with care. {faults[0]}", reasons=faults)
    return table, Verdict(passed=True, text=text)


def cautions_about(*sides: Side) -> list[str]:
    """Why a surrogate's answer may be wrong: it failed its checks, or it extrapolates."""
    model, cautions = sides[0].model, []
    if not isinstance(model, LearnedSimulator):
        return []
    for side in sides:
        cautions += model.features.extrapolations(model.with_parameters(side.start.population))
        for name, values in (side.plan.planned if side.plan else {}).items():
            if name in model.features.numbers:
                cautions.append(beyond_range(name, values, model.features.numbers[name]) or "")
        for state in side.planned_states() if "exposures" in model.metrics else ():
            cautions += unusual_exposures(model.metrics["exposures"], state)
    failure = (model.verdict_warning or "").replace("Use with care. ", "")
    return list(dict.fromkeys(filter(None, [failure, *cautions])))
