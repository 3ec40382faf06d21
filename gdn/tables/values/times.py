"""Parsing a column of numbers, labels or dates as times, and inferring the length of a step."""

import re
import warnings
from datetime import timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.escaping import NUMBER
from gdn.tables.naming import DURATION, TIME_DECIMALS, Clock, TimeUnit
from gdn.tables.table import Table
from gdn.tables.values.labels import DistinctEntries, check_entries, distinct_entries
from gdn.tables.values.numerals import plain_numbers, read_numbers
from gdn.tables.values.periods import MONTH, read_periods

# Matches part of 2024-01-31, 12:30, 2024Q1, 31.1.2024 and Jan 2024.
_DATE_HINT = r"\d[-/:Q]\w|\d\.\d+\.\d|[A-Za-z]{3}.*\d{2}"
# The day and the month, in either order, before the year.
_YEAR_LAST = r"^(?P<first>\d{1,2})[-/.](?P<second>\d{1,2})[-/.]\d{2,4}"
# One number amid the same text throughout: term 3, W03 or 3rd wave.
_NUMBERED_LABEL = r"^(?P<before>\D*?)(?P<number>\d+)(?:st|nd|rd|th)?(?P<after>\D*)$"
_ISO_WEEK = r"(\d{4})-?W(\d\d?)"
_COMPACT_DAY = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_COMPACT_MONTH = r"(19|20)\d\d(0[1-9]|1[0-2])"
# ISO weeks, and months as Excel writes them, Jan-20, and as Stata and Eurostat do, 2020m1.
_PERIOD_FORMATS = {_ISO_WEEK: "%G %V %u", r"[A-Za-z]{3}-\d\d": "%b-%y", r"\d{4}[Mm]\d\d?": "%YM%m"}
_SCHOOL_YEAR = r"^(?P<first>\d{4})[/–-](?P<second>\d{4}|\d\d)$"
_DURATION = r"-?\d+ days?,? \d\d?:\d\d:\d\d(\.\d+)?"
_SECOND_DECIMALS = 3
_MISSING_STEP_MESSAGE = "is no step. Fill it in, or drop the row."
_EPOCH_YEAR = 1970
_MONTHS_PER_YEAR = 12


class Times(NamedTuple):
    """Each row's time as a float, `(rows,)`. Seconds and months count from 1970.

    pattern: as `Clock.pattern`.
    """

    values: np.ndarray
    unit: TimeUnit
    pattern: str = ""


class Dates(NamedTuple):
    """A column's `distinct` dates, and each row's index into them, `(rows,)`."""

    codes: np.ndarray
    distinct: pd.DatetimeIndex

    @property
    def months(self) -> np.ndarray:
        years = self.distinct.year - _EPOCH_YEAR
        return (years * _MONTHS_PER_YEAR + self.distinct.month - 1).to_numpy(float)

    @property
    def seconds(self) -> np.ndarray:
        return self.distinct.as_unit("ms").asi8 / 1000


def read_times(table: Table, column: str, options: TableConfig) -> Times:
    """Read a column of steps, which may be numbers, labels with a number, or dates."""
    steps = _read_steps(table, column, options)
    return steps if isinstance(steps, Times) else _times_of_dates(steps)


def read_ticks(table: Table, column: str, options: TableConfig, clock: Clock) -> np.ndarray:
    """Read a column of times as steps on a known clock, `(rows,)`. They need not be whole."""
    steps = _read_steps(table, column, options)
    require(
        (isinstance(steps, Times) and steps.unit == "number") == (clock.unit == "number"),
        f"{table.name}: '{column}' must hold {'numbers' if clock.unit == 'number' else 'dates'}, "
        "as the agents' steps do.",
    )
    if isinstance(steps, Times):
        times = steps.values
    else:
        times = (steps.months if clock.unit == "month" else steps.seconds)[steps.codes]
    return (times - clock.origin) / clock.size


def look_like_times(text: pd.Series) -> bool:
    """Whether these distinct entries are dates."""
    is_date = text.str.match(r"\d{4}[-/]\d\d?\b|\d{4}-?[QW]\d|\d\d?[-/.]\d\d?[-/.]\d{2}")
    return len(text) > 1 and bool(is_date.all())


