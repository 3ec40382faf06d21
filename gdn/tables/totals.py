"""A table of totals: a row for each step, and a column for each of some statistics."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.adapters.series_output import YEARS_FROM
from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.fields.matching import read_parameters
from gdn.tables.keys.assignment import arrange
from gdn.tables.keys.names import AGENT_NAMES, STEP_NAMES
from gdn.tables.naming import Clock
from gdn.tables.panel import read_blocks
from gdn.tables.rows import STEP_TOLERANCE, Rows
from gdn.tables.table import Table, listed, simplified
from gdn.tables.values.labels import MISSING_NUMBER, distinct_cells, empty_cells
from gdn.tables.values.numerals import read_numbers
from gdn.tables.writing.trajectories import step_column

MAX_STEPS = 100_000
_SERIES = "(series)"
_SHORT_NAME = re.compile(r"(.+) = True|.* = (.+)|mean (.+)")


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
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
        """If the steps are years or the like, that of step 0, and how many make a step."""
        origin = self.clock.origin + self.origins.min() * self.clock.size
        is_like_years = self.clock.unit == "number" and origin >= YEARS_FROM
        return (origin, self.clock.size) if is_like_years else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Totals:
    """`values` is `(runs, steps, names)`, by the model's steps and statistics; NaN in a gap.

    parameters: the model's parameters that the table has columns for, each `(runs,)`.
    blocks: as in `Panel`.
    """

    series: Series
    names: list[str]
    values: np.ndarray
    parameters: dict[str, np.ndarray]
    blocks: np.ndarray


def holds_agents(table: Table, options: TableConfig, *, fields: Collection[str]) -> bool:
    """Whether this is a table of agents, for a model with these `fields`, and not one of totals."""
    if table.why_no_agents:
        return False
    if options.agent or table.find_column(AGENT_NAMES):
        return True
    step = table.find_column([simplified(options.step)] if options.step else STEP_NAMES)
    has_fields = all(map(table.has_column, fields))
    return has_fields and (step is None or bool(table.frame[step].duplicated().any()))


def read_series(
    table: Table, options: TableConfig, *, first_step: int | None, start: int = 0
) -> Series:
    """`first_step` is the model's step of the first row, if the user has said it.

    start: what the model calls the step of its first state.
    """
    table.why_no_agents = ""
    if not options.step and not table.find_column(STEP_NAMES) and len(table.frame.columns) == 1:
        table.frame = table.frame.assign(step=np.arange(len(table.frame)))
    step_column = table.find_column([simplified(options.step)] if options.step else STEP_NAMES)
    if step_column:  # Such as a row with the sum, or a note below the table.
        table.frame = table.frame[~empty_cells(table, step_column)]
    # One agent in each run, which has a state even in a row of gaps.
    table.added = [_SERIES, f"{_SERIES} is there"]
    table.frame = table.frame.assign(**dict.fromkeys(table.added, 0))
    rows = arrange(table, replace(options, agent=_SERIES), fields=list(table.frame.columns))
    table.frame = table.frame.drop(columns=table.added)
    clock = rows.naming.clock
    times = clock.origin + rows.tick * clock.size
    is_counted = clock.unit == "number" and not (times % 1).any() and options.interval is None
    is_models_clock = is_counted and 0 <= times.min() - start * (times.min() >= start) < YEARS_FROM
    if is_models_clock:
        clock = replace(clock, origin=0, size=1)
    ticks = (times - clock.origin) / clock.size
    if is_models_clock and first_step is None:
        origins = np.full(rows.runs, start if times.min() >= start else 0)
    elif is_models_clock:
        origins = np.full(rows.runs, ticks.min() - first_step)
    else:
        origins = rows.per_run(ticks) - (first_step or 0)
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
    if first_step is None and (steps.min() > 1 or not is_models_clock):
        table.notices.append(
            f"The first row is the model's step {steps.min():.0f}, and a step is {clock.in_words}; "
            "see observation.first_step and table.interval."
        )
    return Series(
        table=table, rows=rows, step=steps.round().astype(int), clock=clock, origins=origins
    )


def match_totals(
    series: Series, options: TableConfig, *, statistics: Sequence[str], parameters: Sequence[str]
) -> Totals:
    """The columns that are named like these `statistics`, or like these `parameters`."""
    table, rows = series.table, series.rows
    keys = [*rows.key_columns, *([table.column(options.block)] if options.block else [])]
    columns = table.columns_except(keys)
    column_of = {name: column for column in columns if (name := _statistic_of(column, statistics))}
    column_of |= {column: column for column in columns if column in statistics}
    of_parameters = [
        name for name in parameters if table.has_column(name) and name not in column_of
    ]
    if not column_of:
        raise InputError(
            f"{table.name} has no agents, so it needs a column named like a statistic of the "
            "model: "
            f"{listed(statistics, limit=12)}. It has {listed(columns, limit=8)}; see table.rename."
        )
    used = {*column_of.values(), *map(table.column, of_parameters)}
    if unused := [column for column in columns if column not in used]:
        table.notices.append(f"No statistic or parameter, and left out: {listed(unused, limit=8)}.")
    names = [name for name in column_of if not _is_empty(table, column_of[name])]
    require(names, f"{table.name} has no value of {listed(list(column_of), limit=8)}.")
    values = np.full((rows.runs, series.step.max() + 1, len(names)), np.nan)
    for index, name in enumerate(names):
        numbers = read_numbers(table, column_of[name], options)
        values[rows.run, series.step, index] = numbers[rows.order]
    has_none = np.isnan(values).all(axis=(1, 2))
    require(not has_none.any(), f"{table.name}: one of its runs has no value at all.")
    return Totals(
        series=series,
        names=names,
        values=values,
        parameters=read_parameters(table, rows, of_parameters, options),
        blocks=read_blocks(table, rows, options),
    )


def _is_empty(table: Table, column: str) -> bool:
    return bool(distinct_cells(table, column).text.isin(MISSING_NUMBER).all())


def _statistic_of(column: str, statistics: Sequence[str]) -> str | None:
    """Where it is unique, `infected` will do for `health = infected`, and `age` for `mean age`."""

    def short(name: str) -> str:
        match = _SHORT_NAME.fullmatch(name)
        return simplified(match[1] or match[2] or match[3]) if match else ""

    for spelled in (str, simplified, short):
        wanted = column if spelled is str else simplified(column)
        if len(matches := [name for name in statistics if spelled(name) == wanted]) == 1:
            return matches[0]
    return None


def with_keys(series: Series, run: int, frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the table's own labels in `step`, and the run's in front."""
    from_zero = frame["step"].to_numpy() + series.origins[run]
    runs = {name: labels[run] for name, labels in series.rows.naming.runs.items()}
    return frame.assign(step=step_column(series.clock, from_zero), **runs)[[*runs, *frame.columns]]
