"""Hashes of a table's rows, by which the same data is recognised when it comes again."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abms.graphs.links import Links
from abms.schema import Field
from gdn.tables.panel import Panel

TELLING_BITS = 48
"""Data with this much information is not the same twice by chance."""
OUTLINE_STEPS = 16
MIN_DISTINCT_OUTLINES = 8
"""In any order, many agents with fewer distinct outlines than this can well recur by chance."""


class Signatures(NamedTuple):
    """For each snapshot, a hash, and whether it stands for too much to recur by chance."""

    hashes: np.ndarray
    telling: np.ndarray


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
        """`(snapshots,)`: of the exact values of the agents, in their order.

        World fields do not count: a run is still a copy if it has other dates, or its own timer.
        """
        fields = self.panel.schema.fields
        values = [self.panel.values[field.name] for field in fields if not field.world]
        if not self.panel.schema.dynamic:
            values += self.outcomes.values()
        place = np.arange(len(self.rows.snapshot)) - self.rows.first_row[self.rows.snapshot]
        return self._summed(combined([*values, place]))

    def exact(self) -> Signatures:
        """Of each snapshot and the next, exactly."""
        is_last = np.r_[np.diff(self.rows.run) > 0, True]
        following = np.where(is_last, 0, np.roll(self.of_snapshots, -1))
        telling = np.bincount(self.rows.snapshot, self.bits) >= TELLING_BITS
        return Signatures(combined([self.of_snapshots, following]), telling)

    def outlines(self) -> Signatures:
        """Of what the agents do over the next steps, in any order of the agents.

        Of a real number only the direction of its change counts, which rounding seldom alters.
        """
        following = self.rows.following
        codes, bits = [], np.zeros(len(following))
        for field in self.outcomes:
            before, after = self.before_and_after(field)
            code = np.sign(after - before) if field.kind == "real" else combined([before, after])
            codes.append(code)
            bits += self._rarity(code, given=None if field.kind == "real" else before)
        outline = combined(codes)
        for _ in range(int(np.log2(OUTLINE_STEPS))):  # Each round doubles the steps covered.
            goes_on = following >= 0
            outline = combined([outline, np.where(goes_on, outline[following], 0)])
            bits = bits + np.where(goes_on, bits[following], 0)
            following = np.where(goes_on, following[following], -1)
        is_first = ~pd.Series(combined([outline, self.rows.snapshot])).duplicated().to_numpy()
        distinct = np.bincount(self.rows.snapshot, is_first)
        varied = distinct >= np.minimum(MIN_DISTINCT_OUTLINES, self.rows.snapshot_sizes)
        telling = varied & (np.bincount(self.rows.snapshot, bits) >= TELLING_BITS)
        return Signatures(self._summed(outline), telling)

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
                bits += self._rarity(combined([before, after]), given=before)
            else:
                bits += self._rarity((after - before).astype(np.float32), given=None)
        return bits

    def before_and_after(self, field: Field) -> tuple[np.ndarray, np.ndarray]:
        """A field in each row, and in the agent's next row; NaN where there is none."""
        values, following = self.outcomes[field].astype(float), self.rows.following
        return values, np.where(following >= 0, values[following], np.nan)

    def _rarity(self, outcome: np.ndarray, given: np.ndarray | None) -> np.ndarray:
        """−log₂ of each outcome's share, among the rows with the same `given` if there is one."""
        has_next = self.rows.following >= 0
        among = has_next.sum() if given is None else _occurrences(given[has_next])
        bits = np.zeros(len(outcome))
        bits[has_next] = np.log2(among / _occurrences(outcome[has_next]))
        return bits

    def _summed(self, of_rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(of_rows, self.rows.first_row[:-1])

    @cached_property
    def _run_labels(self) -> np.ndarray:
        columns = [_of_labels(labels) for labels in self.rows.naming.runs.values()]
        return combined([np.zeros(self.rows.runs), *columns])

    @cached_property
    def snapshot_labels(self) -> np.ndarray:
        """`(snapshots,)`: of the run and the time, as the user wrote them."""
        times = self.rows.naming.clock.labels(self.rows.tick).astype(float)
        return combined([self._run_labels[self.rows.run], times])

    @cached_property
    def agent_labels(self) -> np.ndarray:
        """`(rows,)`: of the run and the agent's id, as the user wrote them."""
        ids = _of_labels(self.rows.naming.ids or [])
        return combined([self._run_labels[self.rows.run_of_row], ids[self.rows.agent]])

    @cached_property
    def row_labels(self) -> np.ndarray:
        """`(rows,)`: of the run, the time and the agent's id."""
        return combined([self.snapshot_labels[self.rows.snapshot], self.agent_labels])


def combined(arrays: Iterable[np.ndarray]) -> np.ndarray:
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


def _of_labels(labels: Sequence[Any]) -> np.ndarray:
    digests = b"".join(
        hashlib.blake2b(str(label).encode(), digest_size=8).digest() for label in labels
    )
    return np.frombuffer(digests, "<u8").astype(np.uint64)


def _occurrences(values: np.ndarray) -> np.ndarray:
    """For each entry, how often its value occurs."""
    codes, _ = pd.factorize(values, use_na_sentinel=False)
    return np.bincount(codes)[codes]
