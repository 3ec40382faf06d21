"""Columns of 0 and 1 that exclude each other, as one category and back."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gdn.tables.fields.values import FieldValues
from gdn.tables.naming import OneHot
from gdn.tables.values.labels import Labels

NONE = "(none)"
"""The class of a row without a 1, where one class has no column, as for a regression."""
_NO_AND_YES = {("0", "1"), ("false", "true")}
_STEM = re.compile(r"(.+?)(?:[\W_]*\d+|[_.:= ][^_.:=]+)")
_FEWEST_EXPECTED_OVERLAPS = 10


def is_flag(column: FieldValues) -> bool:
    field = column.field
    labels = tuple(str(label).lower() for label in field.categories)
    is_of_agents = not (field.world or field.given)
    return is_of_agents and any(set(labels) <= set(pair) for pair in _NO_AND_YES) and bool(labels)


def find_groups(flags: Sequence[FieldValues]) -> Iterator[tuple[str, Labels, OneHot]]:
    """Each category that these flags make up: its name, its values and how it was written.

    Its columns share the start of their names, or stand side by side.
    """
    is_set = {each.field.name: _is_set(each) for each in flags}
    by_name = {each.field.name: each for each in flags}
    free = list(by_name)
    for stem, members in groupby(sorted(free, key=_stem), key=_stem):
        names = list(members)
        if stem and _exclude_each_other([is_set[name] for name in names], may_lack_one=True):
            free = [name for name in free if name not in names]
            yield _joined([by_name[name] for name in names])
    while len(free) > 1:
        total, count = np.zeros_like(is_set[free[0]]), 0
        while count < len(free) and not (total >= 1).all(where=~np.isnan(total)):
            total, count = total + is_set[free[count]], count + 1
        is_group = _exclude_each_other([is_set[name] for name in free[:count]], may_lack_one=False)
        if is_group:
            yield _joined([by_name[name] for name in free[:count]])
        free = free[count if is_group else 1 :]


def class_of_rows(is_set: Sequence[np.ndarray], *, has_none: bool) -> np.ndarray:
    """Codes from the columns' 0, 1 or NaN: -1 for absent, and -2 for a row that fits no class."""
    total = np.sum(is_set, axis=0)
    without_one = len(is_set) if has_none else -2
    codes = np.where(total == 1, np.argmax(is_set, axis=0), np.where(total == 0, without_one, -2))
    return np.where(np.isnan(is_set).all(axis=0), -1, codes).astype(np.int16)


def _stem(name: str) -> str:
    match = _STEM.fullmatch(name)
    return match[1] if match else ""


def _is_set(flag: FieldValues) -> np.ndarray:
    """0, 1 or NaN, `(rows,)`."""
    of_labels = [str(label).lower() in ("1", "true") for label in flag.field.categories]
    return np.array([*of_labels, np.nan], np.float32)[flag.values]


def _exclude_each_other(is_set: list[np.ndarray], *, may_lack_one: bool) -> bool:
    """Rare flags may never meet by chance, so without a 1 in each row it takes more evidence."""
    codes = class_of_rows(is_set, has_none=True)
    shares = np.nanmean(is_set, axis=1)
    if (codes == -2).any() or (shares > 0).sum() < 2:
        return False
    if not (codes == len(is_set)).any():
        return True
    expected_overlaps = len(codes) * (shares.sum() ** 2 - (shares**2).sum()) / 2
    return may_lack_one and expected_overlaps >= _FEWEST_EXPECTED_OVERLAPS


def _joined(flags: list[FieldValues]) -> tuple[str, Labels, OneHot]:
    columns = [each.field.name for each in flags]
    codes = class_of_rows([_is_set(each) for each in flags], has_none=True)
    labels: list[Any] = [*columns, NONE] if (codes == len(columns)).any() else columns
    no, yes = next(each.field.categories for each in flags if len(each.field.categories) == 2)
    stems = {_stem(column) for column in columns}
    name = (stems.pop() if len(stems) == 1 else "") or "/".join(columns)
    return name, Labels(codes, labels), OneHot(columns=columns, no=no, yes=yes)
