"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

from abms.errors import InputError, require, unknown
from gdn.config.sections import TableConfig
from gdn.tables.formats import netlogo, text_rows
from gdn.tables.table import MAX_BYTES, Table

SIGNATURES = (
    b"PK\x03\x04",  # A zip archive: .xlsx and .ods.
    b"\xd0\xcf\x11\xe0",  # A compound file: .xls.
)


def read(path: Path, options: TableConfig) -> Table:
    """The sheet that `options.sheet` names, or else the longest."""
    # Imported late, so that only workbooks pay for loading it.
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_unpacked_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if options.sheet and options.sheet not in book.sheet_names:
            raise unknown(f"sheet in {path}:", options.sheet, book.sheet_names)
        sheet_names = [options.sheet] if options.sheet else book.sheet_names
        longest = max(map(book.get_sheet_by_name, sheet_names), key=lambda sheet: sheet.height)
        # Empty rows at the top are kept, so that row numbers are those of the spreadsheet.
        rows = [_as_text(row) for row in longest.to_python(skip_empty_area=False)]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable workbook: {error}.") from None

    if netlogo.is_export(rows):
        table = netlogo.read(str(path), rows)
    else:
        table = text_rows.read(str(path), rows, options)
    if len(sheet_names) > 1:
        table.notices.append(
            f"Read the longest sheet, '{longest.name}'; table.sheet picks another."
        )
    return table


def _check_unpacked_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    require(size <= MAX_BYTES, f"{path} unpacks to {size:,} bytes; the limit is {MAX_BYTES:,}.")


def _as_text(row: Sequence[object]) -> list[str]:
    return [_number_text(cell) if isinstance(cell, float) else str(cell) for cell in row]


def _number_text(number: float) -> str:
    """A fraction gets an exponent, so that the point of 1.234 cannot pass for a thousands mark."""
    return str(int(number)) if number.is_integer() else f"{number:.16e}"
