"""Excel and OpenDocument workbooks."""

import re

from abms.errors import InputError, unknown
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats import text_rows
from gdn.tables.table import Table

# A zip archive, as .xlsx and .ods are, or a compound file, as .xls is.
SIGNATURE = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0")


def read(file: File, options: TableConfig) -> Table:
    notices: list[str] = []
    table = text_rows.read(file.name, read_rows(file, options, notices=notices), options)
    table.notices += notices
    return table


def read_rows(file: File, options: TableConfig, *, notices: list[str]) -> list[list[str]]:
    """Return the entries of the sheet that `options.sheet` names, or else of the longest sheet."""
    # Imported late, so that only workbooks pay for loading it.
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with file.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
        if options.sheet and options.sheet not in book.sheet_names:
            raise unknown(f"sheet in {file.name}:", options.sheet, book.sheet_names)
        sheet_names = [options.sheet] if options.sheet else book.sheet_names
        longest = max(map(book.get_sheet_by_name, sheet_names), key=lambda sheet: sheet.height)
        # Empty rows at the top are kept, so that row numbers are those of the spreadsheet.
        rows = [list(map(_as_text, row)) for row in longest.to_python(skip_empty_area=False)]
    except CalamineError as error:
        raise InputError(f"{file.name} is not a readable workbook: {error}.") from None
    if len(sheet_names) > 1:
        notices.append(f"Read the longest sheet, '{longest.name}'; table.sheet picks another.")
    return rows


def _as_text(entry: object) -> str:
    """Write a fraction with an exponent, so that the point in 1.234 is not read as thousands."""
    if not isinstance(entry, float):
        return str(entry)
    return str(int(entry)) if entry.is_integer() else f"{entry:.16e}"
