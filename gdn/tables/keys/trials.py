"""How a table's rows behave under a choice of key columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gdn.tables.table import Table
from gdn.tables.values.labels import PLAIN_NUMBER, distinct_cells

FILE = "\0file"
"""Stands for the column that the files' names would make."""
_FEW_DUPLICATES = 0.25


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


class Trials:
    """Counts the distinct combinations of cells in some columns, each only once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._codes: dict[str, tuple[np.ndarray, pd.Series]] = {}
        self._counts: dict[tuple[frozenset[str], str | None], int] = {}

    def duplicates(self, keys: KeyColumns) -> float:
        """The share of the rows with an agent whose keys are those of an earlier row."""
        rows = int(self._is_filled(keys.agent[-1]).sum())
        return 1 - self.count(keys.names, filled=keys.agent[-1]) / rows if rows else 0.0

    def has_few_duplicates(self, keys: KeyColumns) -> bool:
        """So few that they are mistakes, and no sign of a missing key."""
        return self.duplicates(keys) < _FEW_DUPLICATES

    def returns(self, keys: KeyColumns) -> float:
        """The share of the rows whose agent was there at another step before."""
        members = self.count([*keys.runs, *keys.agent], filled=keys.agent[-1])
        return 1 - members / max(1, self.count(keys.names, filled=keys.agent[-1]))

    def agents_per_step(self, keys: KeyColumns) -> float:
        return self.count(keys.names) / self.count([*keys.runs, *keys.step])

    def count(self, columns: Sequence[str], *, filled: str | None = None) -> int:
        """The distinct combinations, among the rows with a cell in the column `filled`."""
        key = (frozenset(columns), filled)
        if key not in self._counts:
            combined = np.zeros(len(self.table.frame), np.int64)
            for column in columns:
                codes, text = self._cells(column)
                combined = pd.factorize(combined * len(text) + codes)[0]
            kept = combined[self._is_filled(filled)] if filled else combined
            self._counts[key] = int(np.count_nonzero(np.bincount(kept)))
        return self._counts[key]

    def is_unique(self, columns: Sequence[str]) -> bool:
        return self.count(columns) == len(self.table.frame)

    def could_be_ids(self, column: str) -> bool:
        """Whether the column has text or whole numbers, and more than one of them."""
        text = self.text(column)
        numbers = pd.to_numeric(text[text.str.fullmatch(PLAIN_NUMBER)])
        has_fraction = (numbers % 1 > 0).any() or text.str.fullmatch(r"-?\d+,\d*[1-9]").any()
        return len(text) > 1 and not has_fraction

    def text(self, column: str) -> pd.Series:
        """The column's distinct cells that are not empty."""
        text = self._cells(column)[1]
        return text[text != ""]

    def _is_filled(self, column: str) -> np.ndarray:
        codes, text = self._cells(column)
        return (text != "").to_numpy()[codes]

    def _cells(self, column: str) -> tuple[np.ndarray, pd.Series]:
        if column not in self._codes:
            files = self.table.files
            if column == FILE and files is not None:
                of_rows = files.of_rows(self.table.frame.index.to_numpy())
                self._codes[column] = of_rows, pd.Series(files.labels, dtype="str")
            else:
                self._codes[column] = distinct_cells(self.table, column)
        return self._codes[column]
