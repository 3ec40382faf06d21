"""Which model-level columns are calendars: those whose next value follows from this one."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abms.schema import CALENDAR_DECIMALS
from gdn.tables.fields.values import FieldValues
from gdn.tables.rows import STEP_TOLERANCE, Rows
from gdn.tables.table import simplified

NEARLY_ALL = 0.95
# With fewer steps than this, a regular column may be chance, unless its name says otherwise.
MIN_STEPS = 4
# Gains that differ by less than this share are equal, but for rounding.
_GAIN_TOLERANCE = 1e-4
# Of the times that a cyclic calendar falls, at least this share is from its end to its beginning.
_REGULAR_FALLS = 2 / 3
# A cycle may end early by this share of its length, as February does.
_EARLY_END = 0.1


class _Cycle(NamedTuple):
    """The first and the last value of a calendar that begins again."""

    low: float
    high: float


# By a column's simplified name, its usual cycles. The first that holds its values is taken.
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
    """A world field with values `(snapshots,)` as a calendar, or None if it is none."""
    present = ~column.field.absent(column.values)
    linked = np.flatnonzero(rows.has_next_step & present & np.roll(present, -1))
    if len(linked) == 0:
        return None
    before, after = column.values[linked], column.values[linked + 1]
    if column.field.categorical:
        return _cycle_of_labels(column, before=before, after=after)

    name = column.field.name
    expected = repeats_step(column, rows) or _CALENDAR_NAME.fullmatch(simplified(name))
    gain = _usual_gain(after - before)
    if gain is None or (len(linked) < MIN_STEPS and not expected):
        return None
    regular = _is_gain(after - before, gain)
    falls = after < before
    cycle = _seen_cycle(ends=before[falls], beginnings=after[falls], gain=gain)
    if cycle is not None:
        earliest_end = cycle.high - _EARLY_END * (cycle.high - cycle.low)
        begins_again = falls & (after == cycle.low) & (before >= earliest_end)
        if begins_again.sum() < _REGULAR_FALLS * falls.sum():
            return None
        in_cycle = (after >= cycle.low) & (after <= cycle.high + gain)
        regular = (regular & in_cycle) | begins_again
    if regular.mean() < NEARLY_ALL:
        return None

    if cycle is None:
        cycle = _named_cycle(name, column.values[present], gain=gain)
        if cycle is not None:
            notices.append(
                f"By its name, '{name}' is taken to begin again at {cycle.low:g} after "
                f"{cycle.high:g}. If it counts on, give it another name with table.rename."
            )
        elif (np.diff(column.values[present])[np.diff(rows.run[present]) == 0] < 0).any():
            return None  # It began again within a gap, so its cycle is unknown.
    low, high = cycle or (None, None)
    return FieldValues(replace(column.field, calendar=gain, low=low, high=high), column.values)


def repeats_step(column: FieldValues, rows: Rows) -> bool:
    """Whether numbers, `(snapshots,)`, are those of the step column."""
    clock = rows.naming.clock
    distance = np.abs((column.values - clock.origin) / clock.size - rows.tick)
    return bool(np.nanmax(distance) < STEP_TOLERANCE)


def _usual_gain(changes: np.ndarray) -> float | None:
    """The amount by which a number usually rises, or None if it never does."""
    rises = np.sort(changes[changes > 0])
    if len(rises) == 0:
        return None
    usual = rises[_is_gain(rises, rises[len(rises) // 2])]
    return round(float(usual.mean()), CALENDAR_DECIMALS) or None


def _is_gain(changes: np.ndarray, gain: float) -> np.ndarray:
    return np.abs(changes - gain) <= _GAIN_TOLERANCE * gain


def _seen_cycle(*, ends: np.ndarray, beginnings: np.ndarray, gain: float) -> _Cycle | None:
    """The cycle of a number that fell from each of `ends` to `beginnings`; None if it never did.

    An occasional extra step, such as week 53, is no part of the cycle.
    """
    if len(ends) == 0:
        return None
    low, high = _most_common(beginnings), _most_common(ends)
    if (ends == high - gain).sum() == (ends == high).sum() or (low, high) == _LEAP_WEEKS:
        high -= gain
    return _Cycle(low, high)


def _most_common(values: np.ndarray) -> float:
    """Of several, the greatest."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts == counts.max()][-1])


def _named_cycle(name: str, values: np.ndarray, *, gain: float) -> _Cycle | None:
    """The cycle that a name such as `month` stands for, if the values and their gain fit it."""
    if (values % 1 > 0).any():
        return None
    for pattern, cycles in _USUAL_CYCLES.items():
        if not re.fullmatch(pattern, simplified(name)):
            continue
        for low, high in cycles:
            period = high - low + 1
            if low <= values.min() and values.max() <= high and period % gain == 0:
                first = float(low + (values.min() - low) % gain)
                return _Cycle(first, first + period - gain)
    return None


def _cycle_of_labels(
    column: FieldValues, *, before: np.ndarray, after: np.ndarray
) -> FieldValues | None:
    """The labels in the order of their cycle, if one leads through them all and back."""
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
    # An absent label's code, -1, picks the last entry.
    new_code = np.r_[np.argsort(order), -1].astype(column.values.dtype)
    field = replace(column.field, categories=[labels[code] for code in order], calendar=1)
    if (field.ticked(new_code[before]) == new_code[after]).mean() < NEARLY_ALL:
        return None
    return FieldValues(field, new_code[column.values])
