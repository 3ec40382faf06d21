"""How long a training lasts, and how its learning rate rises and falls."""

import math
from dataclasses import dataclass

import numpy as np

from gdn.surrogate.contents import LossHistory

WARM_UP = 100
"""Updates over which the learning rate rises."""
FLAT_SHARE = 0.15
"""A loss is flat (on a plateau) once it has not improved for this share of all updates."""
MIN_FLAT_UPDATES = 300
MIN_RELATIVE_GAIN = 0.003
"""An improvement is a fall by this share of the loss, or of 1 nat if the loss is larger."""
MIN_ABSOLUTE_GAIN = 3e-5
COOLDOWN_SHARE = 0.5
"""Once the loss is flat, training goes on for this share of the updates that showed it."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """After a warm-up, the learning rate decays linearly, to reach 0 after all `updates`.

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
        """The schedule that the validation losses imply, so a resumed training has the same one.

        The class loss must be flat too, as the loss of the reals would hide a rare event's.
        """
        flat_updates = max(FLAT_SHARE * updates, MIN_FLAT_UPDATES)
        is_flat = _is_flat(history.update, history.validation, window=flat_updates)
        is_flat &= _is_flat(history.update, history.classes, window=flat_updates)
        if not is_flat.any():
            return cls.whole(updates)
        flat_at = history.update[is_flat.argmax()]
        interval = history.update[0]  # The end must fall on a validation.
        cooldown = math.ceil(COOLDOWN_SHARE * flat_updates / interval) * interval
        return cls(updates=updates, flat_at=flat_at, end=min(flat_at + cooldown, updates))

    def rate_factor(self, done: int) -> float:
        """The factor on the learning rate for the update that follows `done` others."""
        rising = (done + 1) / min(WARM_UP, self.updates)
        falling = 1 - min(done, self.flat_at) / self.updates
        if done > self.flat_at:
            falling *= (self.end - done) / (self.end - self.flat_at)
        return min(rising, falling)


def _is_flat(updates: list[int], losses: list[float], *, window: float) -> np.ndarray:
    """For each validation, whether the best loss has not improved in the last `window` updates."""
    best = np.minimum.accumulate(np.array(losses, float))
    earlier = np.searchsorted(updates, np.array(updates) - window, "right") - 1
    min_gain = np.clip(MIN_RELATIVE_GAIN * np.abs(best), MIN_ABSOLUTE_GAIN, MIN_RELATIVE_GAIN)
    return (earlier >= 0) & (best[earlier] - best < min_gain)
