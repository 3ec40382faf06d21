"""GAMA's text files, with 'single quotes' around text and points such as {3.5,4.0,0.0}."""

import re

from gdn.tables.table import Table
from gdn.tables.values.labels import PLAIN_NUMBER

_POINT = re.compile(rf"\{{{PLAIN_NUMBER}([,;] ?{PLAIN_NUMBER}){{1,2}}\}}".encode())
_BYTES_CHECKED = 65_536
_ROWS_CHECKED = 100
_QUOTED = r"('.*')?"


def protect_points(data: bytes) -> bytes:
    """Replace commas and semicolons inside points by spaces, so that a point stays one entry."""
    if not _POINT.search(data[:_BYTES_CHECKED]):
        return data
    return _POINT.sub(lambda point: re.sub(rb"[,;] ?", b" ", point[0]), data)


def drop_quotes(table: Table) -> None:
    """Strip single quotes from column names, and from columns in which all text has them."""
    frame = table.frame
    for column in frame.columns:
        is_candidate = any(str(text).startswith("'") for text in frame[column].head(_ROWS_CHECKED))
        if is_candidate and frame[column].str.fullmatch(_QUOTED).all():
            frame = frame.assign(**{column: frame[column].str[1:-1]})
    table.frame = frame.rename(columns=lambda name: re.sub(r"^'(.+)'$", r"\1", name))
