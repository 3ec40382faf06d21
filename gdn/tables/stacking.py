"""Several files as one table, which remembers the file of each row."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.tables.table import Files, Table, check_size, listed, simplified

_SUFFIXES = re.compile(r"(\.[A-Za-z]\w{0,6})+$")
_LAST_WORD = re.compile(r"([^\W\d_]+)[\W_]*$")


def stacked(tables: Sequence[Table], *, name: str) -> Table:
    """The tables end to end. Each must have most of the columns of the first."""
    first = tables[0]
    if len(tables) == 1:
        return first
    spelling = {simplified(column): column for column in first.frame.columns}
    first_columns = set(spelling)
    notices = [notice for table in tables for notice in table.notices]
    frames, rows_before = [], [0]
    for table in tables:
        columns = {simplified(column) for column in table.frame.columns}
        if 2 * len(columns & first_columns) <= len(columns | first_columns):
            raise InputError(
                f"{name} holds different tables: {_with_columns(first)} and "
                f"{_with_columns(table)}. Give just the files of one."
            )
        if columns != first_columns:
            notices.append("The files differ in their columns; what a file lacks is absent.")
        names = [spelling.setdefault(simplified(each), each) for each in table.frame.columns]
        frames.append(
            table.frame.set_axis(names, axis=1).set_axis(table.frame.index + rows_before[-1])
        )
        rows_before.append(rows_before[-1] + int(np.max(table.frame.index.to_numpy(), initial=0)))
    check_size(name, rows=sum(map(len, frames)), columns=len(spelling))

    names = [table.name for table in tables]
    word, labels = _what_differs(names)
    return replace(
        first,
        name=name,
        frame=pd.concat(frames),
        notices=list(dict.fromkeys(notices)),
        files=Files(names=names, rows_before=np.array(rows_before[:-1]), word=word, labels=labels),
        edges=_stacked_beside([table.edges for table in tables], labels),
        cells=_stacked_beside([table.cells for table in tables], labels),
    )


def _stacked_beside(
    frames: Sequence[pd.DataFrame | None], labels: list[str]
) -> pd.DataFrame | None:
    labelled = [
        frame.assign(**{Files.COLUMN: label})
        for frame, label in zip(frames, labels, strict=True)
        if frame is not None
    ]
    return pd.concat(labelled) if labelled else None


def _with_columns(table: Table) -> str:
    return f"{table.name} ({listed(list(table.frame.columns), limit=5)})"


def _what_differs(names: Sequence[str]) -> tuple[str, list[str]]:
    """The word before the part in which the names differ, and that part of each.

    >>> _what_differs(["out/seed_10.csv", "out/seed_11.csv"])
    ('seed', ['10', '11'])
    >>> _what_differs(["ann.csv", "amy.csv"])
    ('', ['ann', 'amy'])
    """
    stems = [_SUFFIXES.sub("", name) for name in names]
    if len(set(stems)) < len(stems):
        return "", list(names)
    # Numbers, dates and words stay whole, and a label is never empty.
    pieces = [re.findall(r"\d{4}-\d\d(?:-\d\d)?|\d+|[^\W\d_]+|.", stem) for stem in stems]
    shortest = min(map(len, pieces))
    start = min(len(os.path.commonprefix(pieces)), shortest - 1)
    end = min(len(os.path.commonprefix([each[::-1] for each in pieces])), shortest - start - 1)
    labels = ["".join(each[start : len(each) - end]) for each in pieces]
    if all(label.isdecimal() for label in labels) and len(set(map(int, labels))) == len(labels):
        labels = [str(int(label)) for label in labels]
    word = _LAST_WORD.search("".join(pieces[0][:start]))
    return word[1] if word else "", labels
