"""How long a training lasts, and how its learning rate rises and falls."""

import math
from dataclasses import dataclass

import numpy as np

from gdn.surrogate.contents import LossHistory

WARM_UP = 100
"""Updates over which the learning rate rises."""
FLAT_SHARE, MIN_FLAT_UPDATES = 0.15, 300
"""A loss is flat once it has hardly fallen for this share of all updates, and at least so many."""
LEAST_GAIN, NO_GAIN = 0.003, 3e-5
"""Hardly is by less than this share of the loss, or of 1 nat if that is less; or by no gain."""
COOLING_SHARE = 0.5
"""A training goes on for this share of the time for which its loss has been flat."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The rate falls along a line, to reach 0 after all `updates`.

    flat_at, end: once the loss is flat, the rate falls more steeply, to reach 0 at a nearer end.
    """

    updates: int
    flat_at: int
    end: int

    @classmethod
    def whole(cls, updates: int) -> "Schedule":
        return cls(updates=updates, flat_at=updates, end=updates)

    @classmethod
    def after(cls, history: LossHistory, *, updates: int) -> "Schedule":
        """It follows from the validations alone, so a resumed training has the same one.

        The classes must be flat too: beside the loss of reals, a rare event's would not show.
        """
        flat_updates = max(FLAT_SHARE * updates, MIN_FLAT_UPDATES)
        is_flat = _is_flat(history.update, history.validation, over=flat_updates)
        is_flat &= _is_flat(history.update, history.classes, over=flat_updates)
        if not is_flat.any():
            return cls.whole(updates)
        flat_at = history.update[is_flat.argmax()]
        interval = history.update[0]  # The end must fall on a validation.
        cooling = math.ceil(COOLING_SHARE * flat_updates / interval) * interval
        return cls(updates=updates, flat_at=flat_at, end=min(flat_at + cooling, updates))

    def share_of_rate(self, done: int) -> float:
        """For the update that follows `done` others."""
        rising = (done + 1) / min(WARM_UP, self.updates)
        falling = 1 - min(done, self.flat_at) / self.updates
        if done > self.flat_at:
            falling *= (self.end - done) / (self.end - self.flat_at)
        return min(rising, falling)


def _is_flat(updates: list[int], losses: list[float], *, over: float) -> np.ndarray:
    """For each validation, whether the best loss has hardly fallen `over` so many updates."""
    best = np.minimum.accumulate(np.array(losses, float))
    earlier = np.searchsorted(updates, np.array(updates) - over, "right") - 1
    least_gain = np.clip(LEAST_GAIN * np.abs(best), NO_GAIN, LEAST_GAIN)
    return (earlier >= 0) & (best[earlier] - best < least_gain)
