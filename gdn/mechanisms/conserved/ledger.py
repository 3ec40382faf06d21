"""How far conserved totals are off, while agents draw again to restore them."""

from collections.abc import Sequence

import numpy as np

from abms.compiled import compiled
from abms.schema import Schema
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.conserved.totals import Fields, Total

MIN_REDRAWS = 16
"""The agents who draw again, in each pass and each group whose total is off."""
REDRAWS_PER_STEP = 8
"""So many more draw again for each typical change by which the total is off."""
CLOSE_ENOUGH = 0.25
"""A real total that is off by less than this share of a typical change gets no redraws."""


class Ledger:
    """Arrays are `(totals, groups)`, and amounts are in units of each total's typical change.

    An error can be mended by undoing a change, or by adding one the other way. There are more
    chances to undo, which would make agents change too seldom. So `activity` counts what the new
    draws have added to the size of the changes, and the two ways alternate.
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
        self.slack = np.array(
            [[1e-6 if total.is_integer(schema) else CLOSE_ENOUGH] for total in totals]
        )

    def chance_of_a_redraw(self) -> np.ndarray:
        """For each place in this pass; 0 where all totals hold."""
        size = np.abs(self.errors)
        wanted = (MIN_REDRAWS + REDRAWS_PER_STEP * size) * (size > self.slack)
        return np.take_along_axis(wanted / self.sizes, self.group_of, axis=1).max(axis=0)

    def take_if_nearer(
        self,
        units: np.ndarray,
        *,
        old: Fields,
        now: Fields,
        new: Fields,
        is_allowed: np.ndarray,
        must_alternate: bool,
    ) -> np.ndarray:
        """Which of these units take their `new` values in place of those that they have `now`.

        old: their values before the step.
        must_alternate: whether undoing and adding must alternate.
        """
        was, has, would_have = (
            np.stack([total.amounts(values) / total.step for total in self.totals])
            for values in (old, now, new)
        )
        return _take_if_nearer(
            errors=self.errors,
            activity=self.activity,
            group=self.group_of[:, units],
            shifts=(would_have - has) * is_allowed,
            activity_gains=(np.abs(would_have - was) - np.abs(has - was)) * must_alternate,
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
