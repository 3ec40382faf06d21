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


class _Dates(NamedTuple):
    """A column's `distinct` dates, and each row's index into them, `(rows,)`."""

    codes: np.ndarray
    distinct: pd.DatetimeIndex

    @property
    def months(self) -> np.ndarray:
        years = self.distinct.year - _EPOCH_YEAR
        return (years * _MONTHS_PER_YEAR + self.distinct.month - 1).to_numpy(float)

    @property
    def seconds(self) -> np.ndarray:
        return self.distinct.as_unit("s").asi8.astype(float)


def read_times(table: Table, column: str, options: TableConfig) -> Times:
    """A column of steps, which may be numbers, dates, or dates written as text."""
    if (dates := _read_dates(table, column, options)) is not None:
        return _times_of_dates(dates)
    return Times(_read_step_numbers(table, column, options), "number")


def read_ticks(table: Table, column: str, options: TableConfig, clock: Clock) -> np.ndarray:
    """A column of steps, `(rows,)`, counted on a known clock. They need not be whole."""
    dates = _read_dates(table, column, options)
    require(
        (dates is None) == (clock.unit == "number"),
        f"{table.name}: '{column}' must hold {'numbers' if clock.unit == 'number' else 'dates'}, "
        "as the steps of the start do.",
    )
    if dates is None:
        times = _read_step_numbers(table, column, options)
    else:
        times = (dates.months if clock.unit == "month" else dates.seconds)[dates.codes]
    return (times - clock.origin) / clock.size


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


def _read_dates(table: Table, column: str, options: TableConfig) -> _Dates | None:
    """The column as dates, or None if it holds numbers."""
    if table.frame[column].dtype.kind == "M":
        codes, dates = pd.factorize(table.frame[column])
        if (codes < 0).any():
            raise cell_error(table, column, bad=codes < 0, problem=_NO_STEP)
        return _Dates(codes, pd.DatetimeIndex(dates).tz_localize(None))

    if plain_numbers(table, column, options) is None:
        cells = distinct_cells(table, column)
        if cells.text.str.contains(_DATE_HINT).any():
            dates = _parse_dates(table, column, cells, day_first=options.day_first)
            return _Dates(cells.codes, dates.tz_localize(None))
    return None


def _read_step_numbers(table: Table, column: str, options: TableConfig) -> np.ndarray:
    values = read_numbers(table, column, options)
    if np.isnan(values).any():
        raise cell_error(table, column, bad=np.isnan(values), problem=_NO_STEP)
    return values


def _times_of_dates(dates: _Dates) -> Times:
    """Monthly dates count in months, which differ in length."""
    distinct = dates.distinct
    same_day_of_month = (distinct.day == distinct.day[0]).all() or distinct.is_month_end.all()
    one_per_month = len(np.unique(dates.months)) == distinct.nunique()
    if same_day_of_month and one_per_month and distinct.nunique() > 1:
        return Times(dates.months[dates.codes], "month")
    return Times(dates.seconds[dates.codes], "second")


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
