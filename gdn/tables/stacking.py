"""Concatenating the tables of several files into one, which remembers the file of each row."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.tables.keys.names import AGENT_NAMES, ALL_RUN_NAMES, STEP_NAMES
from gdn.tables.table import SourceFiles, Table, check_size, preview, simple_name

_SUFFIXES = re.compile(r"(\.[A-Za-z]\w{0,6})+$")
_NAME_TOKEN = r"\d{4}-\d\d(?:-\d\d)?|\d\d?[-.]\d\d?[-.]\d{4}|\d+(?:\.\d+)?|[^\W\d_]+|."
_NUMBERED_WORD = re.compile(r"([^\W\d_]+)[\W_]?(\d+)")
_LAST_WORD = re.compile(r"([^\W\d_]+)[\W_]*$")


def stack_tables(tables: Sequence[Table], *, name: str) -> Table:
    """Concatenate the tables. Each must share most of its columns with the first."""
    first = tables[0]
    if len(tables) == 1:
        return first
    spelling = {simple_name(column): column for column in first.frame.columns}
    first_columns = set(spelling)
    notices = [notice for table in tables for notice in table.notices]
    frames, row_offsets = [], [0]
    for table in tables:
        columns = {simple_name(column) for column in table.frame.columns}
        if 2 * len(columns & first_columns) <= len(columns | first_columns):
            raise InputError(
                f"{name} holds different tables: {_describe_columns(first)} and "
                f"{_describe_columns(table)}. Give just the files of one, unpacked if need be."
            )
        if columns != first_columns:
            notices.append("The files differ in their columns; what a file lacks is absent.")
        names = [spelling.setdefault(simple_name(each), each) for each in table.frame.columns]
        index = table.frame.index + row_offsets[-1]
        frames.append(table.frame.set_axis(names, axis=1).set_axis(index))
        row_offsets.append(row_offsets[-1] + int(np.max(table.frame.index.to_numpy(), initial=0)))
    check_size(name, rows=sum(map(len, frames)), columns=len(spelling))

    names = [table.name for table in tables]
    from_names = _partitions(names, taken=spelling) or _keys_in_file_names(names, taken=spelling)
    for key, numbers in from_names.items():
        frames = [frame.assign(**{key: each}) for frame, each in zip(frames, numbers, strict=True)]
        notices.append(f"'{key}' comes from each file's name.")
    prefix, labels = _split_file_names(names)
    return replace(
        first,
        name=name,
        frame=pd.concat(frames),
        notices=list(dict.fromkeys(notices)),
        files=SourceFiles(
            names=names, row_offsets=np.array(row_offsets[:-1]), prefix=prefix, labels=labels
        ),
        edges=_stack_secondary([table.edges for table in tables], labels),
        cells=_stack_secondary([table.cells for table in tables], labels),
    )


def _stack_secondary(
    frames: Sequence[pd.DataFrame | None], labels: list[str]
) -> pd.DataFrame | None:
    """Concatenate the files' edge or cell tables, adding a column with each file's label."""
    labelled = [
        frame.assign(**{SourceFiles.COLUMN: label})
        for frame, label in zip(frames, labels, strict=True)
        if frame is not None
    ]
    return pd.concat(labelled) if labelled else None


def _partitions(names: Sequence[str], *, taken: Collection[str]) -> dict[str, list[str]]:
    """The columns that Spark and Arrow leave out of their files, and put in folders like run=3."""
    if not all(re.search(r"part-[^/\\]*$|\.parquet$", name) for name in names):
        return {}
    found = pd.DataFrame([dict(re.findall(r"(\w+)=([^/\\]+)[/\\]", name)) for name in names])
    keys = [key for key in found if found[key].nunique() > 1 and simple_name(key) not in taken]
    return {key: list(map(unquote, found[key].fillna(""))) for key in keys}


def _keys_in_file_names(names: Sequence[str], *, taken: Collection[str]) -> dict[str, list[int]]:
    """The run and step in names such as `run1/step0.csv`, if at least two such numbers vary."""
    found = [
        {word.lower(): int(number) for word, number in _NUMBERED_WORD.findall(name)}
        for name in names
    ]
    keys = {
        word: [each[word] for each in found]
        for word in (*ALL_RUN_NAMES, *STEP_NAMES, *AGENT_NAMES)
        if word not in taken and all(word in each for each in found)
    }
    keys = {word: numbers for word, numbers in keys.items() if len(set(numbers)) > 1}
    return keys if len(keys) > 1 else {}


def _describe_columns(table: Table) -> str:
    return f"{table.name} ({preview(list(table.frame.columns), limit=5)})"


def _split_file_names(names: Sequence[str]) -> tuple[str, list[str]]:
    """Return the word before the part in which the names differ, and that part of each.

    >>> _split_file_names(["out/seed_10.csv", "out/seed_11.csv"])
    ('seed', ['10', '11'])
    >>> _split_file_names(["ann.csv", "amy.csv"])
    ('', ['ann', 'amy'])
    """
    stems = [_SUFFIXES.sub("", name) for name in names]
    if len(set(stems)) < len(stems):
        return "", list(names)
    # Numbers, dates and words stay whole, and a label is never empty.
    tokens = [re.findall(_NAME_TOKEN, stem) for stem in stems]
    shortest = min(map(len, tokens))
    start = min(len(os.path.commonprefix(tokens)), shortest - 1)
    end = min(len(os.path.commonprefix([each[::-1] for each in tokens])), shortest - start - 1)
    labels = ["".join(each[start : len(each) - end]) for each in tokens]
    if all(label.isdecimal() for label in labels) and len(set(map(int, labels))) == len(labels):
        labels = [str(int(label)) for label in labels]
    word = _LAST_WORD.search("".join(tokens[0][:start]))
    return word[1] if word else "", labels
