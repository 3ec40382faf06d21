"""Edge lists with no header, or with names that do not say which columns are the ends."""

import re
from collections.abc import Sequence

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.escaping import NUMBER
from gdn.tables.formats.networks.network import share_of_ids
from gdn.tables.keys.names import MAYBE_RUN_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.table import Table, listed, simplified, table_with_header
from gdn.tables.values.labels import MISSING

WEIGHT_NAMES = ("weight", "value", "tie", "strength")
_NO_ENDS = {*STEP_NAMES, *RUN_NAMES, *MAYBE_RUN_NAMES, *WEIGHT_NAMES, "type"}
_END_WORDS = [
    re.compile(rf"(?<![a-z])({words})(?![a-z])|^({words})(?=node|id)", re.IGNORECASE)
    for words in (
        "from|source|src|tail|sender|ego|origin",
        "to|target|dst|head|receiver|alter|destination",
    )
]
_ROWS_CHECKED = 5000


def read(name: str, rows: list[list[str]], ids: Sequence[object]) -> Table:
    """The ends are the columns of agents' ids. Among more than two, names must tell."""
    rows = [_without_attributes(row) for row in rows]
    is_text = not any(map(NUMBER.fullmatch, rows[0])) and not share_of_ids(rows[0][:2], ids)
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
    first_rows = table.frame.head(_ROWS_CHECKED)
    of_ids = [
        column
        for column, cells in first_rows.items()
        if simplified(column) not in _NO_ENDS
        and share_of_ids(cells[~cells.isin(MISSING)], ids) > 0.5
    ]
    ends = _by_names(table, of_ids) if has_header else _by_places(first_rows, of_ids)
    if len(ends) < 2:
        columns = listed([*of_ids, *table.columns_except(of_ids)], limit=8)
        raise InputError(
            f"{name} needs a first row that calls two columns source and target, with the agents' "
            f"ids, and any column of time step. It has {columns}."
        )
    source, *targets = ends
    table.notices.append(
        f"In {name}, edges lead from '{source}' to {listed([*map(repr, targets)], limit=4)}."
    )
    kept = table.frame.drop(columns=targets).rename(columns={source: "source"})
    table.frame = pd.concat([kept.assign(target=table.frame[each]) for each in targets])
    if len(targets) > 1:
        table.frame = table.frame[~table.frame["target"].isin(MISSING)]
    return table


def _by_names(table: Table, of_ids: list[str]) -> list[str]:
    """The source and then the targets; nothing if that is unclear."""
    sources, targets = ([each for each in of_ids if words.search(each)] for words in _END_WORDS)
    if len(sources) == len(targets) == 1 and sources != targets:
        return sources + targets
    if len(of_ids) > 2 or (of_ids and _stem(of_ids[0]) != _stem(of_ids[-1])):
        numbered = [each for each in table.frame.columns if _stem(each) == _stem(of_ids[-1])]
        if len(numbered) > 1 and of_ids[0] not in numbered:
            return [of_ids[0], *numbered]
    return of_ids if len(of_ids) == 2 else []


def _by_places(first_rows: pd.DataFrame, of_ids: list[str]) -> list[str]:
    """The first two columns, unless a time may stand before the ends, as in "t i j"."""
    if of_ids[:2] != list(first_rows.columns[:2]):
        return []
    counts = first_rows[of_ids].nunique()
    is_weight = len(of_ids) == 2 or 2 * counts.iloc[2] <= counts.iloc[1]
    return of_ids[:2] if is_weight else []


def _without_attributes(row: list[str]) -> list[str]:
    """NetworkX ends each line with a dictionary."""
    return row[:2] if len(row) > 2 and row[2].startswith("{") else row


def _stem(column: str) -> str:
    """Columns such as friend1 and friend2 each hold a target."""
    return re.sub(r"\d+$", "", column)
