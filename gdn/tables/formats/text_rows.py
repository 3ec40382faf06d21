"""Finding the header and the data in rows of text, for delimited files and workbooks."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.escaping import NUMBER
from gdn.tables.formats import netlogo
from gdn.tables.keys.names import AGENT_NAMES, STEP_NAMES
from gdn.tables.table import BLANKS, Doubt, Table, simple_name, table_with_header
from gdn.tables.values.labels import MISSING_NUMBER

SAMPLE_ROWS = 200
"""This many rows from the top are used to work out a file's layout."""
_MAX_SUBHEADER_ROWS = 3
YEARS = range(1500, 2200)


class MissingHeaderError(Doubt):
    """The data begin with no row of column names, and `table.names` gives none."""


@dataclass(frozen=True)
class Header:
    """The column names, and how many rows come before the first row of data."""

    names: list[str]
    rows_above_data: int


def read(name: str, rows: list[list[str]], options: TableConfig) -> Table:
    """Read the rows below the header, skipping blank rows and comments and padding short rows."""
    if netlogo.is_export(rows):
        return netlogo.read(name, rows)
    header = find_header(name, rows, options)
    width = len(header.names)
    named_width = max(index for index, column in enumerate(header.names) if column) + 1

    rows_by_number = {}
    short_rows = []
    for number, row in enumerate(rows[header.rows_above_data :], header.rows_above_data + 1):
        if _is_blank(row) or (row[0].startswith("#") and len(row) != width):
            continue
        if not _is_blank(row[width:]):
            raise InputError(
                f"{name}, row {number}: {len(row)} cells under {width} column names. "
                "Name every column, and quote any cell that holds the separator."
            )
        if 1 < len(row) < named_width:
            short_rows.append(number)
        rows_by_number[number] = row[:width] + [""] * (width - len(row))

    # Several short rows are the writer's habit; a short last row alone suggests a truncated file.
    if short_rows and short_rows[0] == max(rows_by_number):
        raise InputError(
            f"{name}, row {short_rows[0]}: the last row has too few cells. Is the file cut short?"
        )
    frame = pd.DataFrame(
        list(rows_by_number.values()), index=list(rows_by_number), columns=range(width), dtype="str"
    )
    table = table_with_header(name, frame, header.names)
    if short_rows:
        table.notices.append(
            f"{len(short_rows):,} rows end early (first: row {short_rows[0]}); the rest is absent."
        )
    return table


def find_header(name: str, rows: list[list[str]], options: TableConfig) -> Header:
    """Find the first row that is as full as most rows are, skipping titles and notes above it.

    `options.names` replaces the names in that row. If the row holds numbers, it is data.
    """
    sample = [[entry.strip(BLANKS) for entry in row] for row in rows[:SAMPLE_ROWS]]
    filled_counts = [sum(entry != "" for entry in row) for row in sample]
    frequencies = Counter(filled for filled in filled_counts if filled > 1)
    require(
        frequencies, f"{name} has only one column. It needs a row per agent and step, with columns."
    )
    usual_filled, _ = frequencies.most_common(1)[0]

    for index, (row, filled) in enumerate(zip(sample, filled_counts, strict=True)):
        if filled < 2:
            continue
        # pandas and R leave the first entry of the header empty, above their row labels.
        if _lacks_first_entry(row, sample[index + 1 :]):
            row = ["", *row]
        needed = usual_filled if row[0] else usual_filled - 1
        if filled < needed:
            continue
        names = _names_in_comment(row, sample[index + 1 :]) if row[0].startswith("#") else row
        if names is None:
            continue

        numbers = sum(NUMBER.fullmatch(entry) is not None for entry in names)
        if options.names:
            return Header(options.names, rows_above_data=index if numbers else index + 1)
        is_header = options.wide or _is_header_of_waves(names, sample[index + 1 :])
        if numbers > filled / 2 and not is_header:
            rest = ["x", "y"] if len(names) == 4 else [f"v{n}" for n in range(1, len(names) - 1)]
            likely = [["frame", "id", *rest], ["id", "frame", *rest], ["t", "i", "j", *rest[1:]]]
            raise MissingHeaderError(
                f"{name} has no row of column names. Give them in order, in table.names.",
                [{"names": ",".join(each)} for each in likely],
            )
        return Header(names, rows_above_data=index + 1 + _count_subheaders(sample[index + 1 :]))
    raise InputError(f"{name} has no row of column names.")


def _lacks_first_entry(row: list[str], rows_below: list[list[str]]) -> bool:
    """Whether the header is one entry short, as R's `write.table` leaves it above row labels."""
    below = [each for each in rows_below if any(each)]
    return (
        len(below) > 1
        and all(row)
        and not row[0].startswith("#")
        and all(len(each) == len(row) + 1 and each[0].isdecimal() for each in below)
        and len({each[0] for each in below}) == len(below)
        and (not any(map(NUMBER.fullmatch, row)) or (below[0][0] == "1" and len(set(row)) > 2))
    )


def _count_subheaders(rows: list[list[str]]) -> int:
    """Count the rows below the header that give longer names or units, as TrackMate writes."""
    data = [row for row in rows[_MAX_SUBHEADER_ROWS:] if any(row)]
    columns = enumerate(zip(*data, strict=False))
    numeric_columns = [index for index, entries in columns if all(map(NUMBER.fullmatch, entries))]
    for count, row in enumerate(rows[:_MAX_SUBHEADER_ROWS]):
        words = [row[index] for index in numeric_columns if index < len(row)]
        if any(map(NUMBER.fullmatch, row)) or sum(each not in MISSING_NUMBER for each in words) < 2:
            return count
    return _MAX_SUBHEADER_ROWS if data else 0


def _is_header_of_waves(row: list[str], rows_below: list[list[str]]) -> bool:
    """Whether the row is like `country,2019,2020,2021`: a name, and then numbers of that kind."""
    numbers = [int(entry) for entry in row if entry.isdecimal()]
    if len(numbers) < 2 or sum(map(bool, map(NUMBER.fullmatch, row))) > len(numbers):
        return False
    are_years = all(number in YEARS for number in numbers) and numbers == sorted(set(numbers))
    count_up = numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    is_name = not row[0].isdecimal() and all(each[:1] != row[:1] for each in rows_below)
    is_key = simple_name(row[0]) in ("", *AGENT_NAMES, *STEP_NAMES) and len(set(row)) == len(row)
    return is_name and (are_years or count_up or is_key)


def _names_in_comment(comment: list[str], rows_below: list[list[str]]) -> list[str] | None:
    """Return the names in a comment right above the data, as NumPy writes a header, or None."""
    next_row = next((row for row in rows_below if any(row)), [])
    has_numbers = any(NUMBER.fullmatch(entry) for entry in next_row)
    if not has_numbers or next_row[0].startswith("#"):
        return None
    hash_is_separate = comment[0] == "#" and len(comment) > len(next_row)
    names = comment[1:] if hash_is_separate else comment
    return [names[0].lstrip("# "), *names[1:]]


def _is_blank(entries: list[str]) -> bool:
    return not "".join(entries).strip(BLANKS)
