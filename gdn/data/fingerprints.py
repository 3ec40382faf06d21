"""Hashes of a table's rows, by which the same data is recognised when it comes again."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abms import Field
from abms.graphs.links import Links
from gdn.tables.panel import Panel

MIN_IDENTIFYING_BITS = 48
"""Data with this many bits of information does not occur twice by chance."""
OUTLINE_STEPS = 16
"""An agent's outline is a coarse hash of what it does over this many steps."""
MIN_DISTINCT_OUTLINES = 8
"""A snapshot of many agents with fewer distinct outlines than this can recur by chance."""


class SnapshotHashes(NamedTuple):
    """For each snapshot, a hash, and whether it covers too much data to recur by chance."""

    hashes: np.ndarray
    is_identifying: np.ndarray


class Fingerprints:
    """64-bit hashes of a panel's contents and labels. Model files store some: keep them fixed."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.rows = panel.rows

    @cached_property
    def outcomes(self) -> dict[Field, np.ndarray]:
        """The dynamic fields' values, `(rows,)`. Without any, the agents' edges stand in."""
        panel = self.panel
        if panel.schema.dynamic:
            return {field: panel.values[field.name] for field in panel.schema.dynamic}
        links = Links.of(panel.population(np.arange(self.rows.snapshots)))
        source_row = self.rows.first_row[links.run] + links.source
        return {Field("edges", "integer"): np.bincount(source_row, minlength=len(self.rows.agent))}

    @cached_property
    def of_snapshots(self) -> np.ndarray:
        """A hash `(snapshots,)` of the exact values of each snapshot's agents, in their order.

        World fields do not count: a run is still a copy if it has other dates, or its own timer.
        """
        fields = self.panel.schema.fields
        values = [self.panel.values[field.name] for field in fields if not field.world]
        if not self.panel.schema.dynamic:
            values += self.outcomes.values()
        place = np.arange(len(self.rows.snapshot)) - self.rows.first_row[self.rows.snapshot]
        return self._sum_by_snapshot(hash_columns([*values, place]))

    def exact(self) -> SnapshotHashes:
        """Hashes of the exact values of each snapshot together with the next one."""
        is_last = np.r_[np.diff(self.rows.run) > 0, True]
        following = np.where(is_last, 0, np.roll(self.of_snapshots, -1))
        is_identifying = np.bincount(self.rows.snapshot, self.bits) >= MIN_IDENTIFYING_BITS
        return SnapshotHashes(hash_columns([self.of_snapshots, following]), is_identifying)

    def outlines(self) -> SnapshotHashes:
        """Hashes of what each snapshot's agents do over the next steps, ignoring their order.

        Of a real number only the direction of its change counts, which rounding seldom alters.
        """
        following = self.rows.following
        codes, bits = [], np.zeros(len(following))
        for field in self.outcomes:
            before, after = self.before_and_after(field)
            is_real = field.kind == "real"
            codes.append(np.sign(after - before) if is_real else hash_columns([before, after]))
            bits += self._surprisal(codes[-1], given=None if is_real else before)
        outline = hash_columns(codes)
        for _ in range(int(np.log2(OUTLINE_STEPS))):  # Each round doubles the steps covered.
            has_next = following >= 0
            outline = hash_columns([outline, np.where(has_next, outline[following], 0)])
            bits = bits + np.where(has_next, bits[following], 0)
            following = np.where(has_next, following[following], -1)
        is_first = ~pd.Series(hash_columns([outline, self.rows.snapshot])).duplicated().to_numpy()
        distinct = np.bincount(self.rows.snapshot, is_first)
        varied = distinct >= np.minimum(MIN_DISTINCT_OUTLINES, self.rows.snapshot_sizes)
        is_identifying = varied & (np.bincount(self.rows.snapshot, bits) >= MIN_IDENTIFYING_BITS)
        return SnapshotHashes(self._sum_by_snapshot(outline), is_identifying)

    @cached_property
    def bits(self) -> np.ndarray:
        """`(rows,)`: the information in each row's transition, by how rare it is in the table.

        For a category that is the rarity of the next class after this one; for a number, that of
        its change. What always happens, such as ageing by one, carries none.
        """
        bits = np.zeros(len(self.rows.following))
        for field in self.outcomes:
            before, after = self.before_and_after(field)
            if field.categorical:
                bits += self._surprisal(hash_columns([before, after]), given=before)
            else:
                bits += self._surprisal((after - before).astype(np.float32), given=None)
        return bits

    def before_and_after(self, field: Field) -> tuple[np.ndarray, np.ndarray]:
        """A field in each row, and in the agent's next row; NaN where there is none."""
        values, following = self.outcomes[field].astype(float), self.rows.following
        return values, np.where(following >= 0, values[following], np.nan)

    def _surprisal(self, outcome: np.ndarray, given: np.ndarray | None) -> np.ndarray:
        """−log₂ of each outcome's share, among the rows with the same `given` if there is one."""
        has_next = self.rows.following >= 0
        among = has_next.sum() if given is None else _occurrences(given[has_next])
        bits = np.zeros(len(outcome))
        bits[has_next] = np.log2(among / _occurrences(outcome[has_next]))
        return bits

    def _sum_by_snapshot(self, of_rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(of_rows, self.rows.first_row[:-1])

    @cached_property
    def _run_labels(self) -> np.ndarray:
        columns = [_hash_labels(labels) for labels in self.rows.naming.runs.values()]
        return hash_columns([np.zeros(self.rows.runs), *columns])

    @cached_property
    def snapshot_labels(self) -> np.ndarray:
        """A hash `(snapshots,)` of each run label and time, as the user wrote them."""
        times = self.rows.naming.clock.labels(self.rows.tick).astype(float)
        return hash_columns([self._run_labels[self.rows.run], times])

    @cached_property
    def agent_labels(self) -> np.ndarray:
        """A hash `(rows,)` of each run label and agent id, as the user wrote them."""
        ids = _hash_labels(self.rows.naming.ids or [])
        return hash_columns([self._run_labels[self.rows.run_of_row], ids[self.rows.agent]])

    @cached_property
    def row_labels(self) -> np.ndarray:
        """A hash `(rows,)` of each run label, time and agent id."""
        return hash_columns([self.snapshot_labels[self.rows.snapshot], self.agent_labels])


def hash_columns(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """One hash for each position of several arrays `(n,)`: SplitMix64 over their bits."""
    hashes: np.ndarray | np.uint64 = np.uint64(0)
    for array in arrays:
        if array.dtype != np.uint64:  # Adding 0 turns -0.0 into 0.0. All NaNs get the same bits.
            array = np.where(np.isnan(array), np.inf, array + 0.0).astype(float).view(np.uint64)
        mixed = hashes + array + np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        hashes = mixed ^ (mixed >> np.uint64(31))
    return np.asarray(hashes)


def _hash_labels(labels: Sequence[Any]) -> np.ndarray:
    digests = b"".join(
        hashlib.blake2b(str(label).encode(), digest_size=8).digest() for label in labels
    )
    return np.frombuffer(digests, "<u8").astype(np.uint64)


def _occurrences(values: np.ndarray) -> np.ndarray:
    """For each entry, how often its value occurs."""
    codes, _ = pd.factorize(values, use_na_sentinel=False)
    return np.bincount(codes)[codes]