def _read_steps(table: Table, column: str, options: TableConfig) -> Times | Dates:
    entries = table.frame[column]
    is_text = entries.dtype.kind != "M" and not NUMBER.fullmatch(str(entries.iloc[0]).strip())
    if is_text:
        codes, text = labels = distinct_entries(table, column)
        if (months := read_periods(text)) is not None:
            return Dates(codes, pd.DatetimeIndex(months))
        if entries.dtype.kind == "m" or text.str.fullmatch(_DURATION).all():
            seconds = pd.to_timedelta(text).dt.total_seconds().to_numpy()[codes]
            check_entries(table, column, bad=np.isnan(seconds), problem=_MISSING_STEP_MESSAGE)
            return Times(seconds, "second", DURATION)
        if numbered := _read_numbered_labels(labels):
            return numbered
    try:
        if (dates := read_dates(table, column, options)) is not None:
            return dates
        return Times(_read_step_numbers(table, column, options), "number")
    except InputError:
        if not _has_order(entries):
            raise
    table.notices.append(f"The labels of '{column}' count as steps 1, 2 and so on, in their order.")
    return Times(entries.cat.codes.to_numpy(float) + 1, "number")


def _has_order(entries: pd.Series) -> bool:
    """Whether these are categories in an order that someone chose."""
    if not isinstance(entries.dtype, pd.CategoricalDtype) or entries.hasnans:
        return False
    return bool(entries.cat.ordered or not entries.cat.categories.is_monotonic_increasing)


def _read_numbered_labels(entries: DistinctEntries) -> Times | None:
    """Read labels such as "term 3" or school years such as 2019/20; None for any others."""
    years = entries.text.str.extract(_SCHOOL_YEAR).astype(float)
    are_school_years = ((years["first"] + 1 - years["second"]) % 100 == 0).all()
    if are_school_years and len(years) > 1:
        return Times(years["first"].to_numpy()[entries.codes], "number")
    parts = entries.text.str.extract(_NUMBERED_LABEL)
    words = parts[["before", "after"]].apply(lambda part: part.str.strip(" _-.").str.lower())
    has_same_words = not parts.isna().any(axis=None) and not (words.nunique() > 1).any()
    if not has_same_words or words.isin(MONTH.lower().split("|")).any(axis=None):
        return None
    before, _, after = parts.iloc[0]
    digits = parts["number"].str.len()
    is_padded = parts["number"].str.startswith("0").any() and digits.min() > 1
    before, after = (each.replace("{", "{{").replace("}", "}}") for each in (before, after))
    pattern = before + (f"{{:0{digits.min()}}}" if is_padded else "{}") + after
    return Times(parts["number"].to_numpy(float)[entries.codes], "number", pattern)


def infer_clock(*, run: np.ndarray, time: np.ndarray, unit: TimeUnit) -> Clock:
    """Return the clock whose step is the most common gap between a run's times.

    `run` and `time` are `(snapshots,)`, sorted by run and then by time.
    """
    same_run = np.diff(run) == 0
    decimals = _SECOND_DECIMALS if unit == "second" else TIME_DECIMALS
    gaps = np.round(np.diff(time)[same_run], decimals)
    step_size = 1.0
    if len(gaps):
        require(gaps.min() > 0, "Two steps are too close to tell apart.")
        sizes, counts = np.unique(gaps, return_counts=True)
        step_size = float(sizes[counts.argmax()])
    return Clock(origin=float(time.min()), size=step_size, unit=unit)


