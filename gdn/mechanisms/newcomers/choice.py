"""Choosing the `Origin` of each of a newcomer's fields: the base that predicts it best."""

from collections.abc import Sequence

import numpy as np

from abms import Field, Schema
from gdn.encoding.changes import change_of
from gdn.mechanisms.base.limits import EXACT_SHARE
from gdn.mechanisms.base.units import MAX_CATEGORIES
from gdn.mechanisms.newcomers.origins import (
    ABSENT,
    INHERITED,
    OF_ANYONE,
    Base,
    Newcomers,
    Origin,
    own_fields,
)
from gdn.predictor.finding import MIN_STATES

_Observed = tuple[Newcomers, dict[str, np.ndarray]]
"""Newcomers of the data, with their fields."""


def choose_origins(schema: Schema, observed: Sequence[_Observed]) -> dict[str, Origin]:
    bases: list[Base] = ["fixed", "parent after", "parent before"]
    if observed[0][0].parent is None:
        has_many_states = sum(newcomers.step.before.runs for newcomers, _ in observed) >= MIN_STATES
        bases = ["fixed", "mean"] if has_many_states else ["fixed"]
    origins = {}
    for field in own_fields(schema):
        if field.categorical:
            origins[field.name] = _origin_of_category(field, observed, bases)
        elif field.name not in schema.axes[1:]:
            names = schema.axes if field.name in schema.axes else [field.name]
            origins |= _origin_of_numbers(schema, names, observed, bases)
    return origins


def _values_and_bases(
    name: str, observed: Sequence[_Observed], base: Base, fixed: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.concatenate([values[name] for _, values in observed]),
        np.concatenate([newcomers.base(name, base, fixed) for newcomers, _ in observed]),
    )


def _origin_of_category(
    field: Field, observed: Sequence[_Observed], bases: Sequence[Base]
) -> Origin:
    """The base, fixed or inherited, under which the coded classes have the lowest entropy."""
    by_entropy: dict[float, Origin] = {}
    for base in (each for each in bases if each != "mean"):
        codes, of_parent = _values_and_bases(field.name, observed, base)
        if base != "fixed":
            codes = np.where(codes == of_parent, INHERITED, codes)
        counts = np.unique(codes, return_counts=True)[1]
        if len(field.categories) > MAX_CATEGORIES:
            codes = np.where(codes > ABSENT, OF_ANYONE, codes)
        entropy = -counts @ np.log(counts / counts.sum())
        by_entropy.setdefault(entropy, Origin(base=base, classes=tuple(np.unique(codes).tolist())))
    return by_entropy[min(by_entropy)]


def _origin_of_numbers(
    schema: Schema, names: Sequence[str], observed: Sequence[_Observed], bases: Sequence[Base]
) -> dict[str, Origin]:
    """One base for a number or a position: the most exact matches, and then the least spread."""
    fixed = {name: _mode_or_median(_values_and_bases(name, observed, "fixed")[0]) for name in names}

    def misfit(base: Base) -> tuple[float, float]:
        by_field = []
        for name in names:
            values, start = _values_and_bases(name, observed, base, fixed[name])
            by_field.append(change_of(schema, name, start, values))
        changes = np.stack(by_field)[:, ~np.isnan(by_field).any(axis=0)]
        if not changes.size:
            return 0, np.inf
        exact = float((changes == 0).all(axis=0).mean())
        # Integers often match by chance, so their matches count only if nearly all do.
        counts_as_exact = exact >= EXACT_SHARE and (
            schema[names[0]].kind == "real" or exact > 1 - EXACT_SHARE
        )
        return -exact * counts_as_exact, float(changes.std(axis=1).sum())

    base = min(bases, key=misfit)
    return {name: Origin(base=base, fixed=fixed[name]) for name in names}


def _mode_or_median(values: np.ndarray) -> float:
    """A value that many have exactly, or else the median."""
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return 0.0
    distinct, counts = np.unique(values, return_counts=True)
    is_often = counts.max() >= EXACT_SHARE * len(values)
    return float(distinct[counts.argmax()] if is_often else values[len(values) // 2])
