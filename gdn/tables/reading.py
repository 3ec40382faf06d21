"""From a file or DataFrame to a `Table`, through the reader for its format."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.support.text import check_file
from gdn.tables.formats import dataframe, delimited, parquet, workbook
from gdn.tables.table import MAX_BYTES, Table, check_size

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_SIGNATURE_BYTES = 4
_GZIP_SIGNATURE = b"\x1f\x8b"


def read_table(
    source: TableSource,
    options: TableConfig,
    *,
    name: str = "the table",
    may_be_empty: bool = False,
) -> Table:
    """The source's columns, renamed as `options.rename` says. `name` is that of a DataFrame."""
    if isinstance(source, pd.DataFrame):
        table = dataframe.read(name, source)
    else:
        table = _read_file(Path(source), options)
    require(len(table.frame) or may_be_empty, f"{table.name} has no rows of data.")
    check_size(table.name, rows=len(table.frame), columns=len(table.frame.columns))
    for old_name, new_name in options.rename.items():
        require(
            new_name not in table.frame.columns,
            f"table.rename: {table.name} has a column '{new_name}' already.",
        )
        table.frame = table.frame.rename(columns={table.column(old_name): new_name})
    return table


def _read_file(path: Path, options: TableConfig) -> Table:
    """A file's first bytes decide its format; its suffix is ignored."""
    check_file(path, MAX_BYTES)
    with path.open("rb") as file:
        signature = file.read(_SIGNATURE_BYTES)
    if signature == parquet.SIGNATURE:
        return parquet.read(path)
    if signature in workbook.SIGNATURES:
        return workbook.read(path, options)
    require(not signature.startswith(_GZIP_SIGNATURE), f"{path} is compressed. Unpack it first.")
    return delimited.read(path, options)
