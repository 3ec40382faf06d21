"""A warp is an asinh transform of changes: linear for small ones and logarithmic for large ones.

    warped change = asinh((after − origin) / unit) − asinh((base − origin) / unit)

With the origin at 0 this is the logarithm of the growth factor of a large number, which suits
counts and whatever changes in proportion to its size. With the origin at the base it only
compresses the tails of the changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from gdn.encoding.tails import distances_from, gaussian_fit

MIN_GAIN = 0.25
"""A warp must fit better than the linear scale by this many nats per change."""
MIN_SIZE_CORRELATION = 0.7
"""Changes count as proportional if their size correlates this strongly with the number itself."""
UNITS_TRIED = 16
"""The number of candidates for `Warp.unit`, which are quantiles of distances from the origin."""
MIN_SLOPE_TO_SUBTRACT = 1e-4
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
        start, end = self._asinh(base - origin), after - origin
        if self.integer:
            return (self._asinh(end - 0.5) + self._asinh(end + 0.5)) / 2 - start
        return self._asinh(end) - start

    def after(self, base: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The value that a warped change leads to, before any rounding."""
        origin = self._origin(base)
        return origin + self.unit * np.sinh(self._asinh(base - origin) + change)

    def slope(self, base: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The derivative of `change` by `after`; for an integer, the width of its interval."""
        end = after - self._origin(base)
        slope = 1 / np.hypot(self.unit, end)
        if not self.integer:
            return slope
        # The difference between the ends of a narrow interval is lost to cancellation.
        width = self._asinh(end + 0.5) - self._asinh(end - 0.5)
        return np.where(slope < MIN_SLOPE_TO_SUBTRACT, slope, width)

    def _origin(self, base: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.proportional else base

    def _asinh(self, distance: np.ndarray) -> np.ndarray:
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
    return best if fit(best) > gaussian_fit(after - base, 0.0) + MIN_GAIN else None


def are_in_proportion(base: np.ndarray, after: np.ndarray) -> bool:
    """Whether a positive number changes more where it is larger, as when it is halved.

    On a linear scale, the errors that suit its large values would take a small one below 0.
    """
    size = np.abs(after - base)
    if len(base) < 2 or min(base.min(), after.min()) <= 0 or not (base.std() and size.std()):
        return False
    return bool(np.corrcoef(base, size)[0, 1] > MIN_SIZE_CORRELATION)


class ChangeSample:
    """A uniform reservoir sample of a stream of changes, which also keeps the most extreme ones."""

    def __init__(self) -> None:
        self.count = 0
        # Columns of a base, the value after it, and a rank; the lowest ranks are kept.
        self.kept = np.empty((3, 0))
        self.highest_rank = 1.0

    def add(self, base: np.ndarray, after: np.ndarray) -> None:
        """Both arrays are `(changes,)`."""
        if not len(base):
            return
        # A low-discrepancy sequence, since every n-th change could align with agents or branches.
        rank = (self.count + np.arange(len(base))) * GOLDEN_RATIO
        rank -= np.floor(rank)
        self.count += len(base)
        rank[_extremes(base, after)] = 0
        new = rank <= self.highest_rank
        self.kept = np.c_[self.kept, np.stack([base[new], after[new], rank[new]])]
        if self.kept.shape[1] > SAMPLE_SIZE:
            self._downsample()

    def _downsample(self) -> None:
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
    """The indices of the largest absolute and relative rise and fall, and of the largest value."""
    change = after - base
    size = np.minimum(np.abs(base), np.abs(after))
    in_proportion = change / np.where(size > 0, size, np.inf)
    measures = (change, -change, in_proportion, -in_proportion, np.abs(after))
    return [int(np.argmax(measure)) for measure in measures]
