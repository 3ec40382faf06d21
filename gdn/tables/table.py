"""Named columns, whatever their source. Text stays text until a column's meaning is known."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from abms.errors import InputError, require, unknown
from gdn.tables.escaping import unescaped

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_COLUMNS = 1000
# Space, tab, no-break space, zero-width space and byte-order mark.
BLANKS = " \t\u00a0\u200b\ufeff"
_ROWS_CHECKED_FOR_CONTENT = 1000


@dataclass
class Table:
    """A table while it is being read. Later steps drop rows and add notices in place.

    name: what messages call it, usually its path.
    frame: the cells, indexed by the row numbers that the user would see in a spreadsheet.
    notices: the guesses and omissions to tell the user about.
    delimiter: the separator of a text file; empty for other sources.
    world: NetLogo's min-pxcor, max-pxcor, min-pycor and max-pycor, if the file gives them.
    """

    name: str
    frame: pd.DataFrame
    notices: list[str] = field(default_factory=list)
    delimiter: str = ""
    world: list[int] | None = None

    def column(self, name: str) -> str:
        """The column called `name`, in whatever case and spacing. It must exist."""
        if name in self.frame.columns:
            return name
        for column in self.frame.columns:
            if simplified(column) == simplified(name):
                return column
        raise unknown(f"column in {self.name}:", name, self.frame.columns)

    def has_column(self, name: str) -> bool:
        """Whether `column(name)` would find one."""
        return any(simplified(column) == simplified(name) for column in self.frame.columns)

    def columns_except(self, excluded: Collection[str | None]) -> list[str]:
        return [column for column in self.frame.columns if column not in excluded]

    def find_column(
        self, names: Iterable[str], *, excluded: Collection[str | None] = ()
    ) -> str | None:
        """The column for the first of these simplified `names` that the table has, if any."""
        columns = {simplified(column): column for column in self.columns_except(excluded)}
        return next((columns[name] for name in names if name in columns), None)


def simplified(name: str) -> str:
    """A column's name without case, spaces and punctuation, for comparing.

    >>> simplified("[Run number]") == simplified("run_number")
    True
    """
    return re.sub(r"[\s_\-.\[\]]", "", name).casefold()


def listed(items: Sequence[object], limit: int) -> str:
    """The first items, for a message.

    >>> listed([1, 2, 3], limit=2)
    '1, 2, ...'
    """
    text = ", ".join(str(item) for item in items[:limit])
    return f"{text}, ..." if len(items) > limit else text


def check_size(name: str, *, rows: int, columns: int) -> None:
    require(rows <= MAX_ROWS, f"{name} has {rows:,} rows; the limit is {MAX_ROWS:,}.")
    require(
        columns <= MAX_COLUMNS,
        f"{name} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. "
        "Use the long format: one row per agent and step.",
    )


def table_with_header(name: str, frame: pd.DataFrame, header: list[str]) -> Table:
    """A table of the cells in `frame`, with the column names in `header` tidied.

    Columns without a name are dropped, and so are copies of the header among the rows.
    """
    frame = _without_header_copies(frame, header)
    column_names = [_tidied(cell) for cell in header]

    kept_indices = []
    notices = []
    for index, column_name in enumerate(column_names):
        if column_name and not column_name.startswith("Unnamed: "):  # As pandas writes no name.
            kept_indices.append(index)
        elif _has_content(frame.iloc[:_ROWS_CHECKED_FOR_CONTENT, index]):
            notices.append(f"Column {index + 1} has no name and is left out.")

    kept_names = [column_names[index] for index in kept_indices]
    for column_name, count in Counter(kept_names).items():
        if count > 1:
            raise InputError(f"{name} has two columns called '{column_name}'. Rename one.")
    return Table(name, frame.iloc[:, kept_indices].set_axis(kept_names, axis=1), notices=notices)


def _without_header_copies(frame: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Files that were joined end to end repeat their header."""
    all_text = all(pd.api.types.is_string_dtype(dtype) for dtype in frame.dtypes)
    if len(frame) == 0 or not all_text:
        return frame
    matches = [(frame.iloc[:, index] == cell).to_numpy() for index, cell in enumerate(header)]
    is_copy = np.logical_and.reduce(matches)
    return frame[~is_copy] if is_copy.any() else frame


def _tidied(column_name: str) -> str:
    words = column_name.strip(BLANKS).split()
    return unescaped(" ".join(words))


def _has_content(cells: pd.Series) -> bool:
    return bool((cells.astype("str").str.strip() != "").any())
