r"""A bootstrap test of whether two ensembles agree in the mean and spread of a statistic.

The *reference* ensemble has many runs, which show the sampling noise, and the *probe* is tested
against it. With a simulator, the reference is the simulator and the probe is the surrogate. With
a table, the probe is the observed run after each start, and the reference is the forecasts.

    gap     mean_t |mean of the probe's errors at t| / mean_t σ_t
    spread  mean_t (standard deviation of the probe's errors at t) / mean_t σ_t

An error is measured from the reference's mean, and σ_t is the reference's standard deviation. The
null distribution of both measures comes from resampling probe and reference from the reference's
runs. A measure's limit is a high quantile of it, plus a tolerance of at least a negligible amount.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MEAN_TOLERANCE = 0.25
"""The gap between the means that is allowed beyond sampling noise, in standard deviations."""
SPREAD_TOLERANCE = 1.1
"""The ratio of standard deviations that is allowed beyond sampling noise."""
NULL_DRAWS = 400
NULL_QUANTILE = 0.995
NEGLIGIBLE_SHARE_OF_RANGE = 0.01
"""A difference below this share of the mean path's range over time is negligible."""
NEGLIGIBLE_SHARE_OF_MEAN = 1e-4
"""A difference below this share of the statistic's absolute mean is negligible."""
MIN_DEVIATION = 0.01
"""The floor on standard deviations, as a share of a negligible difference."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How a probe differs from a reference. An `excess` above 1 means that a limit is exceeded.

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
        NEGLIGIBLE_SHARE_OF_RANGE * np.ptp(mean_path, axis=2).mean(),
        NEGLIGIBLE_SHARE_OF_MEAN * np.abs(mean_path).mean(),
        np.finfo(np.float32).tiny,
    )
    # From here on, values are in units of `negligible`, and the first step is dropped.
    probe, reference = ((runs - mean_path)[..., 1:] / negligible for runs in (probe, reference))
    probe_runs, reference_runs = probe.shape[1], reference.shape[1]

    def resampled(runs: int) -> _Sums:
        samples = len(reference) * NULL_DRAWS
        chosen = rng.integers(reference_runs, size=(samples, runs))
        chosen += reference_runs * np.arange(samples)[:, None]
        counts = np.bincount(chosen.ravel(), minlength=samples * reference_runs).astype(float)
        counts = counts.reshape(len(reference), NULL_DRAWS, reference_runs)
        return _Sums(runs=runs, values=counts @ reference, squares=counts @ reference**2)

    def summed(values: np.ndarray) -> _Sums:
        sums, squares = (power.sum(axis=1, keepdims=True) for power in (values, values**2))
        return _Sums(runs=values.shape[1], values=sums, squares=squares)

    actual = _error_moments(summed(probe), summed(reference))
    null = _error_moments(resampled(probe_runs), resampled(reference_runs))
    bias = float(actual.bias[0])
    probe_sd = max(float(actual.probe_deviation[0]), MIN_DEVIATION)
    reference_sd = max(float(actual.reference_deviation[0]), MIN_DEVIATION)

    null_bias_limit = float(np.quantile(null.bias, NULL_QUANTILE))
    # A negligible spread is added to each, or a sample without any would give a ratio of 0.
    null_ratio = np.hypot(null.probe_deviation, 1) / np.hypot(null.reference_deviation, 1)
    null_ratio_limit = float(np.exp(np.quantile(np.abs(np.log(null_ratio)), NULL_QUANTILE)))
    negligible_ratio = math.hypot(1, 1 / min(probe_sd, reference_sd))  # Variances add.
    return Difference(
        gap=bias / reference_sd,
        gap_limit=(null_bias_limit + max(MEAN_TOLERANCE * reference_sd, 1)) / reference_sd,
        spread=probe_sd / reference_sd,
        spread_limit=null_ratio_limit * max(SPREAD_TOLERANCE, negligible_ratio),
    )


class _Sums(NamedTuple):
    """Sums over `runs` runs of the `values` and of their `squares`, `(starts, samples, steps)`."""

    runs: int
    values: np.ndarray
    squares: np.ndarray


class _ErrorMoments(NamedTuple):
    """For each sample, `(samples,)`: the probe's absolute bias and both standard deviations."""

    bias: np.ndarray
    probe_deviation: np.ndarray
    reference_deviation: np.ndarray


def _error_moments(probe: _Sums, reference: _Sums) -> _ErrorMoments:
    """Compute the bias and the standard deviations at each step, and average over the steps."""
    centre = reference.values / reference.runs
    variance_by_start = (reference.squares - reference.runs * centre**2) / (reference.runs - 1)
    reference_variance = variance_by_start.mean(axis=0)

    count = probe.runs * len(probe.values)
    bias = (probe.values - probe.runs * centre).sum(axis=0) / count
    probe_variance = reference_variance  # A single run says nothing about its spread.
    if count > 1:
        squared_errors = probe.squares - 2 * centre * probe.values + probe.runs * centre**2
        probe_variance = (squared_errors.sum(axis=0) - count * bias**2) / (count - 1)
        if probe.runs == 1:  # Each error includes the noise of its start's reference mean.
            probe_variance -= reference_variance / reference.runs
    return _ErrorMoments(
        bias=np.abs(bias).mean(axis=-1),
        probe_deviation=np.sqrt(np.maximum(probe_variance, 0)).mean(axis=-1),
        reference_deviation=np.sqrt(np.maximum(reference_variance, 0)).mean(axis=-1),
    )
