"""Detecting conserved totals in the data, and checking those that the schema declares."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from abms import Conserved, Schema
from abms.errors import require
from gdn.data.whole_steps import WholeStep
from gdn.encoding.summaries.groups import WHOLE_RUN
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_GROUPINGS
from gdn.mechanisms.base.units import MAX_CATEGORIES
from gdn.mechanisms.conserved.totals import EACH_AGENT, Total
from gdn.predictor.finding import TESTED_CASES

MIN_BITS = 24
"""A total counts as conserved if independent changes would keep it with p < 2 ** -MIN_BITS."""
MAX_PAIRED_FIELDS = 6
"""Sums of two fields are tried among at most this many numeric fields."""
ROUNDING_ERRORS = 2.0
"""A sum of n rounded numbers may be off by this times √n units of their last decimal place."""


def conserved_totals(evidence: Evidence) -> list[Total]:
    """The totals that the schema declares, and those that hold throughout the data."""
    schema, data, model = evidence.schema, evidence.data, evidence.config.model
    may_detect = model.conserved == "auto" and model.learns_mechanisms
    if not (schema.conserved or may_detect):
        return []
    of_blocks = (_fully_observed(WholeStep.of(block, schema)) for block in data.blocks)
    steps = [step for step in of_blocks if step is not None]
    # Totals of fewer fields come first, so that a later sum still has a field to correct it with.
    by_size = sorted(schema.conserved, key=lambda declared: len(declared.fields))
    totals = [total for declared in by_size for total in _declared(schema, declared, steps)]
    if may_detect and steps:
        taken = {name for total in totals for name in total.fields}
        totals += _detected(schema, steps, taken)
    return totals


def totals_in_words(schema: Schema, totals: Sequence[Total]) -> str:
    return " ".join(dict.fromkeys(_in_words(schema, total, totals) for total in totals))


def _fully_observed(step: WholeStep) -> WholeStep | None:
    """The states in which the outcome of every agent is known, if there are any."""
    is_whole = (step.known | ~step.before.here).all(axis=1)
    if not is_whole.any():
        return None
    return step if is_whole.all() else step.take(is_whole)


def _declared(schema: Schema, declared: Conserved, steps: Sequence[WholeStep]) -> Iterator[Total]:
    """A declared total, which includes entering and leaving agents only if the data needs that."""
    field, group = schema[declared.fields[0]], declared.within or WHOLE_RUN
    for code in range(len(field.categories)) if field.categorical else [None]:
        total = Total(fields=declared.fields, group=group, code=code)
        holding = [
            each
            for each in _with_and_without_turnover(schema, total)
            if _bits_of_evidence(schema, each, steps) is not None
        ]
        require(
            holding,
            f"{' + '.join(declared.fields)} is declared conserved, but its total changes.",
        )
        yield _with_typical_change(holding[0], steps)


def _detected(schema: Schema, steps: Sequence[WholeStep], taken: set[str]) -> list[Total]:
    """The totals that hold: of each field by itself, and then of sums of the remaining fields."""
    taken = {*taken, *schema.axes, *(name for group in schema.totals for name in group)}
    fields = [field for field in schema.dynamic if field.name not in taken]
    numbers = [field.name for field in fields if not field.categorical]
    sums = [[name] for name in numbers]
    sums += map(list, itertools.combinations(numbers[:MAX_PAIRED_FIELDS], 2))
    sums += [numbers] if len(numbers) > 2 else []
    options = [Total(fields=names, group=WHOLE_RUN) for names in sums]
    for field in fields:
        codes = range(min(len(field.categories), MAX_CATEGORIES))
        options += [Total(fields=[field.name], group=WHOLE_RUN, code=code) for code in codes]

    # Most totals are seen to change within the first few states, which saves reading the rest.
    first = steps[0].take(slice(1 + TESTED_CASES // steps[0].after.agents))
    detected = []
    for option in options:
        if option.code is None and taken & set(option.fields):
            continue
        for total in _with_and_without_turnover(schema, option):
            holds_at_first = _bits_of_evidence(schema, total, [first]) is not None
            if holds_at_first and _holds_beyond_chance(schema, total, steps):
                groupings = [EACH_AGENT] * (len(total.fields) > 1) + _groupings(schema, first)
                in_groups = (replace(total, group=name) for name in groupings)
                holding = (each for each in in_groups if _holds_beyond_chance(schema, each, steps))
                detected.append(_with_typical_change(next(holding, total), steps))
                taken |= set(total.fields)
                break
    return detected


def _with_and_without_turnover(schema: Schema, total: Total) -> list[Total]:
    has_turnover = schema.leaving or schema.entering
    return [total, *([replace(total, with_turnover=True)] if has_turnover else [])]


def _groupings(schema: Schema, step: WholeStep) -> list[str]:
    """The static fields that may name groups, those with the most groups first."""
    counts = {
        field.name: len(np.unique(step.before[field.name][0]))
        for field in schema.fields
        if field.static and field.kind != "real" and field.name not in schema.axes
    }
    names = [name for name in counts if counts[name] > 1]
    return sorted(names, key=lambda name: -counts[name])[:MAX_GROUPINGS]


def _holds_beyond_chance(schema: Schema, total: Total, steps: Sequence[WholeStep]) -> bool:
    return (_bits_of_evidence(schema, total, steps) or 0) >= MIN_BITS


def _bits_of_evidence(schema: Schema, total: Total, steps: Sequence[WholeStep]) -> float | None:
    """-log2 of the probability that the total held by chance; None if it did not hold."""
    bits = 0.0
    for step in steps:
        groups, by_field = total.groups(step), total.changes_by_field(step)
        changes, squares = by_field.sum(axis=0), (by_field**2).sum(axis=0)
        tolerance = np.full(len(groups), 0.5)
        if not total.is_integer(schema):
            values = np.concatenate([step.after[name][step.after.here] for name in total.fields])
            changed = groups.sum((by_field != 0).sum(axis=0))
            tolerance = ROUNDING_ERRORS * _rounding_unit(values) * np.sqrt(changed + 1)
        if (np.abs(groups.sum(changes)) > tolerance).any():
            return None
        # A sum of independent changes is about Gaussian. These are the odds against so small a one.
        odds = np.sqrt(2 * np.pi * groups.sum(squares)) / (2 * tolerance)
        bits += float(np.log2(np.maximum(odds, 1)).sum())
    return bits


def _rounding_unit(values: np.ndarray) -> float:
    """The unit to which these numbers were rounded, or at least that of single precision."""
    values = values[~np.isnan(values)][:TESTED_CASES]
    finest = float(np.finfo(np.float32).eps * np.abs(values).max(initial=1e-30))
    for decimals in range(np.finfo(float).precision):
        if np.allclose(values, values.round(decimals), rtol=0, atol=finest):
            return max(10.0**-decimals, finest)
    return finest


def _with_typical_change(total: Total, steps: Sequence[WholeStep]) -> Total:
    changes = np.concatenate(
        [np.abs(total.changes_by_field(step)[:, step.stayed]).ravel() for step in steps] or [[]]
    )
    return replace(total, step=float(np.median(changes[changes > 0])) if changes.any() else 1.0)


def _in_words(schema: Schema, total: Total, totals: Sequence[Total]) -> str:
    what = f"The total of {' + '.join(total.fields)}"
    if total.code is not None:
        field = schema[total.fields[0]]
        codes = [
            each.code for each in totals if each.fields == total.fields and each.code is not None
        ]
        classes = " or ".join(str(field.categories[code]) for code in codes)
        what = f"The number of agents whose {field.name} is {classes}"
        if len(codes) == len(field.categories):
            what = f"The number of agents with each {field.name}"
    where = f" within each {total.group.strip('()')}" if total.group else ""
    turnover = ""
    if schema.leaving or schema.entering:
        turnover = ", among those who stay"
        if total.with_turnover:
            turnover = ", even as agents come and go"
    return f"{what} is conserved{where}{turnover}."
