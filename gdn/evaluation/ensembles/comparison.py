r"""Whole ensembles, compared one statistic at a time, in mean and in spread.

A *reference* ensemble has many runs, and says what chance alone can do. A *probe* is compared with
it. Against a simulator, the reference is the simulator and the probe the surrogate. Against a
table, the probe is what happened after each start, and the reference the forecasts from there.

    gap     mean_t |mean of the probe's errors at t| / mean_t σ_t
    spread  mean_t (standard deviation of the probe's errors at t) / mean_t σ_t

An error is measured from the reference's mean, and σ_t is the reference's standard deviation. The
null repeats both with probe and reference drawn anew from the reference's own runs. A figure's
limit is what the null seldom passes, plus a tolerance, which is at least a negligible difference.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MEAN_TOLERANCE = 0.25
"""In standard deviations."""
SPREAD_TOLERANCE = 1.1
"""A ratio of standard deviations."""
NULL_DRAWS, NULL_QUANTILE = 400, 0.995
NEGLIGIBLE_OF_MOVEMENT, NEGLIGIBLE_OF_SIZE = 0.01, 1e-4
"""A difference is negligible below this share of how far the statistic moves, or of its size."""
LEAST_DEVIATION = 0.01
"""Stands in for a smaller standard deviation, as a share of a negligible difference."""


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

    actual = _sizes(_Sums.of(probe), _Sums.of(reference))
    null = _sizes(resampled(probe_runs), resampled(reference_runs))
    bias = float(actual.bias[0])
    of_probe = max(float(actual.probe_deviation[0]), LEAST_DEVIATION)
    of_reference = max(float(actual.reference_deviation[0]), LEAST_DEVIATION)

    chance_bias = float(np.quantile(null.bias, NULL_QUANTILE))
    # A negligible spread is added to each, or a sample without any would give a ratio of 0.
    null_ratio = np.hypot(null.probe_deviation, 1) / np.hypot(null.reference_deviation, 1)
    chance_ratio = float(np.exp(np.quantile(np.abs(np.log(null_ratio)), NULL_QUANTILE)))
    negligible_ratio = math.hypot(1, 1 / min(of_probe, of_reference))  # Variances add.
    return Difference(
        gap=bias / of_reference,
        gap_limit=(chance_bias + max(MEAN_TOLERANCE * of_reference, 1)) / of_reference,
        spread=of_probe / of_reference,
        spread_limit=chance_ratio * max(SPREAD_TOLERANCE, negligible_ratio),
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


class _Sizes(NamedTuple):
    """For each sample, `(samples,)`: the probe's absolute bias and both standard deviations."""

    bias: np.ndarray
    probe_deviation: np.ndarray
    reference_deviation: np.ndarray


def _sizes(probe: _Sums, reference: _Sums) -> _Sizes:
    """Each size is found at every step, and averaged over the steps."""
    centre = reference.values / reference.runs
    variance_by_start = (reference.squares - reference.runs * centre**2) / (reference.runs - 1)
    reference_variance = variance_by_start.mean(axis=0)

    count = probe.runs * len(probe.values)
    bias = (probe.values - probe.runs * centre).sum(axis=0) / count
    probe_variance = reference_variance  # A single run says nothing about its spread.
    if count > 1:
        squared_errors = probe.squares - 2 * centre * probe.values + probe.runs * centre**2
        probe_variance = (squared_errors.sum(axis=0) - count * bias**2) / (count - 1)
        if probe.runs == 1:  # Each error also holds the noise of its own start's centre.
            probe_variance -= reference_variance / reference.runs
    return _Sizes(
        bias=np.abs(bias).mean(axis=-1),
        probe_deviation=np.sqrt(np.maximum(probe_variance, 0)).mean(axis=-1),
        reference_deviation=np.sqrt(np.maximum(reference_variance, 0)).mean(axis=-1),
    )
