"""Holding other things equal: taking out of a quantity all that some others account for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_CLASSES = 12
MAX_PIECES = 12
MAX_COLUMNS, CASES_PER_COLUMN = 60, 20
"""The numbers that are added together share about this many columns, if there are the cases."""
NEGLIGIBLE_VARIANCE = 1e-9


@dataclass(frozen=True)
class Controls:
    """`basis`, `(cases, columns)`, is orthonormal, and each column has the mean 0.

    >>> age = np.arange(100.0)
    >>> controls = Controls.none(100).with_added(numbers=[age])
    >>> np.allclose(controls.rest_of(3 * age + 1), 0)
    True
    """

    basis: np.ndarray

    @classmethod
    def none(cls, cases: int) -> "Controls":
        return cls(np.zeros((cases, 0)))

    def with_added(
        self, *, numbers: Sequence[np.ndarray] = (), categories: Sequence[np.ndarray] = ()
    ) -> "Controls":
        """Adds a piecewise linear function of each number, and a level for each class."""
        affordable = min(MAX_COLUMNS, len(self.basis) // CASES_PER_COLUMN)
        pieces = int(np.clip(affordable // max(len(numbers), 1), 1, MAX_PIECES))
        columns = [column for values in numbers for column in _hinges(values, pieces)]
        columns += [column for codes in categories for column in _indicators(codes)]
        columns = [(each - each.mean()) / each.std() for each in columns if np.ptp(each) > 0]
        if not columns:
            return self
        new = self.rest_of(np.stack(columns, axis=1))
        squares, directions = np.linalg.eigh(new.T @ new)
        kept = squares > NEGLIGIBLE_VARIANCE * len(new)
        return Controls(np.c_[self.basis, new @ (directions[:, kept] / np.sqrt(squares[kept]))])

    def rest_of(self, values: np.ndarray) -> np.ndarray:
        """What neither the mean nor the controls account for, by least squares."""
        return values - values.mean(axis=0) - self.basis @ (self.basis.T @ values)

    def means_by(self, group: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each group's mean of `values`, had all groups been alike in the controls."""
        members = np.equal.outer(group, np.arange(group.max() + 1)).astype(float)
        members -= self.basis @ (self.basis.T @ members)
        departures = np.linalg.lstsq(members.T @ members, members.T @ self.rest_of(values), None)[0]
        return values.mean() + departures


def _hinges(values: np.ndarray, pieces: int) -> list[np.ndarray]:
    absent = np.isnan(values)
    if absent.all():
        return []
    knots = np.unique(np.quantile(values[~absent], np.arange(pieces) / pieces))
    return [absent.astype(float), *(np.fmax(values - knot, 0.0) for knot in knots)]


def _indicators(codes: np.ndarray) -> list[np.ndarray]:
    classes, counts = np.unique(codes, return_counts=True)
    return [(codes == code).astype(float) for code in classes[np.argsort(-counts)[:MAX_CLASSES]]]
