"""Named columns, whatever their source. Text stays text until a column's meaning is known."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from abms.errors import InputError, require, unknown
from gdn.tables.escaping import unescape_formula

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_COLUMNS = 5000
# Space, tab, no-break space, zero-width space and byte-order mark.
BLANKS = " \t\u00a0\u200b\ufeff"
WARNING = "Warning: "
"""The prefix of a notice that the table may have been misread. The report repeats such notices."""
_ROWS_CHECKED_FOR_CONTENT = 1000
_Excluded = Collection[str | None]


Reading = dict[str, str]
"""A way to read a table: values for keys of the `table` section, as a user would type them."""


class Doubt(InputError):
    """The data do not settle how a table is to be read. `readings` are those that may fit."""

    def __init__(self, message: str, readings: Sequence[Reading] = ()) -> None:
        super().__init__(message)
        self.readings = readings


@dataclass(frozen=True, kw_only=True)
class SourceFiles:
    """The files that a table was stacked from. Row numbers continue from one file to the next.

    row_offsets: `(files,)`, the amount added to each file's own row numbers.
    labels: the part in which each name differs from the others, such as the 3 of `run3.csv`.
    prefix: the word before that part, such as `run`.
    """

    COLUMN: ClassVar[str] = "file"

    names: list[str]
    row_offsets: np.ndarray
    labels: list[str]
    prefix: str

    def file_indices(self, numbers: np.ndarray) -> np.ndarray:
        """Return the index of the file that each of these row numbers belongs to."""
        return np.searchsorted(self.row_offsets, numbers) - 1


@dataclass
class Table:
    """A table while it is being read. Later steps drop rows and add notices in place.

    name: what messages call it, usually its path.
    frame: the entries, indexed by the row numbers that the user would see in a spreadsheet.
    notices: the guesses and omissions to tell the user about.
    delimiter: the separator of a text file; empty for other sources.
    world: NetLogo's min-pxcor, max-pxcor, min-pycor and max-pycor, if the file gives them.
    files: where the rows come from, if from several files.
    edges, cells: an edge list and a table of cells, if the file holds those too.
    agent_columns: the columns that the source declares per agent, even if all values agree.
    has_other_tables: whether the source has more tables than this one.
    added: helper columns that were added while reading, and that messages leave out.
    bookkeeping: the columns that the source's format defines as something other than state.
    no_agents_message: what to tell the user, if the source is known to hold totals only.
    """

    name: str
    frame: pd.DataFrame
    notices: list[str] = field(default_factory=list)
    delimiter: str = ""
    world: list[int] | None = None
    files: SourceFiles | None = None
    edges: pd.DataFrame | None = None
    cells: pd.DataFrame | None = None
    agent_columns: list[str] = field(default_factory=list)
    has_other_tables: bool = False
    added: list[str] = field(default_factory=list)
    bookkeeping: list[str] = field(default_factory=list)
    no_agents_message: str = ""

    def copy(self) -> "Table":
        """One on which a reading can be tried."""
        return replace(self, notices=list(self.notices))

    def row(self, position: int) -> str:
        """Name the row at this position as the user would find it, such as "row 7"."""
        number = self.frame.index[position]
        if self.files is None:
            return f"row {number}"
        file = int(self.files.file_indices(number))
        return f"row {number - self.files.row_offsets[file]} of {self.files.names[file]}"

    def add_file_column(self, name: str) -> str:
        """Add a column with the label of each row's file, and return the unused name it got."""
        assert self.files is not None
        for free_name in (name, SourceFiles.COLUMN, f"{SourceFiles.COLUMN} name"):
            if not self.has_column(free_name):
                break
        codes = self.files.file_indices(self.frame.index.to_numpy())
        labels = pd.Series(self.files.labels, dtype="str").take(codes)
        self.frame = self.frame.assign(**{free_name: labels.set_axis(self.frame.index)})
        return free_name

    def column(self, name: str) -> str:
        """Return the column called `name`, ignoring case and spacing. It must exist."""
        if name in self.frame.columns:
            return name
        for column in self.frame.columns:
            if simple_name(column) == simple_name(name):
                return column
        raise unknown(f"column in {self.name}:", name, self.frame.columns)

    def has_column(self, name: str) -> bool:
        """Whether `column(name)` would find one."""
        return any(simple_name(column) == simple_name(name) for column in self.frame.columns)

    def columns_except(self, excluded: _Excluded) -> list[str]:
        return [column for column in self.frame.columns if column not in excluded]

    def find_columns(self, names: Iterable[str], *, excluded: _Excluded = ()) -> list[str]:
        """Return the columns that have these simplified `names`, in the order of `names`."""
        columns = {simple_name(column): column for column in self.columns_except(excluded)}
        return [columns[name] for name in names if name in columns]

    def find_column(self, names: Iterable[str], *, excluded: _Excluded = ()) -> str | None:
        return next(iter(self.find_columns(names, excluded=excluded)), None)


