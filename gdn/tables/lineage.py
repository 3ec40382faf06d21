"""Reading each agent's parent from a table, and finding unused ids for newcomers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.keys.names import PARENT_NAMES
from gdn.tables.naming import NEWCOMER_ID
from gdn.tables.rows import Rows
from gdn.tables.table import Table, simple_name
from gdn.tables.values.labels import read_ids

MIN_PARENTS_FOUND = 0.9
"""A column is guessed to be the parent if over this share of newcomers' parents are found."""
_MIN_FREE_IDS = 2**40
_NUMBERED_ID = re.compile(rf"{NEWCOMER_ID}(\d{{1,15}})")


@dataclass(frozen=True, kw_only=True)
class Lineage:
    """The parent of each row's agent, in the order of `Rows`.

    ids: the agents' ids, and after them those of parents who have no row.
    parent: `(rows,)`, an index into `ids`, or -1 where the entry is empty.
    parent_row: `(rows,)`. For a newcomer, the row of its parent one step earlier; otherwise -1.
    """

    ids: list[Any]
    parent: np.ndarray
    parent_row: np.ndarray


def read_lineage(table: Table, rows: Rows, column: str) -> Lineage:
    """Read the parents. A newcomer whose parent was absent one step earlier is an immigrant."""
    codes, labels = read_ids(table, column)
    ids = list(rows.naming.ids or [])
    index_of = {str(label): index for index, label in enumerate(ids)}
    # If the ids are numbers, text such as "none" can only mean that there is no parent.
    id_type = type(ids[0])
    for label in labels:
        if str(label) not in index_of and (id_type is str or re.fullmatch(r"-?\d+", str(label))):
            index_of[str(label)] = len(ids)
            ids.append(id_type(label))
    parent = np.array([*(index_of.get(str(label), -1) for label in labels), -1])[codes][rows.order]

    # The rows are sorted by snapshot and agent, so a binary search finds a parent's row.
    newcomers = np.flatnonzero(rows.enters & (parent >= 0))
    row_keys = rows.snapshot.astype(np.int64) * len(ids) + rows.agent
    wanted = (rows.snapshot[newcomers].astype(np.int64) - 1) * len(ids) + parent[newcomers]
    nearest = np.minimum(np.searchsorted(row_keys, wanted), len(row_keys) - 1)
    is_found = row_keys[nearest] == wanted
    parent_row = np.full(len(parent), -1)
    parent_row[newcomers[is_found]] = nearest[is_found]
    if not is_found.all():
        table.notices.append(
            f"Taken as coming from outside: {counted((~is_found).sum(), 'newcomer')} whose "
            f"'{column}' names no agent of the step before."
        )
    return Lineage(ids=ids, parent=parent, parent_row=parent_row)


def detect_parent_column(
    options: TableConfig, table: Table, rows: Rows, *, fields: Sequence[str] = ()
) -> TableConfig:
    """Set `options.parent` to an unused column such as `parent`, if it names existing agents.

    fields: the fields of the model that the table is read for.
    """
    named = [*fields, *options.kinds, *options.given, *(options.columns or []), *options.neighbours]
    taken = {simple_name(name.removeprefix("same:")) for name in named}
    column = table.find_column(
        [name for name in PARENT_NAMES if name not in taken], excluded=rows.naming.key_columns
    )
    is_wanted = options.leaving if options.entering is None else options.entering
    if options.parent is not None or column is None or not is_wanted:
        return options
    lineage = read_lineage(replace(table, notices=[]), rows, column)
    has_parent = lineage.parent_row[rows.is_newcomer & (lineage.parent >= 0)] >= 0
    # A flag such as "is a parent" would name the same one or two agents throughout.
    is_flag = len(lineage.ids) > 2 and set(read_ids(table, column).labels) <= {0, 1}
    if not fields and (is_flag or has_parent.sum() <= MIN_PARENTS_FOUND * len(has_parent)):
        return options
    return replace(options, parent=column)


def first_free_id(ids: Sequence[Any]) -> int:
    """Return the number from which newcomers can get ids that differ from these.

    >>> first_free_id([3, 17]), first_free_id(["ann", "new-4"])
    (18, 5)
    """
    if all(isinstance(label, int) for label in ids):
        if max(ids) < 2**63 - _MIN_FREE_IDS:
            return max(ids) + 1
        # Ids this large are hashes, so the widest gap between them has room.
        ordered = sorted({0, *(label for label in ids if label > 0)})
        return max(zip(ordered, ordered[1:], strict=False), key=lambda gap: gap[1] - gap[0])[0] + 1
    numbered = (_NUMBERED_ID.fullmatch(str(label)) for label in ids)
    return max((int(match[1]) for match in numbered if match), default=0) + 1
