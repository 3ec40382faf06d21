"""Reading a table of totals: time series with a row per step and a column per statistic."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.adapters.series_output import MIN_CALENDAR_TIME
from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.fields.matching import read_parameters
from gdn.tables.keys.assignment import arrange_rows
from gdn.tables.keys.names import AGENT_NAMES, STEP_NAMES
from gdn.tables.naming import Clock, Naming, Start
from gdn.tables.panel_reading import read_blocks
from gdn.tables.rows import STEP_TOLERANCE, Rows
from gdn.tables.step_length import on_steps_of_model, unit_of
from gdn.tables.table import Table, preview, simple_name
from gdn.tables.values.labels import MISSING_NUMBER, distinct_entries, empty_entries
from gdn.tables.values.numerals import read_numbers
from gdn.tables.writing.trajectories import step_column

MAX_STEPS = 100_000
_DUMMY_ID = "(series)"
_SHORT_NAME = re.compile(r"(.+) = True|.* = (.+)|mean (.+)")


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalsTable:
    """A table's rows on the model's clock, before its columns are matched to any statistics.

    step: `(rows,)`, the model's step of each row, in the order of `rows`.
    origins: `(runs,)`, the time of each run's step 0, in steps of `clock`.
    """

    table: Table
    rows: Rows
    step: np.ndarray
    clock: Clock
    origins: np.ndarray

    @property
    def span(self) -> tuple[int, int]:
        return int(self.step.min()), int(self.step.max())

    @property
    def calendar(self) -> tuple[float, float] | None:
        """If steps are years or the like, the year of step 0 and the years per step; else None."""
        origin = self.clock.origin + self.origins.min() * self.clock.size
        is_like_years = self.clock.unit == "number" and origin >= MIN_CALENDAR_TIME
        return (origin, self.clock.size) if is_like_years else None


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedTotals:
    """Observed statistics. `values` is `(runs, steps, names)` by model step, with NaN in gaps.

    parameters: the model's parameters that the table has columns for, each `(runs,)`.
    blocks: as in `Panel`.
    """

    series: TotalsTable
    names: list[str]
    values: np.ndarray
    parameters: dict[str, np.ndarray]
    blocks: np.ndarray


def holds_agents(table: Table, options: TableConfig, *, fields: Collection[str]) -> bool:
    """Whether this is a table of agents, for a model with these `fields`, and not one of totals."""
    if table.no_agents_message:
        return False
    if options.agent or table.find_column(AGENT_NAMES):
        return True
    step = table.find_column([simple_name(options.step)] if options.step else STEP_NAMES)
    has_fields = all(map(table.has_column, fields))
    return has_fields and (step is None or bool(table.frame[step].duplicated().any()))


def read_series(
    table: Table, options: TableConfig, *, first_step: int | None, start: Start | None = None
) -> TotalsTable:
    """Sort a table of totals by run and time, and place its rows on the model's steps.

    first_step: the model's step of the first row, if the user gave it.
    start: where the model's runs begin, if that is a state of a table, whose clock they follow.
    """
    if not options.step and not table.find_column(STEP_NAMES) and len(table.frame.columns) == 1:
        table.frame = table.frame.assign(step=np.arange(len(table.frame)))
    step_column = table.find_column([simple_name(options.step)] if options.step else STEP_NAMES)
    if step_column:  # Drop rows without a step, such as a sum or a note below the table.
        table.frame = table.frame[~empty_entries(table, step_column)]
    # `arrange_rows` needs agents, so add a dummy one, with a dummy state that keeps rows of gaps.
    table.added = [_DUMMY_ID, f"{_DUMMY_ID} is there"]
    table.frame = table.frame.assign(**dict.fromkeys(table.added, 0))
    rows = arrange_rows(table, replace(options, agent=_DUMMY_ID))
    table.frame = table.frame.drop(columns=table.added)
    clock = rows.naming.clock
    times = clock.origin + rows.tick * clock.size
    model_clock = _clock_of_model(rows.naming, times, start) if options.interval is None else None
    if model_clock is None and start is not None and rows.snapshots > rows.runs:
        is_set = options.interval is not None
        clock = on_steps_of_model(table, rows, start.naming, is_set=is_set).naming.clock
    if model_clock is None and first_step is None and _begin_before(start, rows.naming, times):
        assert start is not None
        table.notices.append(
            f"Warning: these totals begin before the state from which the runs start "
            f"({start.naming.step} {start.naming.clock.labels(start.steps[:1])[0]}), yet their "
            "first row is taken to be that state. Give a start at or before the first row."
        )
    clock = model_clock or clock
    ticks = (times - clock.origin) / clock.size
    if model_clock is None:
        origins = rows.per_run(ticks) - (first_step or 0)
    else:
        origins = np.full(rows.runs, 0 if first_step is None else ticks.min() - first_step)
    if np.ptp(origins):
        table.notices.append(
            "The runs begin at different times, and each counts from its own first row. If they "
            "began together, give each a row for that time; it may be empty."
        )
    steps = ticks - origins[rows.run]
    require(
        (np.abs(steps - steps.round()) < STEP_TOLERANCE).all(),
        f"{table.name}: its times are not whole steps of {clock.in_words} apart. Set "
        "table.interval.",
    )
    require(steps.max() < MAX_STEPS, f"{table.name} spans over {MAX_STEPS:,} steps.")
    if first_step is None and (steps.min() > 1 or model_clock is None):
        table.notices.append(
            f"The first row is the model's step {steps.min():.0f}, and a step is {clock.in_words}; "
            "see observation.first_step and table.interval."
        )
    return TotalsTable(
        table=table, rows=rows, step=steps.round().astype(int), clock=clock, origins=origins
    )


def in_periods(series: TotalsTable, period: int, first_step: int | None) -> TotalsTable:
    """The table with each row at the last of the `period` steps that it sums.

    Rows that are a step apart are taken to be a period apart. The first period begins after the
    model's start, unless the table's steps or `first_step` put it later.
    """
    if period == 1:
        return series
    distinct = np.unique(series.step)
    gap = int(np.gcd.reduce(np.diff(distinct))) if len(distinct) > 1 else period
    factor = 1 if gap % period == 0 else period
    require(
        factor == 1 or gap == 1,
        f"{series.table.name} has a row every {gap} steps, but observation.period is {period}.",
    )
    first = max(distinct[0] * factor if first_step is None else first_step, period)
    shift = first - distinct[0] * factor
    notices = series.table.notices
    notices[:] = [each for each in notices if not each.startswith("The first row is")]
    notices.append(
        f"Each row is a sum over {period} steps, and the first is that of the model's steps "
        f"{first - period + 1} to {first}; see observation.first_step."
    )
    return replace(
        series,
        step=series.step * factor + shift,
        clock=replace(series.clock, size=series.clock.size / factor),
        origins=series.origins * factor - shift,
    )


def _begin_before(start: Start | None, naming: Naming, times: np.ndarray) -> bool:
    """Whether these `times` are on the clock of the `start`, and begin earlier."""
    if start is None or naming.clock.unit != start.naming.clock.unit:
        return False
    clock = start.naming.clock
    return bool(
        0 < (clock.origin - times.min()) / clock.size + start.steps.min() < MIN_CALENDAR_TIME
    )


def _clock_of_model(naming: Naming, times: np.ndarray, start: Start | None) -> Clock | None:
    """The clock with the model's start as step 0, if these `times` are evidently on it."""
    clock = naming.clock
    if start is not None:
        trained = start.naming.clock
        units = {unit_of(naming), unit_of(start.naming)} - {None}
        if len(units) > 1 or clock.unit != trained.unit:
            return None
        origin = trained.origin + start.steps.min() * trained.size
        is_later = 0 <= (times.min() - origin) / trained.size < MIN_CALENDAR_TIME
        began_together = not np.ptp(start.steps)
        if is_later and began_together:
            return replace(clock, origin=origin, size=trained.size)
        if trained.unit == "number" and trained.size != 1:
            return None
    is_count = clock.unit == "number" and not (times % 1).any()
    counts_steps = is_count and 0 <= times.min() < MIN_CALENDAR_TIME
    return replace(clock, origin=0, size=1) if counts_steps else None


