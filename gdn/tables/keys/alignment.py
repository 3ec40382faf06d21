"""Matching the rows of a table of edges or of cells to the agents' snapshots."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from gdn.config.sections import TableConfig
from gdn.tables.keys.names import RUN_NAMES, STEP_NAMES
from gdn.tables.keys.step_parts import join_like
from gdn.tables.rows import Rows
from gdn.tables.table import Files, Table, simplified
from gdn.tables.values.labels import indices_into
from gdn.tables.values.times import read_ticks

_TICK_TOLERANCE = 1e-6


class Match(NamedTuple):
    """Numbers for the table's rows and for the snapshots. A row holds where the two are equal.

    A row of no run has -1, and so has a snapshot before the table's first step.
    """

    of_row: np.ndarray
    of_snapshot: np.ndarray


class Keys(NamedTuple):
    """The table's column for each of the agents' `runs` columns that it has, and its `step`."""

    runs: dict[str, str]
    step: str | None

    @classmethod
    def of(
        cls, table: Table, rows: Rows, *, excluded: Collection[str], options: TableConfig
    ) -> "Keys":
        """A key that a table of several files lacks is added to it, from their names."""
        join_like(table, rows.naming, options)
        keys = cls._among_columns(table, rows, excluded=excluded)
        if table.files is None:
            return keys
        lacking_run = next((name for name in rows.naming.runs if name not in keys.runs), None)
        if not keys.step and (simplified(table.files.word) in STEP_NAMES or not lacking_run):
            return keys._replace(step=table.add_file_column(rows.naming.step))
        if lacking_run:
            return keys._replace(runs=keys.runs | {lacking_run: table.add_file_column(lacking_run)})
        return keys

    @classmethod
    def _among_columns(cls, table: Table, rows: Rows, *, excluded: Collection[str]) -> "Keys":
        runs = {}
        for name in rows.naming.runs:
            if column := table.find_column([simplified(name)], excluded=excluded):
                runs[name] = column
        if table.has_column(Files.COLUMN):  # The edges or cells within each of the agents' files.
            lacking = [name for name in rows.naming.runs if name not in runs]
            runs |= dict.fromkeys(lacking[:1], table.column(Files.COLUMN))
        if rows.naming.runs and not runs:
            first_name = next(iter(rows.naming.runs))
            if column := table.find_column(RUN_NAMES, excluded=excluded):
                runs[first_name] = column
        step_names = [simplified(rows.naming.step), *STEP_NAMES]
        return cls(runs, table.find_column(step_names, excluded=[*excluded, *runs.values()]))

    @property
    def columns(self) -> list[str | None]:
        return [*self.runs.values(), self.step]


def match(table: Table, rows: Rows, keys: Keys, options: TableConfig) -> Match:
    """Number each pair of run and step."""
    runs = _match_runs(table, rows, keys.runs)
    steps = _match_steps(table, rows, keys.step, options)
    step_count = steps.of_row.max() + 1
    of_snapshot = runs.of_snapshot * step_count + steps.of_snapshot
    return Match(
        of_row=np.where(runs.of_row >= 0, runs.of_row * step_count + steps.of_row, -1),
        of_snapshot=np.where(steps.of_snapshot >= 0, of_snapshot, -1),
    )


def _match_runs(table: Table, rows: Rows, run_columns: dict[str, str]) -> Match:
    """Number each combination of run labels."""
    of_row = np.zeros(len(table.frame), np.int64)
    of_run = np.zeros(rows.runs, np.int64)
    unknown = np.zeros(len(table.frame), bool)
    for name, column in run_columns.items():
        run_codes, labels = pd.factorize(np.array(rows.naming.runs[name], object))
        row_codes = indices_into(list(labels), table, column)
        of_row = of_row * len(labels) + row_codes
        of_run = of_run * len(labels) + run_codes
        unknown |= row_codes < 0
    return Match(of_row=np.where(unknown, -1, of_row), of_snapshot=of_run[rows.run])


def _match_steps(table: Table, rows: Rows, column: str | None, options: TableConfig) -> Match:
    """Number the table's steps. A snapshot gets the latest that is not after it."""
    if column is None:
        return Match(
            of_row=np.zeros(len(table.frame), int), of_snapshot=np.zeros(rows.snapshots, int)
        )
    clock = rows.naming.clock
    ticks = read_ticks(table, column, options, clock)
    of_row, ticks = pd.factorize(np.round(ticks) if clock.is_snapped else ticks, sort=True)
    latest = rows.tick + (0.5 if clock.is_snapped else _TICK_TOLERANCE)
    return Match(of_row=of_row, of_snapshot=np.searchsorted(ticks, latest) - 1)
