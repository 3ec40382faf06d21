"""Noticing totals that never change, and checking those that the schema declares."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from abms.errors import require
from abms.schema import Conserved, Schema
from gdn.data.whole_steps import WholeStep
from gdn.encoding.summaries.groups import WHOLE_RUN
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_GROUPINGS
from gdn.mechanisms.base.units import MAX_CATEGORIES
from gdn.mechanisms.conserved.totals import EACH_AGENT, Total
from gdn.predictor.finding import TESTED_CASES

MIN_BITS = 24
"""A total is noticed if independent changes would have kept it with a chance below 2 ** -this."""
MAX_PAIRED_FIELDS = 6
"""Sums of two fields are tried among so many numeric fields."""
ROUNDING_ERRORS = 2.0
"""A sum of n rounded numbers may be off by this times √n units of their last decimal place."""


def conserved_totals(evidence: Evidence) -> list[Total]:
    """The totals that the schema declares, and those that hold throughout the data."""
    schema, data, model = evidence.schema, evidence.data, evidence.config.model
    may_notice = model.conserved == "auto" and model.learns_mechanisms
    if not (schema.conserved or may_notice):
        return []
    steps = [step for block in data.blocks if (step := _wholly_known(WholeStep.of(block, schema)))]
    # Those of fewer fields come first, so that a sum has a field of its own left to correct.
    by_size = sorted(schema.conserved, key=lambda declared: len(declared.fields))
    totals = [total for declared in by_size for total in _declared(schema, declared, steps)]
    if may_notice and steps:
        taken = {name for total in totals for name in total.fields}
        totals += _noticed(schema, steps, taken)
    return totals


def totals_in_words(schema: Schema, totals: Sequence[Total]) -> str:
    return " ".join(dict.fromkeys(_in_words(schema, total, totals) for total in totals))


def _wholly_known(step: WholeStep) -> WholeStep | None:
    """The states in which the outcome of every agent is known, if there are any."""
    is_whole = (step.known | ~step.before.here).all(axis=1)
    return None if not is_whole.any() else step if is_whole.all() else step.take(is_whole)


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


def _noticed(schema: Schema, steps: Sequence[WholeStep], taken: set[str]) -> list[Total]:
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
    noticed = []
    for option in options:
        if option.code is None and taken & set(option.fields):
            continue
        for total in _with_and_without_turnover(schema, option):
            holds_at_first = _bits_of_evidence(schema, total, [first]) is not None
            if holds_at_first and _holds_beyond_chance(schema, total, steps):
                groupings = [EACH_AGENT] * (len(total.fields) > 1) + _groupings(schema, first)
                in_groups = (replace(total, group=name) for name in groupings)
                holding = (each for each in in_groups if _holds_beyond_chance(schema, each, steps))
                noticed.append(_with_typical_change(next(holding, total), steps))
                taken |= set(total.fields)
                break
    return noticed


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
    """In bits, how unlikely it is by chance that the total held; None if it did not."""
    bits = 0.0
    for step in steps:
        groups, by_field = total.groups(step), total.changes_by_field(step)
        changes, squares = by_field.sum(axis=0), (by_field**2).sum(axis=0)
        slack = np.full(len(groups), 0.5)
        if not total.is_integer(schema):
            values = np.concatenate([step.after[name][step.after.here] for name in total.fields])
            changed = groups.sum((by_field != 0).sum(axis=0))
            slack = ROUNDING_ERRORS * _last_place(values) * np.sqrt(changed + 1)
        if (np.abs(groups.sum(changes)) > slack).any():
            return None
        # A sum of independent changes is about Gaussian. These are the odds against so small a one.
        odds = np.sqrt(2 * np.pi * groups.sum(squares)) / (2 * slack)
        bits += float(np.log2(np.maximum(odds, 1)).sum())
    return bits


def _last_place(values: np.ndarray) -> float:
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
        turnover = (
            ", even as agents come and go" if total.with_turnover else ", among those who stay"
        )
    return f"{what} is conserved{where}{turnover}."
