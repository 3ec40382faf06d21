"""Detecting calendars: columns such as the month, which advance by a fixed rule at each step."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abms.schema import CALENDAR_DECIMALS
from gdn.tables.fields.values import FieldValues
from gdn.tables.rows import STEP_TOLERANCE, Rows
from gdn.tables.table import simple_name

MIN_REGULAR_SHARE = 0.95
"""A rule must hold at this share of the steps for a column to count as following it."""
MIN_STEPS = 4
"""With fewer steps a column may be regular by chance, so its name must suggest a calendar too."""
_INCREMENT_RELATIVE_TOLERANCE = 1e-4
_MIN_RESTART_SHARE = 2 / 3
"""At least this share of a cyclic calendar's decreases must lead from its end to its start."""
_MAX_CYCLE_SHORTFALL = 0.1
"""A cycle may end early by this share of its length, as February does."""


class _Cycle(NamedTuple):
    """The first and the last value of a cyclic calendar."""

    low: float
    high: float


# The usual cycles for each pattern of column names. The first that covers the values is used.
_USUAL_CYCLES = {
    "(iso|epi|calendar)?week(ofyear)?": (_Cycle(1, 52), _Cycle(0, 51)),
    "month(ofyear)?": (_Cycle(1, 12), _Cycle(0, 11)),
    "quarter(ofyear)?": (_Cycle(1, 4), _Cycle(0, 3)),
    "weekday|dayofweek|dow": (_Cycle(0, 6), _Cycle(1, 7)),
    "hour(ofday)?": (_Cycle(0, 23), _Cycle(1, 24)),
}
_CALENDAR_NAME = re.compile("|".join([*_USUAL_CYCLES, "year", "day"]))
_LEAP_WEEKS = _Cycle(1, 53)


def as_calendar(column: FieldValues, rows: Rows, *, notices: list[str]) -> FieldValues | None:
    """Return a world field with values `(snapshots,)` as a calendar, or None if it is not one."""
    present = ~column.field.absent(column.values)
    linked = np.flatnonzero(rows.has_next_step & present & np.roll(present, -1))
    if len(linked) == 0:
        return None
    before, after = column.values[linked], column.values[linked + 1]
    if column.field.categorical:
        return _as_label_calendar(column, before=before, after=after)

    name = column.field.name
    expected = repeats_step(column, rows) or _CALENDAR_NAME.fullmatch(simple_name(name))
    increment = _usual_increment(after - before)
    if increment is None or (len(linked) < MIN_STEPS and not expected):
        return None
    regular = _equals_increment(after - before, increment)
    falls = after < before
    cycle = _observed_cycle(ends=before[falls], starts=after[falls], increment=increment)
    if cycle is not None:
        earliest_end = cycle.high - _MAX_CYCLE_SHORTFALL * (cycle.high - cycle.low)
        restarts = falls & (after == cycle.low) & (before >= earliest_end)
        if restarts.sum() < _MIN_RESTART_SHARE * falls.sum():
            return None
        in_cycle = (after >= cycle.low) & (after <= cycle.high + increment)
        regular = (regular & in_cycle) | restarts
    if regular.mean() < MIN_REGULAR_SHARE:
        return None

    if cycle is None:
        cycle = _cycle_from_name(name, column.values[present], increment=increment)
        if cycle is not None:
            notices.append(
                f"By its name, '{name}' is taken to begin again at {cycle.low:g} after "
                f"{cycle.high:g}. If it counts on, give it another name with table.rename."
            )
        elif (np.diff(column.values[present])[np.diff(rows.run[present]) == 0] < 0).any():
            return None  # It restarted during a gap in the data, so its cycle is unknown.
    low, high = cycle or (None, None)
    return FieldValues(replace(column.field, calendar=increment, low=low, high=high), column.values)


def repeats_step(column: FieldValues, rows: Rows) -> bool:
    """Whether the column's numbers, `(snapshots,)`, equal those of the step column."""
    clock = rows.naming.clock
    distance = np.abs((column.values - clock.origin) / clock.size - rows.tick)
    return bool(np.nanmax(distance) < STEP_TOLERANCE)


def _usual_increment(changes: np.ndarray) -> float | None:
    """Return the amount by which a number usually rises, or None if it never rises."""
    rises = np.sort(changes[changes > 0])
    if len(rises) == 0:
        return None
    usual = rises[_equals_increment(rises, rises[len(rises) // 2])]
    return round(float(usual.mean()), CALENDAR_DECIMALS) or None


def _equals_increment(changes: np.ndarray, increment: float) -> np.ndarray:
    return np.abs(changes - increment) <= _INCREMENT_RELATIVE_TOLERANCE * increment


def _observed_cycle(*, ends: np.ndarray, starts: np.ndarray, increment: float) -> _Cycle | None:
    """Return the cycle of a number that fell from `ends` to `starts`; None if it never fell.

    An occasional extra step, such as week 53, is not part of the cycle.
    """
    if len(ends) == 0:
        return None
    low, high = _most_common(starts), _most_common(ends)
    if (ends == high - increment).sum() == (ends == high).sum() or (low, high) == _LEAP_WEEKS:
        high -= increment
    return _Cycle(low, high)


def _most_common(values: np.ndarray) -> float:
    """Return the mode of the values, or the largest mode if there are several."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts == counts.max()][-1])


def _cycle_from_name(name: str, values: np.ndarray, *, increment: float) -> _Cycle | None:
    """Return the cycle that a name such as `month` implies, if values and increment fit it."""
    if (values % 1 > 0).any():
        return None
    for pattern, cycles in _USUAL_CYCLES.items():
        if not re.fullmatch(pattern, simple_name(name)):
            continue
        for low, high in cycles:
            period = high - low + 1
            if low <= values.min() and values.max() <= high and period % increment == 0:
                first = float(low + (values.min() - low) % increment)
                return _Cycle(first, first + period - increment)
    return None


def _as_label_calendar(
    column: FieldValues, *, before: np.ndarray, after: np.ndarray
) -> FieldValues | None:
    """Return the labels as a calendar, in cyclic order, or None if they form no single cycle."""
    labels = column.field.categories
    if len(labels) < 2 or len(before) < MIN_STEPS:
        return None
    order = [int(before[0])]
    for _ in labels:
        successors = after[before == order[-1]]
        if len(successors) == 0:
            return None
        order.append(int(_most_common(successors)))
    if order.pop() != order[0] or len(set(order)) < len(labels):
        return None
    # An absent label's code, -1, picks the last item.
    new_code = np.r_[np.argsort(order), -1].astype(column.values.dtype)
    field = replace(column.field, categories=[labels[code] for code in order], calendar=1)
    if (field.ticked(new_code[before]) == new_code[after]).mean() < MIN_REGULAR_SHARE:
        return None
    return FieldValues(field, new_code[column.values])
