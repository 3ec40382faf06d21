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
        step = table.find_column(step_names, excluded=[*excluded, *runs.values()])
        if table.files:
            missing_run = next((name for name in rows.naming.runs if name not in runs), None)
            if not step and (simple_name(table.files.prefix) in STEP_NAMES or not missing_run):
                step = table.add_file_column(rows.naming.step)
            elif missing_run:
                runs[missing_run] = table.add_file_column(missing_run)
        return cls(runs, step)

    @property
    def columns(self) -> list[str | None]:
        return [*self.runs.values(), self.step]


def match_snapshots(
    table: Table, rows: Rows, keys: JoinKeys, options: TableConfig
) -> SnapshotMatch:
    """Give each pair of run and step a code, for the table's rows and for the snapshots.

    A snapshot gets the latest of the table's steps that is not after it.
    """
    row_code = np.zeros(len(table.frame), np.int64)
    snapshot_code = np.zeros(rows.snapshots, np.int64)
    for name, column in keys.runs.items():
        run_label, labels = pd.factorize(np.array(rows.naming.runs[name], object))
        row_code = _append_key(row_code, indices_into(list(labels), table, column), len(labels))
        snapshot_code = _append_key(snapshot_code, run_label[rows.run], len(labels))
    if keys.step is not None:
        clock = rows.naming.clock
        ticks = read_ticks(table, keys.step, options, clock)
        row_step, ticks = pd.factorize(np.round(ticks) if clock.is_snapped else ticks, sort=True)
        latest = rows.tick + (0.5 if clock.is_snapped else _TICK_TOLERANCE)
        row_code = _append_key(row_code, row_step, len(ticks))
        snapshot_code = _append_key(snapshot_code, np.searchsorted(ticks, latest) - 1, len(ticks))
    return SnapshotMatch(row_code=row_code, snapshot_code=snapshot_code)


def _append_key(code: np.ndarray, key: np.ndarray, key_count: int) -> np.ndarray:
    """Give each pair of a code and a key below `key_count` a new code; -1 if either is -1."""
    return np.where((code >= 0) & (key >= 0), code * key_count + key, -1)
