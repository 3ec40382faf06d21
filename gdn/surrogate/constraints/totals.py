"""Groups of fields whose sum stays the same within each agent."""

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.encoding.outcomes import Values


def with_totals_kept(schema: Schema, before: Population, drawn: Values) -> Values:
    """The `drawn` values `(runs * agents,)`, with each of the schema's totals as it was."""
    after = dict(drawn)
    for group in schema.totals:
        first = schema[group[0]]
        if not first.static:
            scaled = rescale(
                before=before.stack(group).reshape(-1, len(group)),
                after=np.stack([after[name] for name in group], axis=1),
                integer=first.kind == "integer",
            )
            after.update(zip(group, scaled.T, strict=True))
    return after


def rescale(before: np.ndarray, after: np.ndarray, integer: bool) -> np.ndarray:
    """Scale `after`, `(agents, fields)`, to the sums of `before`.

    Integers are rounded by largest remainder. Parts count as non-negative.

    >>> rescale(np.array([[5.0, 5.0]]), np.array([[3.0, 9.0]]), integer=True).tolist()
    [[3.0, 7.0]]
    """
    total = before.sum(axis=1, keepdims=True)
    parts = np.maximum(after, 0)
    drawn_total = parts.sum(axis=1, keepdims=True)
    factor = total / np.where(drawn_total > 0, drawn_total, 1)
    scaled = np.where(drawn_total > 0, parts * factor, before)
    if integer:
        whole = np.floor(scaled)
        rank = np.argsort(np.argsort(whole - scaled, axis=1, kind="stable"), axis=1)
        scaled = whole + (rank < total - whole.sum(axis=1, keepdims=True))
    return np.where(np.isnan(total + drawn_total), after, scaled)
