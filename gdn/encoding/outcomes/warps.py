"""A scale for changes that is linear where they are small and logarithmic where they are large.

    warped change = asinh((after − origin) / unit) − asinh((base − origin) / unit)

With the origin at 0 this is the logarithm of the growth factor of a large number, which suits
counts and whatever changes in proportion to its size. With the origin at the base it only draws in
the tails of the changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from gdn.encoding.tails import distances_from, gaussian_fit

CLEAR_GAIN = 0.25
"""A warp must fit the changes better than the linear scale by this many nats each."""
IN_PROPORTION = 0.7
"""The least correlation between a number and the size of its change."""
UNITS_TRIED = 16
NARROW = 1e-4
"""Below this slope, an integer's warped interval is as wide as the slope, to rounding error."""
SAMPLE_SIZE = 20_000
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, kw_only=True)
class Warp:
    """The warp of this module's docstring. The arrays that its methods take must broadcast.

    unit: the distance from the origin at which it turns from linear to logarithmic.
    proportional: whether the origin is 0. If not, it is the base.
    integer: whether a value k stands for the interval from k − ½ to k + ½.
    """

    unit: float
    proportional: bool
    integer: bool

    def change(self, base: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The warped change; for an integer, the midpoint of its warped interval."""
        origin = self._origin(base)
        end = after - origin
        if self.integer:
            return (self._of(end - 0.5) + self._of(end + 0.5)) / 2 - self._of(base - origin)
        return self._of(end) - self._of(base - origin)

    def after(self, base: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The value that a warped change leads to, before any rounding."""
        origin = self._origin(base)
        return origin + self.unit * np.sinh(self._of(base - origin) + change)

    def slope(self, base: np.ndarray, after: np.ndarray) -> np.ndarray:
        """How much `change` grows with `after`; for an integer, the width of its interval."""
        end = after - self._origin(base)
        slope = 1 / np.hypot(self.unit, end)
        if not self.integer:
            return slope
        # The difference between the ends of a narrow interval is lost to cancellation.
        return np.where(slope < NARROW, slope, self._of(end + 0.5) - self._of(end - 0.5))

    def _origin(self, base: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.proportional else base

    def _of(self, distance: np.ndarray) -> np.ndarray:
        return np.arcsinh(distance / self.unit)


def best_warp(base: np.ndarray, after: np.ndarray, *, integer: bool) -> Warp | None:
    """The warp that makes these changes most nearly Gaussian; None if they do well without one."""
    if not len(base):
        return None

    def fit(warp: Warp) -> float:
        return gaussian_fit(warp.change(base, after), np.log(warp.slope(base, after)))

    quantiles = np.linspace(0, 0.99, UNITS_TRIED)
    warps = [
        Warp(unit=unit, proportional=proportional, integer=integer)
        for proportional, distances in ((True, np.r_[base, after]), (False, after - base))
        for unit in np.unique(np.quantile(distances_from(0, distances), quantiles)).tolist()
    ]
    best = max(warps, key=fit)
    return best if fit(best) > gaussian_fit(after - base, 0.0) + CLEAR_GAIN else None


def are_in_proportion(base: np.ndarray, after: np.ndarray) -> bool:
    """Whether a positive number changes more where it is larger, as when it is halved.

    On a linear scale, the errors that suit its large values would take a small one below 0.
    """
    size = np.abs(after - base)
    if len(base) < 2 or min(base.min(), after.min()) <= 0 or not (base.std() and size.std()):
        return False
    return bool(np.corrcoef(base, size)[0, 1] > IN_PROPORTION)


class ChangeSample:
    """An even sample of a stream of changes, which also keeps the most extreme of them."""

    def __init__(self) -> None:
        self.count = 0
        # Columns of a base, the value after it, and a rank; the lowest ranks are kept.
        self.kept = np.empty((3, 0))
        self.highest_rank = 1.0

    def add(self, base: np.ndarray, after: np.ndarray) -> None:
        """Both arrays are `(changes,)`."""
        if not len(base):
            return
        # Unlike every n-th change, these ranks cannot fall in step with the agents or branches.
        rank = (self.count + np.arange(len(base))) * GOLDEN_RATIO
        rank -= np.floor(rank)
        self.count += len(base)
        rank[_extremes(base, after)] = 0
        new = rank <= self.highest_rank
        self.kept = np.c_[self.kept, np.stack([base[new], after[new], rank[new]])]
        if self.kept.shape[1] > SAMPLE_SIZE:
            self._thin()

    def _thin(self) -> None:
        base, after, rank = self.kept
        self.highest_rank = min(1.0, SAMPLE_SIZE / self.count)
        keep = (rank > 0) & (rank <= self.highest_rank)
        keep[_extremes(base, after)] = True
        self.kept = self.kept[:, keep]

    @property
    def base(self) -> np.ndarray:
        return self.kept[0]

    @property
    def after(self) -> np.ndarray:
        return self.kept[1]


def _extremes(base: np.ndarray, after: np.ndarray) -> list[int]:
    """Where the largest rise and fall are, in amount and in proportion, and the largest value."""
    change = after - base
    size = np.minimum(np.abs(base), np.abs(after))
    in_proportion = change / np.where(size > 0, size, np.inf)
    measures = (change, -change, in_proportion, -in_proportion, np.abs(after))
    return [int(np.argmax(measure)) for measure in measures]
