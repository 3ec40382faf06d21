"""Reading files or a DataFrame into a `Table`, with the reader for each format."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.tables.files import File, collect_files
from gdn.tables.formats import (
    dataframe,
    delimited,
    movebank,
    parquet,
    r_data,
    spss,
    stata,
    unread,
    workbook,
)
from gdn.tables.stacking import stack_tables
from gdn.tables.table import Table, check_size, simple_name

PathName: TypeAlias = str | os.PathLike[str]
TableSource: TypeAlias = PathName | Sequence[PathName] | pd.DataFrame
"""A path may be that of a folder or an archive."""
_BINARY_FORMATS = (parquet, workbook, stata, spss, r_data)
_TOTALS_ROW_LABELS = ("total", "totals", "grandtotal", "sum", "mean", "average")


def read_table(
    source: TableSource | Table, options: TableConfig, *, name: str = "the table"
) -> Table:
    """Read the source and apply `options.rename`. Messages call a DataFrame by `name`."""
    if isinstance(source, Table):  # It has been read already.
        return source
    if isinstance(source, pd.DataFrame):
        table = movebank.without_outliers(dataframe.read(name, source))
    else:
        table = read_files(source, lambda file: read_file(file, options))
    require(len(table.frame), f"{table.name} has no rows of data.")
    check_size(table.name, rows=len(table.frame), columns=len(table.frame.columns))
    for old_name, new_name in options.rename.items():
        require(
            new_name not in table.frame.columns,
            f"table.rename: {table.name} has a column '{new_name}' already.",
        )
        table.frame = table.frame.rename(columns={table.column(old_name): new_name})
    return table


def read_files(source: Any, read: Callable[[File], Table]) -> Table:
    """Apply `read` to each data file at a path or a list of paths, and stack the tables."""
    paths = source if isinstance(source, list | tuple) else [source]
    for path in paths:
        require(
            isinstance(path, str | os.PathLike),
            f"A table is a path, a list of paths or a DataFrame; got {type(path).__name__}.",
        )
    tables = [read(file) for file in collect_files([Path(path) for path in paths])]
    name = f"{paths[0]} and {len(paths) - 1:,} more" if len(paths) > 1 else str(paths[0])
    return stack_tables(tables, name=name)


def read_file(file: File, options: TableConfig) -> Table:
    head = file.head
    reader = next((each for each in _BINARY_FORMATS if each.SIGNATURE.match(head)), delimited)
    if reader is delimited:
        unread.refuse(file)
    return _drop_totals_row(movebank.without_outliers(reader.read(file, options)))


def _drop_totals_row(table: Table) -> Table:
    """Drop a spreadsheet's last row of sums, which would otherwise be read as one more agent."""
    if len(table.frame) < 2 or not len(table.frame.columns):
        return table
    first_entries = table.frame.iloc[:, 0]
    label = first_entries.iloc[-1]
    is_sum = isinstance(label, str) and simple_name(label) in _TOTALS_ROW_LABELS
    if is_sum and (first_entries == label).sum() == 1:
        table.notices.append(f"The last row, '{label}', is taken as a summary and left out.")
        table.frame = table.frame.iloc[:-1]
    return table


def has_typed_columns(file: File) -> bool:
    """Whether the format stores names and types, and not just rows of entries."""
    head = file.head
    return any(each.SIGNATURE.match(head) for each in _BINARY_FORMATS if each is not workbook)


def secondary_options(options: TableConfig) -> TableConfig:
    """Return the options without those that describe only the table of agents."""
    return replace(options, names=None, sheet=None, rename={}, wide=None)
