"""Named columns, whatever their source. Text stays text until a column's meaning is known."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from abms.errors import InputError, require, unknown
from gdn.tables.escaping import unescaped

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_COLUMNS = 5000
# Space, tab, no-break space, zero-width space and byte-order mark.
BLANKS = " \t\u00a0\u200b\ufeff"
WARNING = "Warning: "
"""It begins a notice that the table may have been misread. The report repeats those."""
_ROWS_CHECKED_FOR_CONTENT = 1000


@dataclass(frozen=True, kw_only=True)
class Files:
    """The files of a table that has several. Their rows are numbered on from one to the next.

    rows_before: `(files,)`, the last number before each file's first.
    labels: the part in which each name differs from the others, such as the 3 of `run3.csv`.
    word: the word before that part, such as `run`.
    """

    COLUMN: ClassVar[str] = "file"

    names: list[str]
    rows_before: np.ndarray
    labels: list[str]
    word: str

    def of_rows(self, numbers: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.rows_before, numbers) - 1


@dataclass
class Table:
    """A table while it is being read. Later steps drop rows and add notices in place.

    name: what messages call it, usually its path.
    frame: the cells, indexed by the row numbers that the user would see in a spreadsheet.
    notices: the guesses and omissions to tell the user about.
    delimiter: the separator of a text file; empty for other sources.
    world: NetLogo's min-pxcor, max-pxcor, min-pycor and max-pycor, if the file gives them.
    files: where the rows come from, if from several files.
    edges, cells: an edge list and a table of cells, if the file holds those too.
    of_agents: the columns that the source says are each agent's own, even if all agree.
    has_others: whether the source has more tables than this one.
    added: the columns that only serve the reading, and that messages leave out.
    why_no_agents: what to tell the user, if the source is known to hold totals only.
    """

    name: str
    frame: pd.DataFrame
    notices: list[str] = field(default_factory=list)
    delimiter: str = ""
    world: list[int] | None = None
    files: Files | None = None
    edges: pd.DataFrame | None = None
    cells: pd.DataFrame | None = None
    of_agents: list[str] = field(default_factory=list)
    has_others: bool = False
    added: list[str] = field(default_factory=list)
    why_no_agents: str = ""

    def row(self, position: int) -> str:
        """How the user finds the frame's row at this position, such as "row 7"."""
        number = self.frame.index[position]
        if self.files is None:
            return f"row {number}"
        file = int(self.files.of_rows(number))
        return f"row {number - self.files.rows_before[file]} of {self.files.names[file]}"

    def add_file_column(self, name: str) -> str:
        """Add a column with the label of each row's file. Returns its name, which is a free one."""
        assert self.files is not None
        for free_name in (name, Files.COLUMN, f"{Files.COLUMN} name"):
            if not self.has_column(free_name):
                break
        codes = self.files.of_rows(self.frame.index.to_numpy())
        labels = pd.Series(self.files.labels, dtype="str").take(codes)
        self.frame = self.frame.assign(**{free_name: labels.set_axis(self.frame.index)})
        return free_name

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
    is_copy = np.ones(len(frame), bool)
    for index, cell in enumerate(header):
        is_copy &= (frame.iloc[:, index] == cell).to_numpy()
        if not is_copy.any():
            break
    return frame[~is_copy] if is_copy.any() else frame


def _tidied(column_name: str) -> str:
    words = column_name.strip(BLANKS).split()
    return unescaped(" ".join(words))


def _has_content(cells: pd.Series) -> bool:
    return bool((cells.astype("str").str.strip() != "").any())
