"""Statistics of the shape of a number's distribution over agents, beyond its mean and spread."""

import numpy as np

from gdn.evaluation.ensembles.structure import Measures

NEAR = 0.1
"""Two values are near each other within this many standard deviations, at the start or now."""
NEGLIGIBLE_SHARE_OF_PAIRS = 0.01
NEGLIGIBLE_CLUSTERS = 0.25
_SHIFTED_LEGENDRE = {"skew": [6, -6, 1], "tails": [20, -30, 12, -1]}
"""The polynomials in a value's quantile that weigh it in the third and the fourth L-moment."""


def shape_of(name: str, *, now: np.ndarray, start: np.ndarray, resolution: float) -> Measures:
    """Skew, tails and clustering. The values are `(runs, agents)`, with NaN for absent agents.

    Skew and tails are L-moments (Hosking 1990), which no single agent dominates. They are in the
    field's own unit, as its `resolution` is.
    """
    by_run = [_shape_in_run(*map(_present, values)) for values in zip(now, start, strict=True)]
    skew, tails, near_pairs, clusters = np.transpose(by_run)
    return {
        f"skew of {name}": (skew, resolution),
        f"tails of {name}": (tails, resolution),
        f"share of pairs with nearly the same {name}": (near_pairs, NEGLIGIBLE_SHARE_OF_PAIRS),
        f"clusters of {name}": (clusters, NEGLIGIBLE_CLUSTERS),
    }


def _present(values: np.ndarray) -> np.ndarray:
    return np.sort(values[~np.isnan(values)])


def _shape_in_run(values: np.ndarray, start: np.ndarray) -> list[float]:
    count = len(values)
    if count < 2:
        return [0.0, 0.0, 0.0, count]
    quantile, centred = (np.arange(count) + 0.5) / count, values - values.mean()
    moments = [np.mean(centred * np.polyval(each, quantile)) for each in _SHIFTED_LEGENDRE.values()]
    # The start's spread counts, or a run that has converged would be judged on its last digits.
    near = NEAR * max(values.std(), start.std() if len(start) else 0)
    pairs = np.searchsorted(values, values + near, side="right") - np.arange(1, count + 1)
    clusters = 1 + (np.diff(values) > near).sum()
    return [*moments, pairs.sum() / (count * (count - 1) / 2), clusters]
