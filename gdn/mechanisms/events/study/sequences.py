"""Questions about the order of the entries in long arrays."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def numbered(*keys: ArrayLike) -> np.ndarray:
    """A number from 0 for each distinct combination of keys, in their order of appearance.

    >>> numbered([5, 5, 2, 5], [1, 0, 1, 1]).tolist()
    [0, 1, 2, 0]
    """
    numbers = pd.factorize(np.asarray(keys[0]), use_na_sentinel=False)[0]
    for key in keys[1:]:
        codes, distinct = pd.factorize(np.asarray(key), use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


def is_first(*keys: ArrayLike) -> np.ndarray:
    """Whether each combination of keys appears there for the first time.

    >>> is_first([5, 5, 2, 5]).tolist()
    [True, False, True, False]
    """
    return changes(np.maximum.accumulate(numbered(*keys)))


def changes(values: ArrayLike) -> np.ndarray:
    """Whether each value differs from the one before it. The first does."""
    values = np.asarray(values)
    return np.r_[True, values[1:] != values[:-1]][: len(values)]


def latest(is_marked: ArrayLike) -> np.ndarray:
    """For each position, the last marked one up to it; or -1.

    >>> latest([False, True, False]).tolist()
    [-1, 1, 1]
    """
    return np.maximum.accumulate(np.where(is_marked, np.arange(np.size(is_marked)), -1))


def as_of(
    changes: pd.Series, key: np.ndarray, time: np.ndarray, otherwise: np.ndarray
) -> np.ndarray:
    """For each `key`, the last value that it got before its `time`.

    changes: the values, indexed by key and time.
    """
    if changes.empty:
        return otherwise
    changed, changed_at = (changes.index.get_level_values(level).to_numpy() for level in (0, 1))
    bases = numbered(np.r_[changed, key]) * (max(time.max(initial=0), changed_at.max()) + 1)
    stamps = bases[: len(changed)] + changed_at
    order = np.argsort(stamps)
    last = np.searchsorted(stamps[order], bases[len(changed) :] + time) - 1
    is_found = (last >= 0) & (changed[order[last]] == key)
    return np.where(is_found, changes.to_numpy()[order[last]], otherwise)
