"""Edge lists with no header, or whose header does not name the source and target columns."""

import re
from collections.abc import Sequence

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.escaping import NUMBER
from gdn.tables.formats.networks.network import share_matching_ids
from gdn.tables.keys.names import ALL_RUN_NAMES, STEP_NAMES
from gdn.tables.table import Table, preview, simple_name, table_with_header
from gdn.tables.values.labels import MISSING

WEIGHT_NAMES = ("weight", "value", "tie", "strength")
_NON_END_NAMES = {*STEP_NAMES, *ALL_RUN_NAMES, *WEIGHT_NAMES, "type"}
_END_WORDS = [
    re.compile(rf"(?<![a-z])({words})(?![a-z])|^({words})(?=node|id)", re.IGNORECASE)
    for words in (
        "from|source|src|tail|sender|ego|origin",
        "to|target|dst|head|receiver|alter|destination",
    )
]
_ROWS_CHECKED = 5000


def read(name: str, rows: list[list[str]], ids: Sequence[object]) -> Table:
    """Read an edge list whose ends are the columns of agent ids, chosen by name or position."""
    rows = [_without_attributes(row) for row in rows]
    is_text = not any(map(NUMBER.fullmatch, rows[0])) and not share_matching_ids(rows[0][:2], ids)
    has_header = is_text or not rows[0][0]
    width = max(map(len, rows))
    require(width > 1, f"{name} has one column; an edge needs a source and a target.")
    header = [f"column {number + 1}" for number in range(width)]
    if has_header:
        header, rows = [""] * (width - len(rows[0])) + rows[0], rows[1:]
    require(
        has_header or min(map(len, rows)) == width,
        f"{name} has rows of different lengths. Write one edge in each: source and target.",
    )
    padded = [row + [""] * (width - len(row)) for row in rows]
    frame = pd.DataFrame(padded, columns=range(width), index=range(1, len(rows) + 1), dtype="str")
    table = table_with_header(name, frame, header)
    sample = table.frame.head(_ROWS_CHECKED)
    id_columns = [
        column
        for column, entries in sample.items()
        if simple_name(column) not in _NON_END_NAMES
        and share_matching_ids(entries[~entries.isin(MISSING)], ids) > 0.5
    ]
    ends = _ends_by_name(table, id_columns) if has_header else _ends_by_order(sample, id_columns)
    if len(ends) < 2:
        columns = preview([*id_columns, *table.columns_except(id_columns)], limit=8)
        raise InputError(
            f"{name} needs a first row that calls two columns source and target, with the agents' "
            f"ids, and any column of time step. It has {columns}."
        )
    source, *targets = ends
    table.notices.append(
        f"In {name}, edges lead from '{source}' to {preview([*map(repr, targets)], limit=4)}."
    )
    kept = table.frame.drop(columns=targets).rename(columns={source: "source"})
    table.frame = pd.concat([kept.assign(target=table.frame[each]) for each in targets])
    if len(targets) > 1:
        table.frame = table.frame[~table.frame["target"].isin(MISSING)]
    return table


def _ends_by_name(table: Table, id_columns: list[str]) -> list[str]:
    """Return the source column and then the target columns, or nothing if that is unclear."""
    sources, targets = ([each for each in id_columns if words.search(each)] for words in _END_WORDS)
    if len(sources) == len(targets) == 1 and sources != targets:
        return sources + targets
    if len(id_columns) > 2 or (id_columns and _stem(id_columns[0]) != _stem(id_columns[-1])):
        numbered = [each for each in table.frame.columns if _stem(each) == _stem(id_columns[-1])]
        if len(numbered) > 1 and id_columns[0] not in numbered:
            return [id_columns[0], *numbered]
    return id_columns if len(id_columns) == 2 else []


def _ends_by_order(sample: pd.DataFrame, id_columns: list[str]) -> list[str]:
    """Return the first two columns, or nothing if the first may be a time, as in "t i j"."""
    if id_columns[:2] != list(sample.columns[:2]):
        return []
    counts = sample[id_columns].nunique()
    is_weight = len(id_columns) == 2 or 2 * counts.iloc[2] <= counts.iloc[1]
    return id_columns[:2] if is_weight else []


def _without_attributes(row: list[str]) -> list[str]:
    """Drop the dictionary of attributes with which NetworkX ends each line."""
    return row[:2] if len(row) > 2 and row[2].startswith("{") else row


def _stem(column: str) -> str:
    """Strip a final number, so that friend1 and friend2 are recognised as one series."""
    return re.sub(r"\d+$", "", column)
