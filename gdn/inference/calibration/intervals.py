"""Confidence bounds, and their computation from bootstrap replicates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gdn.config.box import Box

BOOTSTRAP_INTERVALS = ("percentile", "basic")

ROUNDING_MARGIN = 1e-9
"""Keeps a count that should be whole, such as 10 * (1 - 0.9), from being rounded down."""


class Range(NamedTuple):
    """An interval, or the search range, of one parameter."""

    low: float
    high: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounds:
    """Confidence bounds at one level, each `(parameters,)`.

    low, high: the ends of the two-sided interval.
    at_least, at_most: the one-sided bounds.
    """

    low: np.ndarray
    high: np.ndarray
    at_least: np.ndarray
    at_most: np.ndarray


def bootstrap_bounds(
    kind: str, *, estimate: np.ndarray, replicates: np.ndarray, level: float, box: Box
) -> Bounds:
    """Bounds from `estimate`, `(parameters,)`, and `replicates`, `(replicates, parameters)`.

    The `kind` "basic" is the interval of Zosh et al. (2025, equations 14 to 20), which reflects the
    replicates about the estimate. "percentile" takes the same order statistics of the replicates
    themselves. Both are clipped to the box. An axis of data sets may come before `parameters`.
    """
    values = 2 * estimate - replicates if kind == "basic" else replicates
    ascending = np.clip(np.sort(values, axis=0), box.low, box.high)
    descending = ascending[::-1]
    two_sided = _values_in_tail(len(values), share=(1 - level) / 2)
    one_sided = _values_in_tail(len(values), share=1 - level)
    return Bounds(
        low=ascending[two_sided],
        high=descending[two_sided],
        at_least=ascending[one_sided],
        at_most=descending[one_sided],
    )


def _values_in_tail(count: int, *, share: float) -> int:
    """How many of `count` sorted values lie beyond a bound that leaves out `share` of them."""
    return min(math.floor(count * share + ROUNDING_MARGIN), count - 1)
