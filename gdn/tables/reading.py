"""From a file or DataFrame to named columns. Text stays text until `values` reads it."""

import csv
import io
import os
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from abms.errors import InputError, require, unknown
from gdn.config.sections import TableConfig
from gdn.support.text import as_utf8, check_file
from gdn.tables.formats import netlogo

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_COLUMNS = 1000
SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_BLANK = " \t\u00a0\u200b\ufeff"


@dataclass
class Table:
    """`frame` is indexed by the row numbers that the user would see in a spreadsheet.

    world: NetLogo's min-pxcor, max-pxcor, min-pycor and max-pycor, if the file gives them.
    """

    name: str
    frame: pd.DataFrame
    notices: list[str] = field(default_factory=list)
    delimiter: str = ""
    world: list[int] | None = None

    def column(self, name: str) -> str:
        """The column called `name`, in whatever case and spacing."""
        if name in self.frame.columns:
            return name
        for column in self.frame.columns:
            if simplified(column) == simplified(name):
                return column
        raise unknown(f"column in {self.name}:", name, self.frame.columns)


def simplified(name: str) -> str:
    """
    >>> simplified("[Run number]") == simplified("run_number")
    True
    """
    return re.sub(r"[\s_\-.\[\]]", "", name).casefold()


def read_table(source: TableSource, options: TableConfig) -> Table:
    if isinstance(source, pd.DataFrame):
        table = _from_frame("the table", source)
    else:
        path = Path(source)
        check_file(path, MAX_BYTES)
        with path.open("rb") as file:
            mark = file.read(4)
        if mark == b"PAR1":
            table = _from_parquet(path)
        elif mark in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            table = _from_workbook(path, options)
        else:
            require(mark[:2] != b"\x1f\x8b", f"{path} is compressed. Unpack it first.")
            table = _from_text(path, options)
    require(len(table.frame), f"{table.name} has no rows of data.")
    _check_size(table.name, *table.frame.shape)
    for old, new in options.rename.items():
        require(
            new not in table.frame.columns,
            f"table.rename: {table.name} has a column '{new}' already.",
        )
        table.frame = table.frame.rename(columns={table.column(old): new})
    return table


def _check_size(name: str, rows: int, columns: int) -> None:
    require(rows <= MAX_ROWS, f"{name} has {rows:,} rows; the limit is {MAX_ROWS:,}.")
    require(
        columns <= MAX_COLUMNS,
        f"{name} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. "
        "Use the long format: one row per agent and step.",
    )


def _from_frame(name: str, frame: pd.DataFrame) -> Table:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return _named(Table(name, frame), [str(column) for column in frame.columns])


def _from_parquet(path: Path) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(path)
        _check_size(str(path), file.metadata.num_rows, file.metadata.num_columns)
        return _from_frame(str(path), file.read().to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from None


def _from_workbook(path: Path, options: TableConfig) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
            require(
                size <= MAX_BYTES, f"{path} unpacks to {size:,} bytes; the limit is {MAX_BYTES:,}."
            )
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if options.sheet and options.sheet not in book.sheet_names:
            raise unknown(f"sheet in {path}:", options.sheet, book.sheet_names)
        names = [options.sheet] if options.sheet else book.sheet_names
        sheet = max(map(book.get_sheet_by_name, names), key=lambda each: each.height)
        rows = [[_cell_text(cell) for cell in row] for row in sheet.to_python(False)]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable workbook: {error}.") from None
    table = _from_rows(str(path), rows, options)
    if len(names) > 1:
        table.notices.append(f"Read the longest sheet, '{sheet.name}'; table.sheet picks another.")
    return table


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):  # The exponent keeps 1.234 from being taken for a thousand.
        return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
    return str(cell)


def _from_text(path: Path, options: TableConfig) -> Table:
    name = str(path)
    data, guessed = as_utf8(path.read_bytes(), name, options.encoding)
    require(data[:65536].strip(), f"{name} is empty.")
    csv.field_size_limit(2**31 - 1)
    head = data[:262144].decode(errors="ignore")
    lines = list(io.StringIO(head, newline=""))[: SAMPLE_ROWS if len(data) > 262144 else None]
    lines = lines[:-1] if len(data) > 262144 and len(lines) > 1 else lines
    delimiter = _delimiter(lines[:SAMPLE_ROWS])
    sample = _split(name, lines, delimiter) if len(data) <= 262144 else _lenient(lines, delimiter)
    table = None
    if len(data) > 262144 and not netlogo.is_export(sample):
        table = _in_bulk(name, data, sample, delimiter, options)
    if table is None:
        rows = _split(name, io.StringIO(data.decode(), newline=""), delimiter)
        table = _from_rows(name, rows, options)
    table.delimiter = delimiter
    if guessed:
        table.notices.append(
            f"{name} is not UTF-8; read as {guessed}. table.encoding overrides that."
        )
    return table


