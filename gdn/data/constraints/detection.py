"""Finding the constraints that observed transitions keep, with enough evidence to rely on them."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from abms import Field, Schema
from gdn.data.constraints.formulas import formula_for
from gdn.data.constraints.kinds import (
    Absorbing,
    Constraint,
    ForbiddenChanges,
    Lookup,
    Monotone,
    Order,
)
from gdn.data.constraints.pairs import Pairs, readable_fields

MIN_TRANSITIONS = 100
"""A class must have been kept so often, and a number seen so often, to be called one-way."""
MIN_TRANSITIONS_TO_FORBID = 5000
"""Where agents do leave a class, it takes so many. They miss a chance of 1 in 1,000 once in 150."""
MIN_OCCASIONS = 30
"""A number or an order must have had so many occasions to go the other way."""
MAX_CLASSES = 30
MAX_FIELDS = 30
"""Only so many fields are compared with each other."""
FITTED_PAIRS = 3000
EDGE_SHARE = 0.05
"""A gap has a limit if this last share of its range is at least half as full as the rest."""


def constraints_in(schema: Schema, pairs: Pairs, rng: np.random.Generator) -> list[Constraint]:
    """`pairs` are in random order. Constraints are in the order in which to impose them."""
    fields = readable_fields(schema)
    # Totals are restored in their own way, which could undo a constraint.
    restored = [*schema.totals, *(total.fields for total in schema.conserved)]
    free = [f for f in fields if f in schema.dynamic and not any(f.name in t for t in restored)]
    derived = _derived(schema, free[:MAX_FIELDS], fields[:MAX_FIELDS], pairs)
    is_derived = {each.field for each in derived}
    free, fields = ([f for f in each if f.name not in is_derived] for each in (free, fields))
    found: list[Constraint] = []
    for field in free:
        found += _of_classes(schema, field, free, pairs) if field.categorical else []
        found += [] if field.categorical else _monotone(field, pairs)
    numbers = [field for field in fields[:MAX_FIELDS] if not field.categorical]
    for first, second in combinations(numbers, 2):
        own, other = (second, first) if second in free else (first, second)
        found += _order(own, other, pairs, rng) if own in free else []
    return [*found, *derived]


def _derived(
    schema: Schema, targets: Sequence[Field], fields: Sequence[Field], pairs: Pairs
) -> list[Constraint]:
    """Later columns are tried first, as people add derived ones on the right. Sums come before
    differences: beds follow from ward and intensive care, wherever those stand."""
    found: list[Constraint] = []
    for may_subtract in (False, True):
        for target in reversed(targets):
            taken = [each.field for each in found]
            sources = [each for each in fields if each.name not in (target.name, *taken)]
            rule = None if target.name in taken else derived_from(schema, target, sources, pairs)
            if rule and (may_subtract or min(getattr(rule, "weights", [1])) > 0):
                found.insert(0, rule)
            elif not rule:
                targets = [each for each in targets if each != target]
    return found


def derived_from(
    schema: Schema, target: Field, sources: Sequence[Field], pairs: Pairs
) -> Constraint | None:
    """A formula or a lookup table that gives the `target` in all `pairs`."""
    if pairs.changes(target).sum() < MIN_OCCASIONS:
        return None
    # A field may seldom change, so half of the fitted pairs are changes.
    changes = np.flatnonzero(pairs.changes(target))[: FITTED_PAIRS // 2]
    some = pairs.take(np.union1d(changes, np.arange(min(len(pairs), FITTED_PAIRS // 2))))
    rule: Constraint | None = None
    if not target.categorical:
        previous = [each for each in (*sources, target) if not each.static]
        rule = formula_for(target, sources=sources, previous=previous, pairs=some)
    for source in (each for each in sources if not each.static):
        if rule is None and _lookup(target, source, some, is_complete=False):
            rule = _lookup(target, source, pairs, is_complete=True)
    return rule and rule.narrowed(schema, pairs)


def _lookup(target: Field, source: Field, pairs: Pairs, *, is_complete: bool) -> Lookup | None:
    """is_complete: whether these pairs must show every class of the source."""
    own, other = pairs.after[target.name], pairs.after[source.name]
    is_known = ~target.absent(own) & ~source.absent(other)
    if not (source.categorical or target.categorical) or is_known.sum() < MIN_TRANSITIONS:
        return None
    order = np.argsort(other[is_known], kind="stable")
    own, other = own[is_known][order], other[is_known][order]
    steps = np.flatnonzero(np.diff(own))
    most = len(source.categories if source.categorical else target.categories)
    lacks_a_class = is_complete and len(np.unique(other)) < len(source.categories)
    if not 0 < len(steps) < min(most, MAX_CLASSES) or lacks_a_class:
        return None
    if (other[steps] == other[steps + 1]).any():
        return None
    return Lookup(
        field=target.name,
        other=source.name,
        edges=[_round_between(float(other[k]), float(other[k + 1])) for k in steps],
        values=own[np.r_[0, steps + 1]].tolist(),
    )


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits that is above `low`, and at most `high`.

    >>> _round_between(17.93, 18.04), _round_between(0.47, 0.5), _round_between(17, 18)
    (18.0, 0.5, 18.0)
    """
    rounded = (np.floor(high * 10.0**digits) / 10.0**digits for digits in range(-9, 12))
    return float(next((each for each in rounded if low < each <= high), high))


