r"""Whole ensembles, compared one statistic at a time, in mean and in spread.

A *reference* ensemble has many runs, and says what chance alone can do. A *probe* is compared with
it. Against a simulator, the reference is the simulator and the probe the surrogate. Against a
table, the probe is what happened after each start, and the reference the forecasts from there.

    gap     mean_t |mean of the probe's errors at t| / mean_t σ_t
    spread  mean_t (standard deviation of the probe's errors at t) / mean_t σ_t

An error is measured from the reference's mean, and σ_t is the reference's standard deviation. The
null repeats both with probe and reference drawn anew from the reference's own runs. A figure's
limit is what the null seldom passes, plus a tolerance.
"""

from dataclasses import dataclass

import numpy as np

MEAN_TOLERANCE = 0.25
"""In standard deviations."""
SPREAD_TOLERANCE = 1.1
"""A ratio of standard deviations."""
NULL_DRAWS, NULL_QUANTILE = 400, 0.995
NEGLIGIBLE_OF_MOVEMENT, NEGLIGIBLE_OF_SIZE = 0.02, 1e-4
"""A difference is negligible below this share of how far the statistic moves, or of its size."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How a probe departs from a reference. It is acceptable while `excess` is at most 1.

    gap, gap_limit: the gap between the means, in standard deviations, and its limit.
    spread, spread_limit: the ratio of the spreads, which may lie between 1 / limit and limit.
    """

    gap: float
    gap_limit: float
    spread: float
    spread_limit: float

    @property
    def gap_excess(self) -> float:
        return self.gap / self.gap_limit

    @property
    def spread_excess(self) -> float:
        return abs(np.log(self.spread)) / np.log(self.spread_limit)

    @property
    def excess(self) -> float:
        return max(self.gap_excess, self.spread_excess)


def difference(
    *, probe: np.ndarray, reference: np.ndarray, resolution: float, rng: np.random.Generator
) -> Difference:
    """Compare two arrays `(starts, runs, steps)` whose first step is the start itself.

    The runs of one start are exchangeable if probe and reference follow the same model.
    `resolution` is a difference that is too small to matter.
    """
    mean_path = reference.mean(axis=1, keepdims=True)
    negligible = max(
        resolution,
        NEGLIGIBLE_OF_MOVEMENT * np.ptp(mean_path, axis=2).mean(),
        NEGLIGIBLE_OF_SIZE * np.abs(mean_path).mean(),
        np.finfo(np.float32).tiny,
    )
    # From here on, in units of `negligible`, and without the start.
    probe, reference = ((runs - mean_path)[..., 1:] / negligible for runs in (probe, reference))
    probe_runs, reference_runs = probe.shape[1], reference.shape[1]

    def resampled(runs: int) -> _Sums:
        chances = np.full(reference_runs, 1 / reference_runs)
        counts = rng.multinomial(runs, chances, size=(len(reference), NULL_DRAWS))
        return _Sums(runs=runs, values=counts @ reference, squares=counts @ reference**2)

    bias, spread = _bias_and_spread(_Sums.of(probe), _Sums.of(reference))
    null_bias, null_spread = _bias_and_spread(resampled(probe_runs), resampled(reference_runs))
    deviation = np.sqrt(reference.var(axis=1, ddof=1).mean(axis=0)).mean()
    unit = max(deviation, 1 / MEAN_TOLERANCE)
    chance_spread = np.exp(np.quantile(np.abs(np.log(null_spread)), NULL_QUANTILE))
    return Difference(
        gap=float(bias[0] / unit),
        gap_limit=float(MEAN_TOLERANCE + np.quantile(null_bias, NULL_QUANTILE) / unit),
        spread=float(spread[0]),
        spread_limit=float(SPREAD_TOLERANCE * chance_spread),
    )


@dataclass(frozen=True, kw_only=True)
class _Sums:
    """Sums over `runs` runs of the `values` and of their `squares`, `(starts, samples, steps)`."""

    runs: int
    values: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, runs: np.ndarray) -> "_Sums":
        return cls(
            runs=runs.shape[1],
            values=runs.sum(axis=1, keepdims=True),
            squares=(runs**2).sum(axis=1, keepdims=True),
        )


def _bias_and_spread(probe: _Sums, reference: _Sums) -> tuple[np.ndarray, np.ndarray]:
    """The unscaled gap and the ratio of spreads, each `(samples,)`. A size of 1 is negligible."""
    centre = reference.values / reference.runs
    reference_variance = (reference.squares - reference.runs * centre**2) / (reference.runs - 1)
    count = probe.runs * len(probe.values)
    bias = (probe.values - probe.runs * centre).sum(axis=0) / count
    gap = np.abs(bias).mean(axis=-1)
    if count == 1:
        return gap, np.ones_like(gap)
    squared_errors = (probe.squares - 2 * centre * probe.values + probe.runs * centre**2).sum(
        axis=0
    )
    probe_variance = (squared_errors - count * bias**2) / (count - 1)
    if probe.runs == 1:  # Each error also holds the noise of its own start's centre.
        probe_variance /= 1 + 1 / reference.runs

    def deviation(variance: np.ndarray) -> np.ndarray:
        return np.hypot(np.sqrt(np.maximum(variance, 0)).mean(axis=-1), 1)

    return gap, deviation(probe_variance) / deviation(reference_variance.mean(axis=0))