def _lenient(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _split(name: str, lines: Any, delimiter: str) -> list[list[str]]:
    lines = list(lines)
    rows = _lenient(lines, delimiter)
    if len(rows) < len(lines):  # Some cell spans lines; make sure that its quote is closed.
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        done = 0
        try:
            for _ in reader:
                done = reader.line_num
        except csv.Error:
            raise InputError(f"{name}, row {done + 1}: a quotation mark is not closed.") from None
    return rows


def _delimiter(lines: list[str]) -> str:
    """The separator under which most lines have the same number of cells, two or more."""

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in _lenient(lines, delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max("\t;,|", key=agreement)
    return best if 2 * agreement(best) > agreement(" ") else " "


def _header(name: str, rows: list[list[str]], options: TableConfig) -> tuple[int, list[str]]:
    """The number of rows above the data, and the column names. Titles and notes are passed over."""
    cells = [[cell.strip(_BLANK) for cell in row] for row in rows[:SAMPLE_ROWS]]
    filled = [sum(map(bool, row)) for row in cells]
    usual = Counter(n for n in filled if n > 1).most_common(1)
    require(usual, f"{name} has only one column. It needs a row per agent and step, with columns.")
    for index, row in enumerate(cells):
        if filled[index] < 2 or filled[index] + (not row[0]) < usual[0][0]:
            continue
        if row[0].startswith("#"):  # A comment, unless it names the columns, as NumPy writes them.
            following = next((r for r in cells[index + 1 :] if any(r)), [])
            if not any(map(_NUMBER.fullmatch, following)) or following[0].startswith("#"):
                continue
            row = row[1:] if row[0] == "#" and len(row) > len(following) else row
            row = [row[0].lstrip("# "), *row[1:]]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row)
        headless = 2 * numbers > filled[index] or bool(options.names and numbers)
        require(
            options.names or not headless,
            f"{name} has no row of column names. Give them in order, as in --names frame,id,x,y.",
        )
        return index + (not headless), options.names or row
    raise InputError(f"{name} has no row of column names.")


def _from_rows(name: str, rows: list[list[str]], options: TableConfig) -> Table:
    if netlogo.is_export(rows):
        frame, world = netlogo.read(name, rows)
        return _named(Table(name, frame, world=world), list(frame.columns))
    above, names = _header(name, rows, options)
    width, named = len(names), max(i for i, each in enumerate(names) if each) + 1
    kept, short = {}, []
    for number, row in enumerate(rows[above:], above + 1):
        if not "".join(row).strip(_BLANK) or (row[0].startswith("#") and len(row) != width):
            continue
        require(
            not "".join(row[width:]).strip(_BLANK),
            f"{name}, row {number}: {len(row)} cells under {width} column names. "
            "Name every column, and quote any cell that holds the separator.",
        )
        if 1 < len(row) < named:
            short.append(number)
        kept[number] = row[:width] + [""] * (width - len(row))
    require(
        not kept or short != [max(kept)],
        f"{name}, row {short and short[0]}: the last row has too few cells. Is the file cut short?",
    )
    frame = pd.DataFrame(list(kept.values()), index=list(kept), columns=range(width), dtype="str")
    table = _named(Table(name, frame), names)
    if short:
        table.notices.append(
            f"{len(short):,} rows end early (first: row {short[0]}); the rest is absent."
        )
    return table


def _in_bulk(
    name: str, data: bytes, sample: list[list[str]], delimiter: str, options: TableConfig
) -> Table | None:
    """The fast way through a large file. None if it is too irregular for that."""
    above, names = _header(name, sample, options)
    _check_size(name, data.count(b"\n"), len(names))
    if delimiter == " ":
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        data = data.replace(b"\n ", b"\n").replace(b" \r", b"\r").replace(b" \n", b"\n").strip(b" ")
    keys = [str(i) for i in range(len(names))]
    quoted = b'"' in data
    if quoted and (data.count(b'"') % 2 or (delimiter.encode() + b' "') in data):
        return None
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(skip_rows=above, column_names=keys),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    frame = parsed.to_pandas()
    return _named(
        Table(name, frame.set_axis(pd.RangeIndex(above + 1, above + 1 + len(frame)))), names
    )


def _named(table: Table, names: list[str]) -> Table:
    """Name the columns; drop those without a name, and copies of the header among the rows."""
    frame = table.frame
    if len(frame) and all(pd.api.types.is_string_dtype(t) for t in frame.dtypes):
        again = np.logical_and.reduce(
            [(frame.iloc[:, i] == n).to_numpy() for i, n in enumerate(names)]
        )
        frame = frame[~again] if again.any() else frame
    names = [unescaped(" ".join(name.strip(_BLANK).split())) for name in names]
    kept = [i for i, name in enumerate(names) if name and not name.startswith("Unnamed: ")]
    for i in sorted(set(range(len(names))) - set(kept)):
        if (frame.iloc[:1000, i].astype("str").str.strip() != "").any():
            table.notices.append(f"Column {i + 1} has no name and is left out.")
    twice = [name for name, count in Counter(names[i] for i in kept).items() if count > 1]
    require(not twice, f"{table.name} has two columns called '{twice and twice[0]}'. Rename one.")
    table.frame = frame.iloc[:, kept].set_axis([names[i] for i in kept], axis=1)
    return table


def escaped(text: str) -> str:
    """Text that a spreadsheet will not take for a formula.

    >>> escaped("=1+1"), escaped("-3"), unescaped(escaped("=1+1"))
    ("'=1+1", '-3', '=1+1')
    """
    risky = re.match(r"'*[=+\-@\t\r]", text) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text


def unescaped(text: str) -> str:
    return text[1:] if re.match(r"'+[=+\-@\t\r]", text) else text
