"""Text files whose entries are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
from collections import Counter

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.support.code_pages import words_beyond_ascii
from gdn.support.text import as_utf8
from gdn.tables.files import File
from gdn.tables.formats import gama, netlogo, text_rows
from gdn.tables.table import Table, check_size, preview, table_with_header

# A larger file is parsed by Arrow if it is regular enough; the `csv` module does the rest.
SMALL_FILE_BYTES = 256 * 1024
_BYTES_CHECKED_FOR_CONTENT = 64 * 1024
_MAX_ENTRY_LENGTH = 2**31 - 1  # One entry of a NetLogo export lists all agents.
_DELIMITERS = ("\t", ";", ",", "|")  # If two fit equally well, the earlier is used.


def read(file: File, options: TableConfig) -> Table:
    """Read every entry as text. The delimiter is detected, as is the encoding unless given."""
    name = file.name
    notices: list[str] = []
    data = gama.protect_points(read_as_utf8(file, options, notices=notices))
    first_lines = _first_lines(data)
    delimiter = _detect_delimiter(first_lines)

    table = None
    if len(data) > SMALL_FILE_BYTES:
        first_rows = _parse_lines(first_lines, delimiter)
        if not netlogo.is_export(first_rows):
            header = text_rows.find_header(name, first_rows, options)
            table = _read_with_arrow(name, data, delimiter=delimiter, header=header)
    if table is None:
        table = _read_row_by_row(name, data, delimiter=delimiter, options=options)

    table.delimiter = delimiter
    table.notices += notices
    gama.drop_quotes(table)
    return table


def read_rows(data: bytes, *, only_first: bool = False) -> list[list[str]]:
    """Split a UTF-8 file into rows of entries, without looking for a header."""
    first_lines = _first_lines(data)
    lines = first_lines if only_first else _split_lines(data.decode())
    return _parse_lines(lines, _detect_delimiter(first_lines))


def read_as_utf8(file: File, options: TableConfig, *, notices: list[str]) -> bytes:
    """Return the file as UTF-8. If its code page is guessed, a notice lists words to check."""
    data, guessed_encoding = as_utf8(file.read(), file.name, options.encoding)
    require(data[:_BYTES_CHECKED_FOR_CONTENT].strip(), f"{file.name} is empty.")
    if guessed_encoding:
        words = [word.decode(errors="ignore") for word in words_beyond_ascii(data)]
        notices.append(
            f"{file.name} is not UTF-8; read as {guessed_encoding} ({preview(words, limit=3)}). "
            "table.encoding overrides that."
        )
    return data


def _split_lines(text: str) -> list[str]:
    """Split into lines, keeping their endings. Unlike `str.splitlines`, only CR and LF count."""
    return list(io.StringIO(text, newline=""))


def _first_lines(data: bytes) -> list[str]:
    """Return the lines from which the file's layout is worked out."""
    lines = _split_lines(data[:SMALL_FILE_BYTES].decode(errors="ignore"))[: text_rows.SAMPLE_ROWS]
    last_may_be_cut = len(data) > SMALL_FILE_BYTES and len(lines) > 1
    return lines[:-1] if last_may_be_cut else lines


def _parse_lines(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split lines into entries. A space as the delimiter stands for any run of spaces and tabs."""
    csv.field_size_limit(_MAX_ENTRY_LENGTH)
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter under which most lines have the same number of entries, two or more."""
    lines = [line for line in lines if not line.startswith(("#", "%"))] or lines

    def agreeing_lines(delimiter: str) -> int:
        widths = Counter(len(row) for row in _parse_lines(lines, delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreeing_lines)
    # Spaces also occur within entries, so they must do twice as well as any other delimiter.
    return " " if agreeing_lines(" ") >= 2 * agreeing_lines(best) else best


def _read_row_by_row(name: str, data: bytes, *, delimiter: str, options: TableConfig) -> Table:
    lines = _split_lines(data.decode())
    rows = _parse_lines(lines, delimiter)
    if len(rows) < len(lines):  # An entry spans lines, by design or through a stray quotation mark.
        _check_quotes_closed(name, lines, delimiter)
    del lines  # Frees a copy of the file before the frame is built.
    return text_rows.read(name, rows, options)


def _check_quotes_closed(name: str, lines: list[str], delimiter: str) -> None:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    good_lines = 0
    try:
        for _ in reader:
            good_lines = reader.line_num
    except csv.Error:
        raise InputError(f"{name}, row {good_lines + 1}: a quotation mark is not closed.") from None


def _read_with_arrow(
    name: str, data: bytes, *, delimiter: str, header: text_rows.Header
) -> Table | None:
    """Read a large file quickly with Arrow. Returns None if the file is too irregular for that."""
    check_size(name, rows=data.count(b"\n"), columns=len(header.names))
    if delimiter == " ":
        data = _collapse_spaces(data)
    has_quotes = b'"' in data
    if has_quotes and _has_irregular_quotes(data, delimiter):
        return None

    placeholders = [str(index) for index in range(len(header.names))]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            read_options=pyarrow.csv.ReadOptions(
                skip_rows=header.rows_above_data, column_names=placeholders
            ),
            parse_options=pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=has_quotes
            ),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(placeholders, pa.large_string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    first_number = header.rows_above_data + 1
    row_numbers = pd.RangeIndex(first_number, first_number + len(parsed))
    return table_with_header(name, parsed.to_pandas().set_axis(row_numbers), header.names)


def _has_irregular_quotes(data: bytes, delimiter: str) -> bool:
    """Whether a quotation mark is unpaired or follows a space; Arrow would misread either."""
    unpaired = data.count(b'"') % 2 == 1
    return unpaired or delimiter.encode() + b' "' in data


def _collapse_spaces(data: bytes) -> bytes:
    """Leave one space between entries, and none at either end of a line."""
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \r", b"\r").replace(b" \n", b"\n").strip(b" ")
