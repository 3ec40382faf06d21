"""Whether the agent column makes agents jump, as a tracker's number of the detection does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.keys.names import is_named_like_an_id
from gdn.tables.rows import Rows
from gdn.tables.table import Table
from gdn.tables.values.labels import read_ids
from gdn.tables.values.numerals import read_if_numbers

_ROWS_CHECKED, _COLUMNS_CHECKED = 100_000, 30
_FEWEST_CHANGES = 6
_JUMP = 3
"""Agents jump if most numbers change so many times more than they would by another column."""


def smoother_agent_column(table: Table, rows: Rows, options: TableConfig) -> str | None:
    """Another column of ids by which agents would change far less from step to step."""
    others = table.columns_except(rows.key_columns)
    rivals = [column for column in others if is_named_like_an_id(column)]
    if not rivals or rows.snapshots < 2:
        return None
    snapshots = int(np.searchsorted(rows.first_row, _ROWS_CHECKED)) + 1
    count = rows.first_row[min(snapshots, rows.snapshots)]
    first_rows = replace(table, frame=table.frame.iloc[rows.order[:count]], notices=[])
    numbers = _numbers_in(first_rows, [each for each in others if each not in rivals], options)
    own = _mean_changes(numbers, rows, rows.agent[:count])
    for rival in rivals:
        changes = _mean_changes(numbers, rows, read_ids(first_rows, rival).codes)
        if own is None or changes is None:
            continue
        moves = changes > 0  # What never changes under the rival may belong to a place.
        if moves.any() and (own[moves] > _JUMP * changes[moves]).mean() >= 0.5:
            return rival
    return None


def _numbers_in(table: Table, columns: list[str], options: TableConfig) -> np.ndarray:
    """`(rows, columns)`, of those columns that hold numbers."""
    numbers = [np.empty((len(table.frame), 0))]
    for column in columns[:_COLUMNS_CHECKED]:
        try:
            values = read_if_numbers(table, column, options)
        except InputError:  # It is reported later, if the column is used.
            continue
        if values is not None:
            numbers.append(values[:, None])
    return np.hstack(numbers)


def _mean_changes(numbers: np.ndarray, rows: Rows, ids: np.ndarray) -> np.ndarray | None:
    """Each column's mean change in one step; None if these `ids` are none that follow agents."""
    snapshot = rows.snapshot[: len(ids)].astype(np.int64)
    row_of = pd.Index(snapshot * (ids.max() + 1) + ids)
    if (ids < 0).any() or not row_of.is_unique:
        return None
    following = row_of.get_indexer(row_of + (ids.max() + 1))
    goes_on = rows.has_next_step[snapshot] & (snapshot < snapshot[-1])
    linked = goes_on & (following >= 0)
    if linked.sum() < max(_FEWEST_CHANGES, goes_on.sum() / 2):
        return None
    return pd.DataFrame(np.abs(numbers[following[linked]] - numbers[linked])).mean().to_numpy()
