"""Hashes of a table's rows, by which the same data is recognised when it comes again."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gdn.tables.panel import Panel

TELLING_BITS = 64
"""Data with this much information is not the same twice by chance."""


class Fingerprints:
    """64-bit hashes of a panel's contents and labels. Model files store some, so keep them fixed.

    Numbers count in single precision, so that a file which was saved again hashes the same.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.rows = panel.rows

    @cached_property
    def values(self) -> np.ndarray:
        """`(rows,)`: of each row's fields."""
        # Adding 0 turns -0.0 into 0.0, and absent numbers all get the same bits.
        with np.errstate(over="ignore"):
            fields = (
                self.panel.values[name].astype(np.float32) for name in self.panel.schema.names
            )
            return _combined(np.nan_to_num(values + 0, nan=-np.inf) for values in fields)

    @cached_property
    def transitions(self) -> np.ndarray:
        """`(rows,)`: of each row's fields, and those of its next row if it has one."""
        following = self.rows.following
        return _combined([self.values, np.where(following >= 0, self.values[following], 0)])

    @cached_property
    def place_in_snapshot(self) -> np.ndarray:
        return np.arange(len(self.rows.snapshot)) - self.rows.first_row[self.rows.snapshot]

    def by_snapshot(self, of_rows: np.ndarray) -> np.ndarray:
        """`(snapshots,)`: one hash for those of a snapshot's rows, in their order."""
        return np.add.reduceat(
            _combined([of_rows, self.place_in_snapshot]), self.rows.first_row[:-1]
        )

    @cached_property
    def _run_labels(self) -> np.ndarray:
        columns = [_of_labels(labels) for labels in self.rows.naming.runs.values()]
        return _combined([np.zeros(self.rows.runs, np.uint64), *columns])

    @cached_property
    def snapshot_labels(self) -> np.ndarray:
        """`(snapshots,)`: of the run and the time, as the user wrote them."""
        times = self.rows.naming.clock.labels(self.rows.tick).astype(float)
        return _combined([self._run_labels[self.rows.run], times])

    @cached_property
    def agent_labels(self) -> np.ndarray:
        """`(rows,)`: of the run and the agent's id, as the user wrote them."""
        ids = _of_labels(self.rows.naming.ids or [])
        return _combined([self._run_labels[self.rows.run_of_row], ids[self.rows.agent]])

    @cached_property
    def row_labels(self) -> np.ndarray:
        """`(rows,)`: of the run, the time and the agent's id."""
        return _combined([self.snapshot_labels[self.rows.snapshot], self.agent_labels])

    @cached_property
    def bits(self) -> np.ndarray:
        """`(rows,)`: the information in each row's transition, by how rare it is in the table.

        For a category that is the rarity of the next class after this one; for a number, that of
        its change. What always happens, such as ageing by one, carries none.
        """
        has_next = np.flatnonzero(self.rows.following >= 0)
        bits = np.zeros(len(self.rows.following))
        for field in self.panel.schema.dynamic:
            values = self.panel.values[field.name]
            before, after = values[has_next], values[self.rows.following[has_next]]
            if field.categorical:
                share = _occurrences(_combined([before, after])) / _occurrences(before)
            else:
                share = _occurrences((after - before).astype(np.float32)) / max(1, len(has_next))
            bits[has_next] -= np.log2(share)
        return bits


def _combined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """One hash for each position of several arrays `(n,)`: SplitMix64 over their bits."""
    combined: np.ndarray | np.uint64 = np.uint64(0)
    for array in arrays:
        bits = array if array.dtype == np.uint64 else array.astype(np.float64).view(np.uint64)
        mixed = combined + bits + np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        combined = mixed ^ (mixed >> np.uint64(31))
    return np.asarray(combined)


def _of_labels(labels: Sequence[Any]) -> np.ndarray:
    digests = b"".join(
        hashlib.blake2b(str(label).encode(), digest_size=8).digest() for label in labels
    )
    return np.frombuffer(digests, "<u8").astype(np.uint64)


def _occurrences(values: np.ndarray) -> np.ndarray:
    """For each entry, how often its value occurs."""
    codes, _ = pd.factorize(values, use_na_sentinel=False)
    return np.bincount(codes)[codes]
