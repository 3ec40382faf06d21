"""A column's cells as times, from numbers or dates, and the length of one step."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.tables.cells import DistinctCells, cell_error, distinct_cells
from gdn.tables.naming import TIME_DECIMALS, Clock, TimeUnit
from gdn.tables.numerals import plain_numbers, read_numbers
from gdn.tables.table import Table

# Found in 2024-01-31, 12:30 and 2024Q1; in 31.1.2024; and in Jan 2024.
_DATE_HINT = r"\d[-/:Q]\w|\d\.\d+\.\d|[A-Za-z]{3}.*\d{2}"
# The day and the month, in either order, before the year.
_YEAR_LAST = r"^(?P<first>\d{1,2})[-/.](?P<second>\d{1,2})[-/.]\d{2,4}"
_NO_STEP = "is no step. Fill it in, or drop the row."
_EPOCH_YEAR = 1970
_MONTHS_PER_YEAR = 12


class Times(NamedTuple):
    """Each row's time as a float, `(rows,)`. Seconds and months count from 1970."""

    values: np.ndarray
    unit: TimeUnit


def read_times(table: Table, column: str, options: TableConfig) -> Times:
    """A column of steps, which may be numbers, dates, or dates written as text."""
    if table.frame[column].dtype.kind == "M":
        codes, dates = pd.factorize(table.frame[column])
        if (codes < 0).any():
            raise cell_error(table, column, bad=codes < 0, problem=_NO_STEP)
        return _times_of_dates(codes, pd.DatetimeIndex(dates))

    if plain_numbers(table, column, options) is None:
        cells = distinct_cells(table, column)
        if cells.text.str.contains(_DATE_HINT).any():
            dates = _parse_dates(table, column, cells, day_first=options.day_first)
            return _times_of_dates(cells.codes, dates)

    values = read_numbers(table, column, options)
    if np.isnan(values).any():
        raise cell_error(table, column, bad=np.isnan(values), problem=_NO_STEP)
    return Times(values, "number")


def infer_clock(*, run: np.ndarray, time: np.ndarray, unit: TimeUnit) -> Clock:
    """The clock whose step is the most common gap between a run's times.

    `run` and `time` are `(snapshots,)`, sorted by run and then by time.
    """
    same_run = np.diff(run) == 0
    gaps = np.round(np.diff(time)[same_run], TIME_DECIMALS)
    step_size = 1.0
    if len(gaps):
        require(gaps.min() > 0, "Two steps are too close to tell apart.")
        sizes, counts = np.unique(gaps, return_counts=True)
        step_size = float(sizes[counts.argmax()])
    return Clock(origin=float(time.min()), size=step_size, unit=unit)


def _times_of_dates(codes: np.ndarray, dates: pd.DatetimeIndex) -> Times:
    """The times of `dates[codes]`. Monthly dates count in months, which differ in length."""
    dates = dates.tz_localize(None)
    months = ((dates.year - _EPOCH_YEAR) * _MONTHS_PER_YEAR + dates.month - 1).to_numpy(float)
    same_day_of_month = (dates.day == dates.day[0]).all() or dates.is_month_end.all()
    one_per_month = len(np.unique(months)) == dates.nunique()
    if same_day_of_month and one_per_month and dates.nunique() > 1:
        return Times(months[codes], "month")
    seconds = dates.as_unit("s").asi8.astype(float)
    return Times(seconds[codes], "second")


def _parse_dates(
    table: Table, column: str, cells: DistinctCells, *, day_first: bool | None
) -> pd.DatetimeIndex:
    """The date in each distinct cell. `day_first` matters only where the year comes last."""
    leading = cells.text.str.extract(_YEAR_LAST).astype(float)
    if leading["first"].isna().all():
        day_first = False
    elif day_first is None:
        day_first = _day_comes_first(table, column, cells, leading)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(
            cells.text, errors="coerce", format="mixed", dayfirst=day_first, utc=True
        )
    unreadable = dates.isna().to_numpy()
    if unreadable.any():
        problem = "is neither a number nor a date."
        raise cell_error(table, column, bad=unreadable[cells.codes], problem=problem)
    return pd.DatetimeIndex(dates)


def _day_comes_first(
    table: Table, column: str, cells: DistinctCells, leading: pd.DataFrame
) -> bool:
    """Decide from the two `leading` numbers of each date. Dotted dates have the day first."""
    first = leading["first"]
    second = leading["second"]
    if (first > _MONTHS_PER_YEAR).any() or cells.text.str.match(r"\d+\.\d+\.").all():
        return True
    if (second > _MONTHS_PER_YEAR).any():
        return False
    ambiguous = ((first != second) & first.notna()).to_numpy()
    if ambiguous.any():
        problem = "could have the day or the month first. Set table.day_first to true or false."
        raise cell_error(table, column, bad=ambiguous[cells.codes], problem=problem)
    return False