def match_totals(
    series: TotalsTable,
    options: TableConfig,
    *,
    statistics: Sequence[str],
    parameters: Sequence[str],
) -> ObservedTotals:
    """Read the columns that are named like the model's `statistics` or `parameters`."""
    table, rows = series.table, series.rows
    block = table.column(options.block) if options.block else None
    columns = table.columns_except([*rows.naming.key_columns, block])
    column_of = {name: column for column in columns if (name := find_statistic(column, statistics))}
    column_of |= {column: column for column in columns if column in statistics}
    table_parameters = [
        name for name in parameters if table.has_column(name) and name not in column_of
    ]
    if not column_of:
        raise InputError(
            f"{table.name} has no agents, so it needs a column named like a statistic of the "
            f"model: {preview(statistics, limit=12)}. It has {preview(columns, limit=8)}; see "
            "table.rename."
        )
    used = {*column_of.values(), *map(table.column, table_parameters)}
    if unused := [column for column in columns if column not in used]:
        table.notices.append(
            f"No statistic or parameter, and left out: {preview(unused, limit=8)}."
        )
    names = [name for name in column_of if not _is_empty(table, column_of[name])]
    require(names, f"{table.name} has no value of {preview(list(column_of), limit=8)}.")
    values = np.full((rows.runs, series.step.max() + 1, len(names)), np.nan)
    for index, name in enumerate(names):
        numbers = read_numbers(table, column_of[name], options)
        values[rows.run, series.step, index] = numbers[rows.order]
    is_empty_run = np.isnan(values).all(axis=(1, 2))
    require(not is_empty_run.any(), f"{table.name}: one of its runs has no value at all.")
    return ObservedTotals(
        series=series,
        names=names,
        values=values,
        parameters=read_parameters(table, rows, table_parameters, options),
        blocks=read_blocks(table, rows, options),
    )


def _is_empty(table: Table, column: str) -> bool:
    return bool(distinct_entries(table, column).text.isin(MISSING_NUMBER).all())


def find_statistic(column: str, statistics: Sequence[str]) -> str | None:
    """Find the one statistic that fits, as `health = ill` fits `ill` and `mean age` fits `age`."""

    def short(name: str) -> str:
        match = _SHORT_NAME.fullmatch(name)
        return simple_name(match[1] or match[2] or match[3]) if match else ""

    for spelling in (str, simple_name, short):
        wanted = column if spelling is str else simple_name(column)
        if len(matches := [name for name in statistics if spelling(name) == wanted]) == 1:
            return matches[0]
    return None


def with_table_keys(series: TotalsTable, run: int, frame: pd.DataFrame) -> pd.DataFrame:
    """Relabel `frame`'s steps as the table writes them, and put the run's columns in front."""
    from_zero = frame["step"].to_numpy() + series.origins[run]
    runs = {name: labels[run] for name, labels in series.rows.naming.runs.items()}
    return frame.assign(step=step_column(series.clock, from_zero), **runs)[[*runs, *frame.columns]]
