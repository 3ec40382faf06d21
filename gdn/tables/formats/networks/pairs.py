"""Edge lists with no header, or with names that do not say which columns are the ends."""

import re
from collections.abc import Sequence

import pandas as pd

from abms.errors import require
from gdn.tables.cells import MISSING
from gdn.tables.escaping import NUMBER
from gdn.tables.formats.networks.network import share_of_ids
from gdn.tables.key_names import MAYBE_RUN_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.table import Table, listed, simplified, table_with_header

WEIGHT_NAMES = ("weight", "value", "tie", "strength")
_NO_ENDS = {*STEP_NAMES, *RUN_NAMES, *MAYBE_RUN_NAMES, *WEIGHT_NAMES, "type"}
_ROWS_CHECKED = 5000


def read(name: str, rows: list[list[str]], ids: Sequence[object]) -> Table:
    """The ends are the first two columns that hold agents' ids."""
    rows = [_without_attributes(row) for row in rows]
    has_header = not any(map(NUMBER.fullmatch, rows[0])) and not share_of_ids(rows[0][:2], ids)
    width = max(map(len, rows))
    require(width > 1, f"{name} has one column; an edge needs a source and a target.")
    if has_header:
        header, rows = [""] * (width - len(rows[0])) + rows[0], rows[1:]
    else:
        header = [f"column {number + 1}" for number in range(width)]
        require(
            min(map(len, rows)) == width,
            f"{name} has rows of different lengths. Write one edge in each: source and target.",
        )
    frame = pd.DataFrame(rows, columns=range(width), index=range(1, len(rows) + 1), dtype="str")
    table = table_with_header(name, frame.fillna(""), header)
    first_rows = table.frame.head(_ROWS_CHECKED)
    of_ids = [
        column
        for column, cells in first_rows.items()
        if simplified(column) not in _NO_ENDS
        and share_of_ids(cells[~cells.isin(MISSING)], ids) > 0.5
    ]
    columns = [*of_ids, *table.columns_except(of_ids)]
    unclear = f"{name} needs columns called source and target, with the agents' ids"
    require(len(of_ids) > 1, f"{unclear}; it has {listed(columns, limit=8)}.")
    source, target, *more = of_ids
    if not has_header:
        # In "step source target", the first column has the fewest values.
        may_begin_with_step = more and first_rows[source].nunique() < first_rows[more[0]].nunique()
        require(not may_begin_with_step, f"{unclear}: three of its columns could be those.")
        more = []
    targets = [target, *(each for each in more if _stem(each) == _stem(target))]
    table.notices.append(
        f"In {name}, edges lead from '{source}' to {listed([*map(repr, targets)], limit=4)}."
    )
    kept = table.frame.drop(columns=targets).rename(columns={source: "source"})
    table.frame = pd.concat([kept.assign(target=table.frame[each]) for each in targets])
    if len(targets) > 1:
        table.frame = table.frame[~table.frame["target"].isin(MISSING)]
    return table


def _without_attributes(row: list[str]) -> list[str]:
    """NetworkX ends each line with a dictionary."""
    return row[:2] if len(row) > 2 and row[2].startswith("{") else row


def _stem(column: str) -> str:
    """Columns such as friend1 and friend2 each hold a target."""
    return re.sub(r"\d+$", "", column)