def read_dates(table: Table, column: str, options: TableConfig) -> Dates | None:
    """Read the column as dates, or return None if it holds numbers."""
    if table.frame[column].dtype.kind == "M":
        codes, dates = pd.factorize(table.frame[column])
        check_entries(table, column, bad=codes < 0, problem=_MISSING_STEP_MESSAGE)
        return Dates(codes, _without_zone(pd.DatetimeIndex(dates)))

    if date_format := _compact_format(table, column):
        entries = distinct_entries(table, column)
        dates = pd.to_datetime(entries.text, format=date_format, errors="coerce")
        if dates.notna().all() and entries.text.str.len().nunique() == 1:
            return Dates(entries.codes, pd.DatetimeIndex(dates))
    if plain_numbers(table, column, options) is None:
        entries = distinct_entries(table, column)
        for pattern, date_format in _PERIOD_FORMATS.items():
            if entries.text.str.fullmatch(pattern).all():
                # A week stands for its Monday, which is day 1.
                text = entries.text.str.upper().str.replace(_ISO_WEEK, r"\1 \2 1", regex=True)
                dates = pd.to_datetime(text, format=date_format, errors="coerce")
                if dates.notna().all():
                    return Dates(entries.codes, pd.DatetimeIndex(dates))
        if entries.text.str.contains(_DATE_HINT).any():
            dates = _parse_dates(table, column, entries, day_first=options.day_first)
            return Dates(entries.codes, dates.tz_localize(None))
    return None


def _without_zone(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Local time, unless summer time makes its steps uneven: then the first time's offset holds."""
    local = dates.tz_localize(None)
    if dates.tz is None:
        return local
    fixed = dates.tz_convert(timezone(dates.min().utcoffset())).tz_localize(None)
    lengths = [each.sort_values().diff().nunique() for each in (local, fixed)]
    return local if lengths[0] <= lengths[1] and local.is_unique else fixed


def _compact_format(table: Table, column: str) -> str | None:
    """Return the format of a date without separators: 20240131, or 202401 in a month column."""
    first = str(table.frame[column].iloc[0]).strip()
    if re.fullmatch(_COMPACT_DAY, first):
        return "%Y%m%d"
    may_be_months = re.search("month|date|period|begin|start|end|stop", column, re.IGNORECASE)
    return "%Y%m" if may_be_months and re.fullmatch(_COMPACT_MONTH, first) else None


def _read_step_numbers(table: Table, column: str, options: TableConfig) -> np.ndarray:
    try:
        values = read_numbers(table, column, options)
    except InputError as error:
        raise InputError(
            f"{error} A step is a number, a date or a label such as 'wave 2'."
        ) from None
    check_entries(table, column, bad=np.isnan(values), problem=_MISSING_STEP_MESSAGE)
    return values


def _times_of_dates(dates: Dates) -> Times:
    """Convert dates to seconds, or to months if they are monthly, as months differ in length."""
    distinct = dates.distinct
    same_day_of_month = (distinct.day == distinct.day[0]).all() or distinct.is_month_end.all()
    one_per_month = len(np.unique(dates.months)) == distinct.nunique()
    if same_day_of_month and one_per_month and distinct.nunique() > 1:
        return Times(dates.months[dates.codes], "month")
    return Times(dates.seconds[dates.codes], "second")


def _parse_dates(
    table: Table, column: str, entries: DistinctEntries, *, day_first: bool | None
) -> pd.DatetimeIndex:
    """Parse the date in each distinct entry. `day_first` matters only where the year comes last."""
    leading = entries.text.str.extract(_YEAR_LAST).astype(float)
    if leading["first"].isna().all():
        day_first = False
    elif day_first is None:
        day_first = _day_comes_first(table, column, entries, leading)
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(
            entries.text, errors="coerce", format="mixed", dayfirst=day_first, utc=True
        )
    unreadable = dates.isna().to_numpy()
    problem = "is neither a number nor a date."
    check_entries(table, column, bad=unreadable[entries.codes], problem=problem)
    return pd.DatetimeIndex(dates)


def _day_comes_first(
    table: Table, column: str, entries: DistinctEntries, leading: pd.DataFrame
) -> bool:
    """Decide from the two `leading` numbers of each date. Dotted dates have the day first."""
    first = leading["first"]
    second = leading["second"]
    if (first > _MONTHS_PER_YEAR).any() or entries.text.str.match(r"\d+\.\d+\.").all():
        return True
    if (second > _MONTHS_PER_YEAR).any():
        return False
    ambiguous = ((first != second) & first.notna()).to_numpy()
    problem = "could have the day or the month first. Set table.day_first to true or false."
    check_entries(table, column, bad=ambiguous[entries.codes], problem=problem)
    return False
