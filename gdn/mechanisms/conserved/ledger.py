"""The errors of conserved totals, tracked while agents are redrawn to reduce them."""

from collections.abc import Sequence

import numpy as np

from abms import Schema
from abms.compiled import compiled
from gdn.data.whole_steps import WholeStep
from gdn.encoding.outcomes.records import Values
from gdn.mechanisms.conserved.totals import Total

MIN_REDRAWS = 16
"""The least expected number of agents redrawn per pass, in each group whose total is off."""
REDRAWS_PER_STEP = 8
"""The further agents redrawn for each typical change (`Total.step`) by which the total is off."""
CLOSE_ENOUGH = 0.25
"""A real total that is off by less than this share of a typical change gets no redraws."""


class Ledger:
    """Arrays are `(totals, groups)`, and amounts are in units of each total's typical change.

    A redraw can reduce an error by undoing an agent's change, or by adding an opposite change.
    Undoing is more often possible, and would make agents change too seldom. So `activity` sums what
    the redraws have added to the absolute changes, and only redraws that oppose its sign are taken.
    """

    def __init__(
        self, schema: Schema, totals: Sequence[Total], step: WholeStep, rng: np.random.Generator
    ) -> None:
        self.totals = totals
        groups = [total.groups(step) for total in totals]
        self.group_of = np.stack([each.of_agent.ravel() for each in groups])
        shape = (len(totals), max(map(len, groups)) + 1)  # The last group is for empty places.
        self.errors, self.sizes = np.zeros(shape), np.ones(shape)
        for number, (total, own) in enumerate(zip(totals, groups, strict=True)):
            self.errors[number, : len(own)] = own.sum(total.changes(step)) / total.step
            self.sizes[number, : len(own)] = np.maximum(own.sum(step.stayed), 1)
        self.activity = np.tile(rng.choice([-0.5, 0.5], shape[1]), (shape[0], 1))
        self.tolerance = np.array(
            [[1e-6 if total.is_integer(schema) else CLOSE_ENOUGH] for total in totals]
        )

    def chance_of_a_redraw(self) -> np.ndarray:
        """Each agent's probability `(runs * agents,)` in this pass; 0 where all totals hold."""
        size = np.abs(self.errors)
        wanted = (MIN_REDRAWS + REDRAWS_PER_STEP * size) * (size > self.tolerance)
        return np.take_along_axis(wanted / self.sizes, self.group_of, axis=1).max(axis=0)

    def take_if_nearer(
        self,
        units: np.ndarray,
        *,
        old: Values,
        now: Values,
        new: Values,
        is_allowed: np.ndarray,
        must_alternate: bool,
    ) -> np.ndarray:
        """Which of these units take their `new` values in place of those that they have `now`.

        old: their values before the step.
        must_alternate: whether undoing and adding must alternate.
        """
        at_start, current, proposed = (
            np.stack([total.amounts(values) / total.step for total in self.totals])
            for values in (old, now, new)
        )
        activity_gains = np.abs(proposed - at_start) - np.abs(current - at_start)
        return _take_if_nearer(
            errors=self.errors,
            activity=self.activity,
            group=self.group_of[:, units],
            shifts=(proposed - current) * is_allowed,
            activity_gains=activity_gains * must_alternate,
        )


@compiled()
def _take_if_nearer(
    errors: np.ndarray,
    activity: np.ndarray,
    group: np.ndarray,
    shifts: np.ndarray,
    activity_gains: np.ndarray,
) -> np.ndarray:
    """Which draws are taken. Each adds its `shifts` to `errors`, and its gains to `activity`."""
    totals, draws = shifts.shape
    is_taken = np.zeros(draws, np.bool_)
    for draw in range(draws):
        gain, drift = 0.0, 0.0
        for total in range(totals):
            error = errors[total, group[total, draw]]
            gain += abs(error) - abs(error + shifts[total, draw])
            drift += activity[total, group[total, draw]] * activity_gains[total, draw]
        if gain > 1e-9 and drift <= 0:
            is_taken[draw] = True
            for total in range(totals):
                errors[total, group[total, draw]] += shifts[total, draw]
                activity[total, group[total, draw]] += activity_gains[total, draw]
    return is_taken
