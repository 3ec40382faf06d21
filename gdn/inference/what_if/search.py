"""Searching for a plan: gradients propose, and sampled runs decide.

Each ascent climbs the relaxed gradient, within the budget. The second begins with far more and
cuts it back, which finds entries that help only together, such as all the ways out of a village.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abms.simulator import stream
from gdn.inference.what_if.gradients import by_pairs, differentiable, of_batch
from gdn.inference.what_if.levers import Goal
from gdn.inference.what_if.plans import Plans
from gdn.inference.what_if.sides import Side
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.support.workers import Journal
from gdn.surrogate.gradients.differences import Differences
from gdn.surrogate.model import Surrogate

FIRST_BUDGETS = (1, 8)
"""The multiple of the budget with which each ascent begins."""
CUTTING_SHARE = 0.6
"""It is down to the budget after this share of its iterations."""
FIRST_RATE, LAST_RATE = 0.8, 0.05
"""How far the entry with the steepest gradient moves in an iteration."""
CANDIDATES_PER_ASCENT, FINALISTS = 3, 3
RUNS_PER_GRADIENT = 1 / 8
"""As a share of the runs that decide. A quarter of those screen the candidates."""
DIFFERENCE = 0.1
"""Where a gradient is taken by paired runs, a dose moves by so much either way."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """`sign` is 1 to maximise the `goal`, and -1 to minimise it."""

    plans: Plans
    goal: Goal
    sign: int
    runs: int
    iterations: int
    seed: int
    journal: Journal | None

    def best(self) -> np.ndarray:
        """The doses of the best plan, among those that the ascents pass and the simple rules."""
        candidates = [*self.plans.simple_rules().values(), np.zeros(self.plans.lever.entries)]
        kept = self.iterations - 1 - np.arange(CANDIDATES_PER_ASCENT) * self.iterations // 6
        with bar(None, "searching", len(FIRST_BUDGETS) * self.iterations) as progress:
            for ascent in range(len(FIRST_BUDGETS)):
                doses = self.plans.within(1.0 * self.plans.is_open, self._budget(ascent, 0))
                for iteration in range(self.iterations):
                    doses = self._climbed(doses, ascent, iteration)
                    if iteration in kept:
                        within = self.plans.within(doses, self.plans.total)
                        candidates.append(self.plans.settled(within))
                    progress.update()
        distinct = np.unique(candidates, axis=0)
        finalists = self._best_first(distinct, runs=max(2, self.runs // 4))[:FINALISTS]
        return self._best_first(finalists, runs=self.runs)[0]

    def _budget(self, ascent: int, iteration: int) -> float:
        left = max(0, 1 - iteration / (CUTTING_SHARE * self.iterations))
        total = self.plans.total * FIRST_BUDGETS[ascent] ** left
        # With no limit, it begins half way.
        return min(total, self.plans.is_open.sum() / 2) if iteration == 0 else total

    def _climbed(self, doses: np.ndarray, ascent: int, iteration: int) -> np.ndarray:
        key = f"ascent {ascent} {iteration}"
        if self.journal and key in self.journal.done:
            return np.array(self.journal.done[key])
        rng = stream(self.seed, Stream.PLAN_SEARCH, ascent, iteration)
        gradient = self.sign * self._gradient(doses, rng)
        size = np.ptp(gradient[self.plans.is_open]) or np.abs(gradient).max() or 1
        rate = np.linspace(FIRST_RATE, LAST_RATE, self.iterations)[iteration]
        doses = self.plans.within(
            doses + rate * gradient / size, self._budget(ascent, iteration + 1)
        )
        if self.journal:
            self.journal.record(key, doses.tolist())
        return doses

    @cached_property
    def _differentiable(self) -> tuple[Side, Differences]:
        side = differentiable(self.plans.side)
        assert isinstance(side.model, Surrogate)
        return side, Differences(side.model.network)

    def _gradient(self, doses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        plans, (side, differences) = self.plans, self._differentiable
        assert isinstance(side.model, Surrogate)
        runs, seed = max(2, round(RUNS_PER_GRADIENT * self.runs)), int(rng.integers(2**62))
        edit = plans.as_edit(doses, rng, runs=runs)
        if plans.lever.is_by_step and len(side.model.stages) > 1:
            # The relaxed gradient does not pass through world fields, births or ties.
            move = np.array([-1, 1]) * max(DIFFERENCE, 1 / (plans.whole_units or np.inf))
            values = plans.values((doses[:, None] + move).clip(0, 1))
            pairs = by_pairs(side, self.goal, plans.lever, values, pairs=2, seed=seed, edit=edit)
            return np.diff(pairs.mean(axis=0))[:, 0] / np.ptp(values, axis=1).clip(1e-12)
        (gradient,) = of_batch(
            side,
            self.goal,
            [plans.lever],
            differences=differences,
            numbers=np.arange(runs),
            seed=seed,
            edit=edit,
        )
        if gradient.ndim == 1:
            return gradient
        return gradient[:, int(plans.high)] - gradient[:, int(plans.low)]

    def _best_first(self, candidates: np.ndarray, *, runs: int) -> np.ndarray:
        """By paired runs. Of equal plans, the cheaper comes first."""
        rng, values = stream(self.seed, Stream.PLAN_SEARCH, runs), []
        seed = int(rng.integers(2**62))
        for doses in bar(candidates, "deciding"):
            series = self.plans.side.series(runs, seed, self.plans.as_edit(doses, rng, runs=1))
            values.append(self.goal(series[self.goal.statistic]).mean())
        return candidates[np.lexsort([candidates.sum(axis=1), -self.sign * np.array(values)])]
