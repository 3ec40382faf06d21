"""Detecting heavy tails, and scoring the transforms that would remove them."""

import numpy as np

OUTLIER_FACTOR = 10
"""An outlier is this many times as far from the median as the typical value is."""
LONG_TAIL_FACTOR = 2.5
"""A long tail reaches this multiple of log(n) deviations, where n exponential draws would end."""
INFLATED_DEVIATION_FACTOR = 3
"""A standard deviation of this many times the distances' 9th decile is inflated by outliers."""
HUGE_VALUE_FACTOR = 1e4
"""Values of this many times the typical size count as a heavy tail even if they are common."""
MIN_RELATIVE_SPREAD = 1e-3
"""A change that never varies still needs a scale: this share of its size."""


def has_heavy_tails(values: np.ndarray) -> bool:
    """Whether standardising `values`, which has no NaN, would squash the ordinary ones together.

    >>> has_heavy_tails(np.arange(50.0)), has_heavy_tails(np.r_[np.arange(49.0), 1e15])
    (False, True)
    """
    if not len(values) or values.min() == values.max():
        return False
    median, deviation = np.median(values), values.std()
    distances = distances_from(median, values)
    typical, ninth_decile, largest = np.quantile(distances, [0.5, 0.9, 1])
    is_mostly_one_value = len(distances) < len(values) / 2
    has_long_tail = largest > LONG_TAIL_FACTOR * np.log(len(values)) * deviation
    return bool(
        (largest > OUTLIER_FACTOR * typical and (is_mostly_one_value or has_long_tail))
        or deviation > INFLATED_DEVIATION_FACTOR * ninth_decile
        or largest > HUGE_VALUE_FACTOR * max(abs(median), 0 if is_mostly_one_value else typical) > 0
    )


def distances_from(centre: float, values: np.ndarray) -> np.ndarray:
    """How far from `centre` the values that differ from it are."""
    return np.abs(values[values != centre] - centre)


def spread_of(values: np.ndarray) -> float:
    """The standard deviation, kept above 0."""
    return float(max(values.std(), MIN_RELATIVE_SPREAD * abs(values.mean()), np.finfo(float).tiny))


def gaussian_fit(coded: np.ndarray, log_slopes: np.ndarray | float) -> float:
    """The mean log-likelihood of values whose codes are Gaussian, up to a constant.

    log_slopes: the logarithm of the slope of each code in its value, which is the Jacobian.
    """
    return float(np.mean(log_slopes) - np.log(spread_of(coded)))
