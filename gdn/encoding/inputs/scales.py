"""How a number is scaled before a network reads it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gdn.data.value_sets import ValueSet
from gdn.encoding.tails import distances_from, gaussian_fit, has_heavy_tails

RANGES_BEYOND = 3
"""A rescaled input is cut at this many times its range in training, beyond either end of it."""
MIN_WARPED_SPREAD = 0.5
"""Warped values are divided by at least this, so that rare values do not become huge inputs."""
MAX_WARPED_SPREAD = 2.0
"""And by about this at most, so that outliers do not squash the ordinary values together."""
MIN_VALUES_PER_BIN = 200
"""Small data gets fewer bins, or a network would learn their noise."""
Array = Any
"""A NumPy array or a torch tensor."""


@dataclass(frozen=True)
class Scale:
    """How a number was distributed in training, and how it becomes an input.

    mean, spread, low, high: its mean, standard deviation and range, in its own units.
    unit, centre: heavy tails are warped to `asinh((value - centre) / unit)`. A unit of 0 means no
        warp.
    warped_median, warped_spread: these standardise the warped values.
    floor, ceiling: where standardised values are cut, if anywhere.
    edges: the standardised edges of its quantile bins; empty if it has none.
    allowed: for an integer that keeps to a set of values, that set.
    are_labels: whether each of those has a column and a class of its own, in place of bins.
    """

    mean: float
    spread: float
    low: float
    high: float
    unit: float = 0.0
    centre: float = 0.0
    warped_median: float = 0.0
    warped_spread: float = 1.0
    floor: float | None = None
    ceiling: float | None = None
    edges: Sequence[float] = ()
    allowed: Sequence[float] = field(default_factory=list)
    are_labels: bool = False

    @classmethod
    def of(cls, values: np.ndarray, *, rescale: bool = False) -> "Scale":
        """With `rescale`, heavy tails are warped, and inputs far beyond these values are cut."""
        values = values[~np.isnan(values)]
        if not len(values):
            return cls.of(np.zeros(1), rescale=rescale)
        low, high = float(values.min()), float(values.max())
        spread = float(values.std()) if high > low else 1.0
        scale = cls(mean=float(values.mean()), spread=spread, low=low, high=high)
        if not rescale:
            return scale
        if has_heavy_tails(values):
            scale = scale._warped_for(values)
        lowest, highest = scale.standardised(np.array([low, high])).tolist()
        margin = RANGES_BEYOND * max(highest - lowest, 1)
        return replace(scale, floor=lowest - margin, ceiling=highest + margin)

    def _warped_for(self, values: np.ndarray) -> "Scale":
        """Warp about the median, or about 0 as a logarithm does: whichever is nearer a Gaussian."""

        def fit(scale: Scale) -> float:
            log_slopes = -np.log(np.hypot(scale.unit, values - scale.centre))
            return gaussian_fit(scale.standardised(values), log_slopes)

        median = float(np.median(values))
        about_median = replace(
            self, centre=median, unit=float(np.median(distances_from(median, values)))
        )
        about_zero = replace(self, unit=float(np.quantile(distances_from(0, values), 0.05)))
        scale = max(about_median, about_zero, key=fit)
        warped = scale.standardised(values)
        first, middle, third = np.quantile(warped, [0.25, 0.5, 0.75]).tolist()
        max_spread = max(MAX_WARPED_SPREAD, third - first)
        spread = float(np.clip(warped.std(), MIN_WARPED_SPREAD, max_spread))
        return replace(scale, warped_median=middle, warped_spread=spread)

    @property
    def typical(self) -> float:
        """The value whose input is 0: the mean, or the median where the tails are heavy."""
        if not self.unit:
            return self.mean
        return self.centre + self.unit * float(np.sinh(self.warped_median))

    @property
    def has_two_values(self) -> bool:
        """Whether training saw only `low` and `high`. No other spread is that large."""
        largest = (self.mean - self.low) * (self.high - self.mean)
        return self.low < self.high and bool(np.isclose(self.spread**2, largest, rtol=1e-4))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The values as a network reads them. NaN stays NaN.

        `gdn.surrogate.gradients.inputs.standardised` does the same to tensors.
        """
        if self.unit:
            warped = np.arcsinh((values - self.centre) / self.unit)
            scaled = (warped - self.warped_median) / self.warped_spread
        else:
            scaled = (values - self.mean) / self.spread
        return scaled if self.floor is None else scaled.clip(self.floor, self.ceiling)

    def with_bins(self, values: np.ndarray, max_bins: int) -> "Scale":
        """With bins between quantiles of these values, if there are enough values for several.

        The quantiles lie closer together in the tails, because that is where rules change
        abruptly, as when an agent starves at zero energy.
        """
        values = values[~np.isnan(values)]
        bins = min(max_bins, len(values) // MIN_VALUES_PER_BIN)
        if bins < 2:
            return self
        levels = (1 - np.cos(np.linspace(0, np.pi, bins + 1))) / 2
        edges = np.unique(self.standardised(np.quantile(values, levels, method="nearest")))
        edges[[0, -1]] += 1e-4 * np.ptp(edges) * np.array([-1, 1])  # So the extremes lie inside.
        return replace(self, edges=edges.tolist() if len(edges) > 2 else ())

    def among(self, value_set: ValueSet) -> "Scale":
        """For an integer that keeps to these values."""
        edges = () if value_set.are_labels else self.edges
        return replace(self, allowed=value_set.values, are_labels=value_set.are_labels, edges=edges)

    @property
    def width(self) -> int:
        """The number of columns that `encoded` gives."""
        return 1 + len(self.allowed) if self.are_labels else max(1, len(self.edges))

    def encoded(self, scaled: Array) -> list[Array]:
        """The input columns for standardised values, which may be an array or a tensor.

        The first is the value itself. Then comes the piecewise-linear encoding of Gorishniy et al.
        (2022), with a column for each bin that rises as the value crosses the bin. Together the
        bins weigh as much as the value. Larger ones would drown it, and extrapolate worse.
        """
        if self.are_labels:  # The zeros give the one-hot columns the type of `scaled`.
            labels = self.standardised(np.array(self.allowed)).tolist()
            return [scaled, *(0 * scaled + (abs(scaled - label) < 1e-9) for label in labels)]
        bins = list(zip(self.edges, self.edges[1:], strict=False))
        crossed = [  # Unlike clipping, this gives a value on an edge the gradient of one bin only.
            (scaled - low) / (high - low) * ((low <= scaled) & (scaled < high)) + (scaled >= high)
            for low, high in bins
        ]
        return [scaled, *((2 * share - 1) / len(bins) ** 0.5 for share in crossed)]
