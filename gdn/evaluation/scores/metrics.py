"""Distances between samples, and proper scores."""

import numpy as np

from abms import Field
from abms.compiled import compiled


def smape(a: np.ndarray, b: np.ndarray) -> float:
    """The symmetric mean absolute percentage error: mean 2|a − b| / (|a| + |b|), with 0/0 = 0.

    >>> smape(np.array([1.0, 0.0]), np.array([3.0, 0.0]))
    0.5
    """
    size = np.abs(a) + np.abs(b)
    return float(np.mean(2 * np.abs(a - b) / np.where(size > 0, size, 1)))


def shares(codes: np.ndarray, classes: int) -> np.ndarray:
    """Return the class frequencies in each row of `(agents, draws)`. Code -1 is the last class."""
    slots = codes % classes + classes * np.arange(len(codes))[:, None]
    counts = np.bincount(slots.ravel(), minlength=classes * len(codes))
    return counts.reshape(-1, classes) / codes.shape[1]


def emd(field: Field, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The earth mover's distance between two samples `(agents, draws)`, for each agent.

    Classes are 1 apart, and "absent" is a class. For a number it is the distance between the
    values present, plus the difference between the shares that are absent.
    """
    if field.categorical:
        classes = len(field.categories) + 1
        return np.abs(shares(a, classes) - shares(b, classes)).sum(axis=1) / 2
    return _sorted_emd(np.sort(a, axis=1), np.sort(b, axis=1))


@compiled()
def _sorted_emd(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Integrate the gap between two quantile functions. NaN is sorted last.

    With n and m values present, quantiles are counted in whole steps of 1 / (n·m).
    """
    distance = np.empty(len(a))
    for row in range(len(a)):
        n, m = np.sum(~np.isnan(a[row])), np.sum(~np.isnan(b[row]))
        i = j = done = 0
        moved = 0.0
        while i < n and j < m:
            until = min((i + 1) * m, (j + 1) * n)
            moved += (until - done) * abs(a[row, i] - b[row, j])
            i += until == (i + 1) * m
            j += until == (j + 1) * n
            done = until
        distance[row] = moved / max(n * m, 1) + abs(n / a.shape[1] - m / b.shape[1])
    return distance


def brier(probabilities: np.ndarray, truth: np.ndarray, draws: int | None = None) -> np.ndarray:
    """The Brier score of `(cases, classes)`, halved so that two classes give the binary score.

    For frequencies among `draws` draws, the sampling noise is subtracted (Ferro 2014).

    >>> brier(np.array([[0.75, 0.25]]), np.array([0])).tolist()
    [0.0625]
    """
    error = (probabilities**2).sum(axis=1) - 2 * probabilities[np.arange(len(truth)), truth] + 1
    noise = (probabilities * (1 - probabilities)).sum(axis=1) / (draws - 1) if draws else 0
    return (error - noise) / 2


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score, E|X − y| − E|X − X'| / 2.

    The estimate from `(cases, draws)` is unbiased. NaN draws are left out.

    >>> crps(np.array([[0.0, 2.0]]), np.array([3.0])).tolist()
    [1.0]
    """
    ordered = np.sort(draws - truth[:, None], axis=1)
    count = (~np.isnan(ordered)).sum(axis=1)
    ordered = np.nan_to_num(ordered)
    weights = 2 * np.arange(draws.shape[1]) - count[:, None] + 1
    spread = (weights * ordered).sum(axis=1) / np.maximum(count * (count - 1), 1)
    return np.where(count > 0, np.abs(ordered).sum(axis=1) / np.maximum(count, 1) - spread, np.nan)
