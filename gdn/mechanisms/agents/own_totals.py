"""Groups of fields whose sum stays the same within each agent."""

from collections.abc import Sequence

import numpy as np

from abms import Population, Schema
from gdn.encoding.inputs.scales import Array
from gdn.encoding.outcomes.records import Values


def with_totals_kept(schema: Schema, before: Population, drawn: Values) -> Values:
    """The `drawn` values `(runs * agents,)`, with each of the schema's totals as it was.

    An agent with an absent part has no total, and keeps what was drawn.
    """
    after = dict(drawn)
    for group in schema.totals:
        first = schema[group[0]]
        if first.static:
            continue
        old = before.stack(group).reshape(-1, len(group))
        new = np.stack([after[name] for name in group], axis=1)
        low, high = bounds_of(schema, group)
        parts = balanced(before=old, drawn=new, low=low, high=high)
        # Rounding errors can carry a part just past a bound.
        parts = parts.clip(np.minimum(low, old), np.maximum(high, old))
        if first.kind == "integer":
            parts = _rounded(parts, total=_sum(old))
        parts = np.where(np.isnan(_sum(old + new)), new, parts)
        after.update(zip(group, parts.T, strict=True))
    return after


def bounds_of(schema: Schema, group: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each part, both `(parts,)`."""
    low, high = np.array([schema.bounds(name) for name in group], float).T
    if schema[group[0]].kind == "integer":
        return np.ceil(low), np.floor(high)
    return low, high


def balanced(*, before: Array, drawn: Array, low: Array, high: Array) -> Array:
    """The `drawn` parts, `(agents, parts)`, moved so that they have the sums of `before`.

    If no part can be negative, all are scaled by one factor, which keeps their shares. Otherwise
    shares mean nothing, and each part makes up for the error in proportion to the size of its
    change, so one that did not change stays as it is. The result lies within `low` and `high`,
    `(parts,)`, if `before` does. Tensors work as well as arrays, so gradients pass through.

    >>> before, drawn = np.array([[5.0, -2.0, 4.0]]), np.array([[11.0, -4.0, 4.0]])
    >>> balanced(before=before, drawn=drawn, low=np.full(3, -9), high=np.full(3, 9)).tolist()
    [[8.0, -5.0, 4.0]]
    """
    total = _sum(before)
    if (low >= 0).all():
        drawn = drawn.clip(min=0)
        all_zero = _sum(drawn) == 0
        parts = drawn * (total / (_sum(drawn) + all_zero)) + before * all_zero
    else:
        parts = drawn + (total - _sum(drawn)) * _shares(abs(drawn - before))

    # What the bounds cut off is made up by parts that move back towards where they were. Between
    # them they have room for it, since `before` has the total.
    within = parts.clip(min=low, max=high)
    missing = _sum(parts - within)
    return within + missing * _shares(((before - within) * missing).clip(min=0))


def _rounded(parts: np.ndarray, *, total: np.ndarray) -> np.ndarray:
    """Integer parts with this total, by the largest remainder method."""
    whole = np.floor(parts)
    rank = np.argsort(np.argsort(whole - parts, axis=1, kind="stable"), axis=1)
    return whole + (rank < total - _sum(whole))


def _sum(parts: Array) -> Array:
    """Each agent's sum, `(agents, 1)`."""
    return parts.sum(1)[:, None]


def _shares(weights: Array) -> Array:
    """Each agent's weights as shares of their sum; all 0 if that is 0."""
    total = _sum(weights)
    return weights / (total + (total == 0))
