"""Reading any source of a network into a table with a source and a target column."""

import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats import dataframe, delimited, netlogo, workbook
from gdn.tables.formats.networks import graphs, matrix, pairs, pajek
from gdn.tables.formats.networks.network import add_reverse_edges
from gdn.tables.reading import has_typed_columns, read_file, read_files, secondary_options
from gdn.tables.table import BLANKS, MAX_COLUMNS, Table, simple_name

EdgeSource: TypeAlias = Any
"""A `TableSource`, a NetworkX graph, or a square NumPy or SciPy matrix."""
# The usual names of the source and target columns. An earlier pair is preferred.
END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("end1", "end2"),
    ("node1", "node2"),
    ("i", "j"),
    ("u", "v"),
)
_EDGE_LIST_NAME = "the edge list"


def read_edge_table(source: EdgeSource, options: TableConfig, *, ids: Sequence[object]) -> Table:
    """Read an edge list. If the source has no labels, its nodes are the agents' `ids` in order."""
    if graphs.is_graph(source):
        return graphs.from_graph(source).as_table("the graph", ids)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, _EDGE_LIST_NAME, ids)
    if isinstance(source, np.ndarray) and source.ndim == 2 and source.shape[1] == 2 != len(source):
        return dataframe.read(_EDGE_LIST_NAME, pd.DataFrame(source, columns=["source", "target"]))
    if len(getattr(source, "shape", ())) == 2:
        return matrix.from_array("the matrix", source).as_table("the matrix", ids)
    return read_files(source, lambda file: _from_file(file, secondary_options(options), ids))


def end_columns(columns: Sequence[object]) -> tuple[str, str] | None:
    """Return the source and target columns, if they have usual names."""
    spelling = {simple_name(str(column).strip("#%'\" ")): str(column) for column in columns}
    for source, target in END_NAMES:
        if source in spelling and target in spelling:
            return spelling[source], spelling[target]
    return None


def _from_file(file: File, options: TableConfig, ids: Sequence[object]) -> Table:
    notices: list[str] = []
    if has_typed_columns(file):
        table = read_file(file, options)
        if end_columns(table.frame.columns):
            return table
        require(
            not table.has_other_tables,
            f"{file.name} holds several tables. Save the network alone, or one file for each step.",
        )
        return _from_frame(table.frame, file.name, ids)
    data = None
    if workbook.SIGNATURE.match(file.head):
        first_rows = workbook.read_rows(file, options, notices=notices)
    else:
        data = delimited.read_as_utf8(file, options, notices=notices)
        for module in (pajek, graphs):
            if module.SIGNATURE.match(data):
                return module.read(file.name, data).as_table(file.name, ids)
        require(
            not re.match(rb"\s*dl\b[\s,]+n", data, re.IGNORECASE),
            f"{file.name} is in UCINET's DL format. Export it as a matrix or an edge list in CSV.",
        )
        first_rows = delimited.read_rows(data, only_first=True)
    if netlogo.is_export(first_rows):
        links = read_file(file, options).edges
        require(links is not None, f"{file.name} has no list of links with end1 and end2.")
        return dataframe.read(file.name, links)
    if any(_is_header(row, ids) for row in first_rows[:20]):
        return read_file(file, options)
    table = _from_rows(first_rows if data is None else delimited.read_rows(data), file.name, ids)
    if data and data.startswith(b"% sym"):  # KONECT's mark of an undirected network.
        table.frame = add_reverse_edges(table.frame)
    table.notices += notices
    return table


def _is_header(row: list[str], ids: Sequence[object]) -> bool:
    """Whether the row names the ends. A comment with "from" and "to", or agents i and j, do not."""
    is_sentence = row[:1] in (["#"], ["%"]) and not end_columns(row[1:3])
    ends = end_columns(row)
    return ends is not None and not is_sentence and not set(ends) <= set(ids)


def _from_frame(frame: pd.DataFrame, name: str, ids: Sequence[object]) -> Table:
    header = [str(column) for column in frame.columns]
    if _is_header([*map(str, frame.index.names), *header], ids) or frame.empty:
        return dataframe.read(name, frame)
    entries = frame.astype("str").mask(frame.isna(), "").to_numpy().tolist()
    index = [str(label) for label in frame.index]
    is_unnamed = isinstance(frame.columns, pd.RangeIndex)
    if set(index) == set(header) and not (is_unnamed and len(index) < 3):
        rows = [[label, *row] for label, row in zip(index, entries, strict=True)]
        return _from_rows([["", *header], *rows], name, ids)
    return _from_rows(entries if is_unnamed else [header, *entries], name, ids)


def _from_rows(rows: list[list[str]], name: str, ids: Sequence[object]) -> Table:
    """Read rows of text as a matrix, or else as pairs of ids. Comments and titles are skipped."""
    require(
        max(map(len, rows), default=0) <= MAX_COLUMNS + 1,
        f"{name} has over {MAX_COLUMNS:,} columns. Save so large a network as an edge list.",
    )
    rows = [[entry.strip(BLANKS) for entry in row] for row in rows if len(row) > 1]
    rows = [row for row in rows if any(row) and not row[0].startswith(("#", "%"))]
    require(rows, f"{name} has no edges: each needs a source and a target.")
    while len(rows) > 2 and sum(map(bool, rows[0])) == 1 and rows[0][0]:
        rows = rows[1:]
    if all(len(row) > 2 and not row[-1] for row in rows):  # A separator ends each line.
        rows = [row[:-1] for row in rows]
    notices: list[str] = []
    network = matrix.read(name, rows, ids, notices=notices)
    table = pairs.read(name, rows, ids) if network is None else network.as_table(name, ids)
    table.notices += notices
    return table
