"""GAMA's habits in text files: 'single quotes' around text, and points such as {3.5,4.0,0.0}."""

import re

from gdn.tables.table import Table
from gdn.tables.values.labels import PLAIN_NUMBER

_POINT = re.compile(rf"\{{{PLAIN_NUMBER}([,;] ?{PLAIN_NUMBER}){{1,2}}\}}".encode())
_BYTES_CHECKED, _ROWS_CHECKED = 65_536, 100
_QUOTED = r"('.*')?"


def with_points_whole(data: bytes) -> bytes:
    """Within a point, spaces replace the commas or semicolons, which would split its cell."""
    if not _POINT.search(data[:_BYTES_CHECKED]):
        return data
    return _POINT.sub(lambda point: re.sub(rb"[,;] ?", b" ", point[0]), data)


def drop_quotes(table: Table) -> None:
    """From the columns in which all text has them, and from the columns' names."""
    frame = table.frame
    for column in frame.columns:
        is_candidate = any(str(cell).startswith("'") for cell in frame[column].head(_ROWS_CHECKED))
        if is_candidate and frame[column].str.fullmatch(_QUOTED).all():
            frame = frame.assign(**{column: frame[column].str[1:-1]})
    table.frame = frame.rename(columns=lambda name: re.sub(r"^'(.+)'$", r"\1", name))