def _of_classes(
    schema: Schema, field: Field, others: Sequence[Field], pairs: Pairs
) -> Iterator[Constraint]:
    size, before, after = len(field.categories), pairs.before[field.name], pairs.after[field.name]
    if size > MAX_CLASSES:
        return
    is_known = (before >= 0) & (after >= 0)
    counts = np.bincount(before[is_known].astype(int) * size + after[is_known], minlength=size**2)
    counts = counts.reshape(size, size)
    is_left = counts.sum(axis=1) > counts.diagonal()
    frozen = [each.name for each in others if each != field and pairs.changes(each).any()]
    for code in np.flatnonzero(~is_left & (counts.diagonal() >= MIN_TRANSITIONS)).tolist():
        if rule := Absorbing(field=field.name, code=code, frozen=frozen).narrowed(schema, pairs):
            yield rule
    is_certain = is_left & (counts.sum(axis=1) >= MIN_TRANSITIONS_TO_FORBID)
    never = np.argwhere((counts == 0) & is_certain[:, None] & ~np.eye(size, dtype=bool)).tolist()
    if never:
        yield ForbiddenChanges(field=field.name, changes=[(old, new) for old, new in never])


def _monotone(field: Field, pairs: Pairs) -> Iterator[Monotone]:
    change = pairs.after[field.name] - pairs.before[field.name]
    rises, falls = (change > 0).sum(), (change < 0).sum()
    has_evidence = rises + falls >= MIN_OCCASIONS and np.isfinite(change).sum() >= MIN_TRANSITIONS
    if has_evidence and not (rises and falls):
        yield Monotone(field=field.name, never_falls=not falls)


def _order(field: Field, other: Field, pairs: Pairs, rng: np.random.Generator) -> Iterator[Order]:
    """Two numbers that are far apart keep their order by chance. So it must be one that they would
    often break, if each took the change of some other agent."""
    gap = pairs.after[other.name] - pairs.after[field.name]
    if ((gap < 0).any() and (gap > 0).any()) or np.isfinite(gap).sum() < MIN_TRANSITIONS:
        return
    sign, shuffled = (1 if (gap > 0).any() else -1), []
    for each in (field, other):
        old, new = pairs.before[each.name], pairs.after[each.name]
        moved = old + rng.permutation(new - old)
        shuffled.append(moved.clip(np.nanmin(new), np.nanmax(new)))
    if (sign * (shuffled[1] - shuffled[0]) < 0).sum() < MIN_OCCASIONS:
        return
    before = sign * (pairs.before[other.name] - pairs.before[field.name])
    largest = _limit_of(before[np.isfinite(gap + before)], sign * gap[np.isfinite(gap + before)])
    yield Order(field=field.name, other=other.name, is_below=sign > 0, largest_gap=largest)


def _limit_of(before: np.ndarray, after: np.ndarray) -> float | None:
    """The largest value, if many come near it and then turn back, as at a wall."""
    largest = float(after.max(initial=0))
    at_edge = before > (1 - EDGE_SHARE) * largest
    if at_edge.sum() < max(MIN_OCCASIONS / 3, EDGE_SHARE / 2 * len(before)):
        return None
    if (after - before)[at_edge].mean() > -EDGE_SHARE * largest:
        return None
    unit = 10.0 ** (np.floor(np.log10(largest)) - 2)  # It is rounded up to three digits.
    return float(f"{np.ceil(largest / unit * (1 - 1e-10)) * unit:.3g}")
