"""Detecting one-hot (dummy) columns, and turning each group of them into one categorical field."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gdn.tables.fields.values import FieldValues
from gdn.tables.naming import OneHot
from gdn.tables.values.labels import Labels

REFERENCE_CLASS = "(none)"
"""The class of rows with 0 in all columns: dummy coding gives one class no column of its own."""
_NO_AND_YES = {("0", "1"), ("false", "true")}
_STEM = re.compile(r"(.+?)(?:[\W_]*\d+|[_.:= ][^_.:=]+)")
_MIN_EXPECTED_OVERLAPS = 10
"""Flags with all-zero rows are a group only if independent flags would overlap this often."""


def is_flag(column: FieldValues) -> bool:
    """Whether the column is a state of the agents that holds only 0 and 1, or false and true."""
    field = column.field
    labels = tuple(str(label).lower() for label in field.categories)
    is_agent_state = not (field.world or field.given)
    return is_agent_state and any(set(labels) <= set(pair) for pair in _NO_AND_YES) and bool(labels)


def find_groups(flags: Sequence[FieldValues]) -> Iterator[tuple[str, Labels, OneHot]]:
    """Yield the name, values and encoding of each categorical field that these flags encode.

    The columns of a group share a prefix, or are adjacent.
    """
    is_set = {each.field.name: _flag_values(each) for each in flags}
    by_name = {each.field.name: each for each in flags}
    ungrouped = list(by_name)
    for stem, members in groupby(sorted(ungrouped, key=_stem), key=_stem):
        names = list(members)
        if stem and _are_exclusive([is_set[name] for name in names], allow_reference=True):
            ungrouped = [name for name in ungrouped if name not in names]
            yield _join_flags([by_name[name] for name in names])
    while len(ungrouped) > 1:
        total, count = np.zeros_like(is_set[ungrouped[0]]), 0
        while count < len(ungrouped) and not (total >= 1).all(where=~np.isnan(total)):
            total, count = total + is_set[ungrouped[count]], count + 1
        candidates = [is_set[name] for name in ungrouped[:count]]
        is_group = _are_exclusive(candidates, allow_reference=False)
        if is_group:
            yield _join_flags([by_name[name] for name in ungrouped[:count]])
        ungrouped = ungrouped[count if is_group else 1 :]


def one_hot_codes(is_set: Sequence[np.ndarray], *, has_reference: bool) -> np.ndarray:
    """Decode flags of 0, 1 or NaN into class codes: -1 if absent, -2 if a row fits no class."""
    total = np.sum(is_set, axis=0)
    all_zero_code = len(is_set) if has_reference else -2
    codes = np.where(total == 1, np.argmax(is_set, axis=0), np.where(total == 0, all_zero_code, -2))
    return np.where(np.isnan(is_set).all(axis=0), -1, codes).astype(np.int16)


def _stem(name: str) -> str:
    match = _STEM.fullmatch(name)
    return match[1] if match else ""


def _flag_values(flag: FieldValues) -> np.ndarray:
    """Return the flag as 0, 1 or NaN, `(rows,)`."""
    label_is_set = [str(label).lower() in ("1", "true") for label in flag.field.categories]
    return np.array([*label_is_set, np.nan], np.float32)[flag.values]


def _are_exclusive(is_set: list[np.ndarray], *, allow_reference: bool) -> bool:
    """Whether no row has two flags set. Rare flags need more evidence, as that may be chance."""
    codes = one_hot_codes(is_set, has_reference=True)
    shares = np.nanmean(is_set, axis=1)
    if (codes == -2).any() or (shares > 0).sum() < 2:
        return False
    if not (codes == len(is_set)).any():
        return True
    expected_overlaps = len(codes) * (shares.sum() ** 2 - (shares**2).sum()) / 2
    return allow_reference and expected_overlaps >= _MIN_EXPECTED_OVERLAPS


def _join_flags(flags: list[FieldValues]) -> tuple[str, Labels, OneHot]:
    columns = [each.field.name for each in flags]
    codes = one_hot_codes([_flag_values(each) for each in flags], has_reference=True)
    labels: list[Any] = [*columns, REFERENCE_CLASS] if (codes == len(columns)).any() else columns
    no, yes = next(each.field.categories for each in flags if len(each.field.categories) == 2)
    stems = {_stem(column) for column in columns}
    name = (stems.pop() if len(stems) == 1 else "") or "/".join(columns)
    return name, Labels(codes, labels), OneHot(columns=columns, no=no, yes=yes)
