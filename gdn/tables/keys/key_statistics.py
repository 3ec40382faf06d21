"""Statistics that show how well a choice of run, step and agent columns fits a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gdn.tables.table import Table
from gdn.tables.values.labels import PLAIN_NUMBER, distinct_entries

FILE = "\0file"
"""A placeholder for a key column that would be made from the names of the table's files."""
MAX_DUPLICATE_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class KeyColumns:
    """The columns that together identify a row. A table of one run needs no `runs`.

    step: several columns for a time that is written in parts, such as a year and a month.
    agent: several if ids are unique only within the others, such as within a breed.
    """

    runs: tuple[str, ...]
    step: tuple[str, ...]
    agent: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [*self.runs, *self.step, *self.agent]

    @property
    def members(self) -> list[str]:
        return [*self.runs, *self.agent]


class KeyStatistics:
    """Counts the distinct combinations of entries in sets of columns, and caches the counts."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._codes: dict[str, tuple[np.ndarray, pd.Series]] = {}
        self._counts: dict[tuple[frozenset[str], str | None], int] = {}

    def duplicate_share(self, keys: KeyColumns) -> float:
        """Return the share of rows that repeat an earlier row's keys, among rows with an agent."""
        rows = int(self._is_filled(keys.agent[-1]).sum())
        return 1 - self.count(keys.names, filled=keys.agent[-1]) / rows if rows else 0.0

    def has_few_duplicates(self, keys: KeyColumns) -> bool:
        """Whether duplicates are rare enough to be mistakes, not a sign of a missing key."""
        return self.duplicate_share(keys) < MAX_DUPLICATE_SHARE

    def recurrence(self, keys: KeyColumns) -> float:
        """Return the share of rows whose agent already appeared at another step."""
        members = self.count(keys.members, filled=keys.agent[-1])
        return 1 - members / max(1, self.count(keys.names, filled=keys.agent[-1]))

    def agents_per_step(self, keys: KeyColumns) -> float:
        return self.count(keys.names) / self.count([*keys.runs, *keys.step])

    def count(self, columns: Sequence[str], *, filled: str | None = None) -> int:
        """Count the distinct combinations, among the rows where the column `filled` has a value."""
        key = (frozenset(columns), filled)
        if key not in self._counts:
            combined = self.codes(columns)
            kept = combined[self._is_filled(filled)] if filled else combined
            self._counts[key] = int(np.count_nonzero(np.bincount(kept)))
        return self._counts[key]

    def codes(self, columns: Sequence[str]) -> np.ndarray:
        """Number the distinct combinations; `(rows,)`."""
        combined = np.zeros(len(self.table.frame), np.int64)
        for column in columns:
            codes, text = self._entries(column)
            combined = pd.factorize(combined * len(text) + codes)[0]
        return combined

    def is_unique(self, columns: Sequence[str]) -> bool:
        return self.count(columns) == len(self.table.frame)

    def could_be_ids(self, column: str) -> bool:
        """Whether the column has text or whole numbers, and more than one of them."""
        text = self.text(column)
        numbers = pd.to_numeric(text[text.str.fullmatch(PLAIN_NUMBER)])
        has_fraction = (numbers % 1 > 0).any() or text.str.fullmatch(r"-?\d+,\d*[1-9]").any()
        return len(text) > 1 and not has_fraction

    def text(self, column: str) -> pd.Series:
        """Return the column's distinct non-empty entries."""
        text = self._entries(column)[1]
        return text[text != ""]

    def _is_filled(self, column: str) -> np.ndarray:
        codes, text = self._entries(column)
        return (text != "").to_numpy()[codes]

    def _entries(self, column: str) -> tuple[np.ndarray, pd.Series]:
        if column not in self._codes:
            files = self.table.files
            if column == FILE and files is not None:
                codes = files.file_indices(self.table.frame.index.to_numpy())
                self._codes[column] = codes, pd.Series(files.labels, dtype="str")
            else:
                self._codes[column] = distinct_entries(self.table, column)
        return self._codes[column]
