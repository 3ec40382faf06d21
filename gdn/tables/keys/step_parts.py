"""A step that is written in several columns: a date and a time of day, or a year and a month."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.naming import Naming
from gdn.tables.table import Table, simple_name
from gdn.tables.values.labels import check_entries, distinct_entries
from gdn.tables.values.numerals import read_numbers
from gdn.tables.values.times import read_dates

_TIME_OF_DAY = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?"
_USUAL_PARTS = (
    ("year", "month"),
    ("year", "quarter"),
    ("year", "week"),
    ("year", "month", "day"),
    ("year", "month", "day", "hour"),
    ("date", "hour"),
    ("day", "hour"),
)
_SEASONAL_PARTS = ("month", "quarter", "week", "hour")
_ROWS_CHECKED = 100


def step_candidates(table: Table, column: str, *, excluded: Sequence[str]) -> list[tuple[str, ...]]:
    """Return the ways to form a step from this column, alone or with others, coarsest first."""
    others = table.columns_except(excluded)
    date = table.find_column(["date", "day"], excluded=excluded)
    timelike = [name for name in others if re.search(r"time|\Ahour\Z", simple_name(name))]
    time_columns = [each for each in timelike if _holds_times_of_day(table, each)]
    if date and time_columns and column in (date, time_columns[0]):
        return [(date,), (date, time_columns[0])]
    spelling = {simple_name(each): each for each in others}
    longer = [
        tuple(spelling[name] for name in names)
        for names in _USUAL_PARTS
        if names[0] == simple_name(column) and set(names) <= spelling.keys()
    ]
    return [(column,), *longer]


def join_parts(table: Table, parts: Sequence[str], options: TableConfig) -> str:
    """Replace these columns by one with the whole time, and return its name.

    A last part such as the month is also kept, since agents may follow the seasons.
    """
    name, part_names = "datetime", tuple(map(simple_name, parts))
    if len(parts) == 2 and _holds_times_of_day(table, parts[1]):
        steps = _read_days(table, parts[0], options) + _since_midnight(table, parts[1])
    elif part_names not in _USUAL_PARTS:
        known = "; ".join(",".join(each) for each in (("date", "time"), *_USUAL_PARTS))
        raise InputError(f"table.step takes one column, or one of these: {known}.")
    elif part_names[-1] == "hour":
        hours = pd.to_timedelta(read_numbers(table, parts[-1], options), unit="h")
        if len(parts) == 2:
            steps = _read_days(table, parts[0], options) + hours
        else:
            steps = _join_dates(table, parts, options) + hours
    else:
        name, steps = "date", _join_dates(table, parts, options)
    keeps_last = part_names[-1] in _SEASONAL_PARTS and not _holds_times_of_day(table, parts[-1])
    table.frame = table.frame.drop(columns=list(parts[:-1] if keeps_last else parts))
    while table.has_column(name):
        name += "_2"
    table.frame[name] = np.asarray(steps)
    return name


def join_known_parts(table: Table, naming: Naming, options: TableConfig) -> None:
    """Join the step columns of a secondary table as was done for the agents' table."""
    parts = naming.step_parts
    if parts and all(map(table.has_column, parts)) and not table.has_column(naming.step):
        join_parts(table, [table.column(part) for part in parts], options)


def _holds_times_of_day(table: Table, column: str) -> bool:
    entries = table.frame[column].head(_ROWS_CHECKED).dropna().astype("str").str.strip()
    return bool((entries != "").any() and entries[entries != ""].str.fullmatch(_TIME_OF_DAY).all())


def _since_midnight(table: Table, column: str) -> pd.TimedeltaIndex:
    codes, text = distinct_entries(table, column)
    moments = pd.to_datetime(
        "2000-01-01 " + text.where(text != ""), errors="coerce", format="mixed"
    )
    check_entries(table, column, bad=moments.isna().to_numpy()[codes], problem="is no time of day.")
    return pd.TimedeltaIndex(moments - pd.Timestamp("2000-01-01"))[codes]


def _read_days(table: Table, column: str, options: TableConfig) -> pd.DatetimeIndex:
    """Read a column of days. Day numbers are counted from the start of 1970."""
    if (dates := read_dates(table, column, options)) is not None:
        return dates.distinct[dates.codes]
    return pd.to_datetime(read_numbers(table, column, options), unit="D")


def _join_dates(table: Table, parts: Sequence[str], options: TableConfig) -> pd.DatetimeIndex:
    """Return the day that the parts name, or the first day of the month, quarter or ISO week."""
    numbers = {simple_name(part): _part_numbers(table, part, options) for part in parts}
    month = numbers.get("month", 3 * numbers["quarter"] - 2 if "quarter" in numbers else 1)
    day = numbers.get("day", 4 if "week" in numbers else 1)  # January 4 is always in week 1.
    fields = pd.DataFrame({"year": numbers["year"], "month": month, "day": day})
    dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
    if "week" in numbers:
        dates += pd.to_timedelta(7 * (numbers["week"] - 1) - dates.day_of_week, unit="D")
    problem = f"makes no date with {', '.join(parts[1:])}."
    check_entries(table, parts[0], bad=dates.isna(), problem=problem)
    return dates


def _part_numbers(table: Table, column: str, options: TableConfig) -> np.ndarray:
    """Read one part of a date as numbers. A month may be written as Jan, and a quarter as Q1."""
    codes, text = distinct_entries(table, column)
    months = pd.to_datetime(text.str[:3], format="%b", errors="coerce").dt.month
    numbers = months.fillna(pd.to_numeric(text.str.lstrip("QqWw"), errors="coerce"))
    if numbers.notna().all():
        return numbers.to_numpy(float)[codes]
    return read_numbers(table, column, options)
