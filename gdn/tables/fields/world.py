"""Turning model-level columns, with one value per snapshot (run and step), into world fields."""

import re
from dataclasses import replace

import numpy as np

from gdn.tables.fields.calendars import MIN_REGULAR_SHARE, as_calendar, repeats_step
from gdn.tables.fields.values import FieldValues, last_known_values, numeric_or_class_field
from gdn.tables.rows import Rows, constant_within
from gdn.tables.table import simple_name

# Matches part of 2024-01-31, 31.1.2024 and 12:30:59.
_TIMESTAMP_TEXT = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d:\d\d:\d\d")
# A rising number is a timestamp if its name matches `_WALL_CLOCK_NAME`, or if it matches
# `_TIME_NAME` and the number is as large as a Unix time or a date such as 20240131.
_WALL_CLOCK_NAME = re.compile("timestamp|wallclock|walltime|runtime")
_TIME_NAME = re.compile("time|date|clock|stamp|epoch|unix|utc|created|^ts$")
_MIN_NUMERIC_TIMESTAMP = 1e7


def as_shared_column(column: FieldValues, rows: Rows) -> FieldValues | None:
    """Return the column as a world field with values `(snapshots,)`, or None if agents differ.

    Empty entries take the value of the other agents at that step. But a column with gaps stays an
    agent field if it is mostly empty or has one value per run: it then marks particular agents.
    """
    field = column.field
    present = ~field.absent(column.values)
    snapshot, values = rows.snapshot[present], column.values[present]
    several_agents = len(rows.snapshot) > rows.snapshots
    if not several_agents or not constant_within(snapshot, values):
        return None
    shared = last_known_values(column, rows.snapshot)
    has_value = ~field.absent(shared)
    row_count = rows.snapshot_sizes[has_value].sum()
    if len(values) < row_count:
        mostly_filled = len(values) >= row_count / 2 and len(values) > has_value.sum()
        if not mostly_filled or constant_within(rows.run[snapshot], values):
            return None
    return FieldValues(replace(field, world=True, optional=not has_value.all()), shared)


def world_field(
    column: FieldValues, rows: Rows, *, kind: str | None, notices: list[str]
) -> FieldValues | None:
    """Make a model-level column a calendar or a field to learn; None if it cannot be forecast.

    column: labels or numbers, `(snapshots,)`, as is the result.
    kind: the kind that the user named for it, if any. It is then never left out.
    notices: the list to which a notice of the decision is appended.
    """
    field = column.field
    calendar = as_calendar(column, rows, notices=notices)
    if field.categorical:
        is_unpredictable = calendar is None and _labels_never_repeat(column, rows)
    else:
        is_unpredictable = _is_numeric_timestamp(column, rows)
    if is_unpredictable and kind is None:
        notices.append(
            f"'{field.name}' is a timestamp, or a label that is new at nearly every step. "
            "It cannot be forecast, and is left out."
        )
        return None
    if calendar is not None:
        notices.append(f"'{field.name}' moves on alike at each step, so it is a calendar.")
        return calendar
    notices.append(f"'{field.name}' is the same for all agents of a step, so it is a world field.")
    if field.categorical or kind is not None:
        return column
    inferred = numeric_or_class_field(field.name, column.values)
    return FieldValues(replace(inferred.field, world=True), inferred.values)


def _labels_never_repeat(column: FieldValues, rows: Rows) -> bool:
    """Whether the labels are dates, or nearly every step has a label that no run had before."""
    labels = column.field.categories
    if all(_TIMESTAMP_TEXT.search(str(label)) for label in labels):
        return True
    has_label = column.values >= 0
    codes, ticks = column.values[has_label], rows.tick[has_label]
    first_tick = np.full(len(labels), np.inf)
    np.minimum.at(first_tick, codes, ticks)
    is_new = ticks == first_tick[codes]
    is_after_first = np.r_[False, np.diff(rows.run[has_label]) == 0]
    return bool(is_after_first.any() and is_new[is_after_first].mean() >= MIN_REGULAR_SHARE)


def _is_numeric_timestamp(column: FieldValues, rows: Rows) -> bool:
    name = simple_name(column.field.name)
    is_large = np.nanmin(column.values) >= _MIN_NUMERIC_TIMESTAMP
    has_time_name = _WALL_CLOCK_NAME.search(name) or (is_large and _TIME_NAME.search(name))
    falls = np.diff(column.values)[np.diff(rows.run) == 0] < 0
    return bool(has_time_name) and not falls.any() and not repeats_step(column, rows)
