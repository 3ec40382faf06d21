"""Matching the rows of a table of edges or cells to snapshots, each one run at one step."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gdn.config.sections import TableConfig
from gdn.tables.keys.names import RUN_NAMES, STEP_NAMES
from gdn.tables.keys.step_parts import join_known_parts
from gdn.tables.rows import Rows
from gdn.tables.table import SourceFiles, Table, simple_name
from gdn.tables.values.labels import indices_into
from gdn.tables.values.times import read_ticks

_TICK_TOLERANCE = 1e-6


class SnapshotMatch(NamedTuple):
    """Codes for a table's rows and for the snapshots. A row applies where the codes are equal.

    The code is -1 for a row of an unknown run, and for a snapshot before the table's first step.
    """

    row_code: np.ndarray
    snapshot_code: np.ndarray


class JoinKeys(NamedTuple):
    """The key columns of an edge or cell table. `runs` maps the agents' run columns to its own."""

    runs: dict[str, str]
    step: str | None

    @classmethod
    def find(
        cls, table: Table, rows: Rows, excluded: Collection[str], options: TableConfig
    ) -> Self:
        """Find the key columns. For several files, a missing key is added from the file names."""
        join_known_parts(table, rows.naming, options)
        keys = cls._find_in_columns(table, rows, excluded=excluded)
        if table.files is None:
            return keys
        missing_run = next((name for name in rows.naming.runs if name not in keys.runs), None)
        if not keys.step and (simple_name(table.files.prefix) in STEP_NAMES or not missing_run):
            return keys._replace(step=table.add_file_column(rows.naming.step))
        if missing_run:
            return keys._replace(runs=keys.runs | {missing_run: table.add_file_column(missing_run)})
        return keys

    @classmethod
    def _find_in_columns(cls, table: Table, rows: Rows, *, excluded: Collection[str]) -> Self:
        runs = {}
        for name in rows.naming.runs:
            if column := table.find_column([simple_name(name)], excluded=excluded):
                runs[name] = column
        if table.has_column(SourceFiles.COLUMN):  # These rows came from the agents' own files.
            missing = [name for name in rows.naming.runs if name not in runs]
            runs |= dict.fromkeys(missing[:1], table.column(SourceFiles.COLUMN))
        if rows.naming.runs and not runs:
            first_name = next(iter(rows.naming.runs))
            if column := table.find_column(RUN_NAMES, excluded=excluded):
                runs[first_name] = column
        step_names = [simple_name(rows.naming.step), *STEP_NAMES]
        return cls(runs, table.find_column(step_names, excluded=[*excluded, *runs.values()]))

    @property
    def columns(self) -> list[str | None]:
        return [*self.runs.values(), self.step]


def match_snapshots(
    table: Table, rows: Rows, keys: JoinKeys, options: TableConfig
) -> SnapshotMatch:
    """Give each pair of run and step a code, for the table's rows and for the snapshots."""
    runs = _match_runs(table, rows, keys.runs)
    steps = _match_steps(table, rows, keys.step, options)
    step_count = steps.row_code.max() + 1
    snapshot_code = runs.snapshot_code * step_count + steps.snapshot_code
    return SnapshotMatch(
        row_code=np.where(runs.row_code >= 0, runs.row_code * step_count + steps.row_code, -1),
        snapshot_code=np.where(steps.snapshot_code >= 0, snapshot_code, -1),
    )


def _match_runs(table: Table, rows: Rows, run_columns: dict[str, str]) -> SnapshotMatch:
    """Give each combination of run labels a code."""
    row_code = np.zeros(len(table.frame), np.int64)
    run_code = np.zeros(rows.runs, np.int64)
    unknown = np.zeros(len(table.frame), bool)
    for name, column in run_columns.items():
        run_codes, labels = pd.factorize(np.array(rows.naming.runs[name], object))
        row_codes = indices_into(list(labels), table, column)
        row_code = row_code * len(labels) + row_codes
        run_code = run_code * len(labels) + run_codes
        unknown |= row_codes < 0
    return SnapshotMatch(row_code=np.where(unknown, -1, row_code), snapshot_code=run_code[rows.run])


def _match_steps(
    table: Table, rows: Rows, column: str | None, options: TableConfig
) -> SnapshotMatch:
    """Give each of the table's steps a code. A snapshot gets the latest one not after it."""
    if column is None:
        return SnapshotMatch(np.zeros(len(table.frame), int), np.zeros(rows.snapshots, int))
    clock = rows.naming.clock
    ticks = read_ticks(table, column, options, clock)
    row_code, ticks = pd.factorize(np.round(ticks) if clock.is_snapped else ticks, sort=True)
    latest = rows.tick + (0.5 if clock.is_snapped else _TICK_TOLERANCE)
    return SnapshotMatch(row_code=row_code, snapshot_code=np.searchsorted(ticks, latest) - 1)