def simple_name(name: str) -> str:
    """Return a column's name without case, spaces and punctuation, for comparing names.

    >>> simple_name("[Run number]") == simple_name("run_number")
    True
    """
    return re.sub(r"[\s_\-.\[\]]", "", name).casefold()


def as_config(reading: Reading) -> str:
    """Write the settings as the argument in Python, which the command line rewords as flags."""
    keys = {f"table.{key}": value for key, value in reading.items()}
    return f"config={json.dumps(keys, ensure_ascii=False)}"


def preview(items: Sequence[object], limit: int) -> str:
    """Join the first `limit` items for a message.

    >>> preview([1, 2, 3], limit=2)
    '1, 2, ...'
    """
    text = ", ".join(str(item) for item in items[:limit])
    return f"{text}, ..." if len(items) > limit else text


def check_size(name: str, *, rows: int, columns: int, advice: str = "") -> None:
    too_long = f"{name} has {rows:,} rows; the limit is {MAX_ROWS:,}. {advice}"
    require(rows <= MAX_ROWS, too_long.strip())
    require(
        columns <= MAX_COLUMNS,
        f"{name} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. "
        "Use the long format: one row per agent and step.",
    )


def table_with_header(name: str, frame: pd.DataFrame, header: list[str]) -> Table:
    """Build a table from `frame`, with the column names in `header` tidied.

    Columns without a name are dropped, and so are copies of the header among the rows.
    """
    frame = _without_header_copies(frame, header)
    column_names = [_tidy_name(entry) for entry in header]

    kept_indices = []
    notices = []
    for index, column_name in enumerate(column_names):
        if column_name and not column_name.startswith("Unnamed: "):  # pandas' placeholder name.
            kept_indices.append(index)
        elif _has_content(frame.iloc[:_ROWS_CHECKED_FOR_CONTENT, index]):
            notices.append(f"Column {index + 1} has no name and is left out.")

    kept_names = [column_names[index] for index in kept_indices]
    for column_name, count in Counter(kept_names).items():
        if count > 1:
            raise InputError(f"{name} has two columns called '{column_name}'. Rename one.")
    return Table(name, frame.iloc[:, kept_indices].set_axis(kept_names, axis=1), notices=notices)


def _without_header_copies(frame: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Drop rows that repeat the header, as in files that were concatenated."""
    all_text = all(pd.api.types.is_string_dtype(dtype) for dtype in frame.dtypes)
    if len(frame) == 0 or not all_text:
        return frame
    is_copy = np.ones(len(frame), bool)
    for index, entry in enumerate(header):
        is_copy &= (frame.iloc[:, index] == entry).to_numpy()
        if not is_copy.any():
            break
    return frame[~is_copy] if is_copy.any() else frame


def _tidy_name(column_name: str) -> str:
    words = column_name.strip(BLANKS).split()
    return unescape_formula(" ".join(words))


def _has_content(entries: pd.Series) -> bool:
    return bool((entries.astype("str").str.strip() != "").any())
