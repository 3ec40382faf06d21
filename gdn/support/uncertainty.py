"""Means with standard errors, where cases come in clusters that are not independent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True, kw_only=True)
class Mean:
    """A mean over cases, with its standard `error` and the number of `clusters` behind that."""

    value: float
    error: float
    clusters: int

    def margin(self, level: float) -> float:
        """The one-sided margin of error that is exceeded with probability `level` (Student's t)."""
        if self.clusters < 2:
            return np.inf
        return float(stdtrit(self.clusters - 1, 1 - level)) * self.error


def clustered_mean(values: np.ndarray, clusterings: Sequence[np.ndarray], *, least: int) -> Mean:
    """The mean of `values`, `(cases,)`, with a cluster-robust standard error.

    `clusterings` label the cases, the coarsest first. The first with at `least` that many clusters
    is used; if none has, each case is its own cluster.
    """
    cluster = np.arange(len(values))
    for labels in clusterings:
        distinct, codes = np.unique(labels, return_inverse=True)
        if len(distinct) >= least:
            cluster = codes
            break
    mean = float(values.mean())
    sums = np.bincount(cluster, values - mean)
    variance = (sums**2).sum() * len(sums) / max(len(sums) - 1, 1)
    return Mean(value=mean, error=float(np.sqrt(variance)) / len(values), clusters=len(sums))
