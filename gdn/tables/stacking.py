"""Several files as one table, which remembers the file of each row."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.tables.keys.names import AGENT_NAMES, MAYBE_RUN_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.table import Files, Table, check_size, listed, simplified

_SUFFIXES = re.compile(r"(\.[A-Za-z]\w{0,6})+$")
_PIECE = r"\d{4}-\d\d(?:-\d\d)?|\d\d?[-.]\d\d?[-.]\d{4}|\d+(?:\.\d+)?|[^\W\d_]+|."
_NUMBERED_WORD = re.compile(r"([^\W\d_]+)[\W_]?(\d+)")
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
                f"{_with_columns(table)}. Give just the files of one, unpacked if need be."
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
    for key, numbers in _several_keys(names, taken=spelling).items():
        frames = [frame.assign(**{key: each}) for frame, each in zip(frames, numbers, strict=True)]
        notices.append(f"'{key}' comes from each file's name.")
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


def _several_keys(names: Sequence[str], *, taken: Collection[str]) -> dict[str, list[int]]:
    """The keys in names such as `run1/step0.csv`, if they have more than one."""
    found = [
        {word.lower(): int(number) for word, number in _NUMBERED_WORD.findall(name)}
        for name in names
    ]
    keys = {
        word: [each[word] for each in found]
        for word in (*RUN_NAMES, *MAYBE_RUN_NAMES, *STEP_NAMES, *AGENT_NAMES)
        if word not in taken and all(word in each for each in found)
    }
    keys = {word: numbers for word, numbers in keys.items() if len(set(numbers)) > 1}
    return keys if len(keys) > 1 else {}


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
    pieces = [re.findall(_PIECE, stem) for stem in stems]
    shortest = min(map(len, pieces))
    start = min(len(os.path.commonprefix(pieces)), shortest - 1)
    end = min(len(os.path.commonprefix([each[::-1] for each in pieces])), shortest - start - 1)
    labels = ["".join(each[start : len(each) - end]) for each in pieces]
    if all(label.isdecimal() for label in labels) and len(set(map(int, labels))) == len(labels):
        labels = [str(int(label)) for label in labels]
    word = _LAST_WORD.search("".join(pieces[0][:start]))
    return word[1] if word else "", labels
