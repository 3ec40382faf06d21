"""Detecting an agent column that does not follow individuals, like a tracker's detection number."""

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

_ROWS_CHECKED = 100_000
_COLUMNS_CHECKED = 30
_MIN_TRANSITIONS = 6
_JUMP_RATIO = 3
"""Moves are jumps if half the numeric columns change this many times more than is usual."""


def smoother_agent_column(table: Table, rows: Rows, options: TableConfig) -> str | None:
    """Return another id column under which agents do not make these agents' jumps, if any.

    Only the moves on which the two disagree are judged, so that a few jumps are enough.
    """
    others = table.columns_except(rows.naming.key_columns)
    alternatives = [column for column in others if is_named_like_an_id(column)]
    if not alternatives or rows.snapshots < 2:
        return None
    snapshots = int(np.searchsorted(rows.first_row, _ROWS_CHECKED)) + 1
    count = rows.first_row[min(snapshots, rows.snapshots)]
    first_rows = replace(table, frame=table.frame.iloc[rows.order[:count]], notices=[])
    state_columns = [column for column in others if column not in alternatives]
    numbers = _numeric_columns(first_rows, state_columns, options)
    current = _following(rows, rows.agent[:count])
    for alternative in alternatives:
        other = _following(rows, read_ids(first_rows, alternative).codes)
        if current is None or other is None:
            continue
        disputed, usual = (
            pd.DataFrame(np.abs(numbers[following[chosen]] - numbers[chosen])).mean().to_numpy()
            for following, chosen in (
                (current, (current >= 0) & (current != other)),
                (other, other >= 0),
            )
        )
        moves = usual > 0  # A constant column may describe a place that the id names.
        if moves.any() and (disputed[moves] > _JUMP_RATIO * usual[moves]).mean() >= 0.5:
            return alternative
    return None


def _numeric_columns(table: Table, columns: list[str], options: TableConfig) -> np.ndarray:
    """Return the values of the numeric ones among these columns, `(rows, columns)`."""
    numbers = [np.empty((len(table.frame), 0))]
    for column in columns[:_COLUMNS_CHECKED]:
        try:
            values = read_if_numbers(table, column, options)
        except InputError:  # It is reported later, if the column is used.
            continue
        if values is not None:
            numbers.append(values[:, None])
    return np.hstack(numbers)


def _following(rows: Rows, ids: np.ndarray) -> np.ndarray | None:
    """Return each row's next one under these `ids`, or -1; None if they link too few rows."""
    snapshot = rows.snapshot[: len(ids)].astype(np.int64)
    row_of = pd.Index(snapshot * (ids.max() + 1) + ids)
    if (ids < 0).any() or not row_of.is_unique:
        return None
    following = row_of.get_indexer(row_of + (ids.max() + 1))
    has_next = rows.has_next_step[snapshot] & (snapshot < snapshot[-1])
    linked = has_next & (following >= 0)
    if linked.sum() < max(_MIN_TRANSITIONS, has_next.sum() / 2):
        return None
    return np.where(linked, following, -1)
