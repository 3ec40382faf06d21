"""Control variables: removing from a quantity, by regression, what other variables explain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_CLASSES = 12
"""A categorical control gets an indicator column for this many of its most common classes."""
MAX_SPLINE_PIECES = 12
MAX_COLUMNS = 60
"""The numeric controls that are added in one call share about this many spline columns."""
MIN_CASES_PER_COLUMN = 20
NEGLIGIBLE_VARIANCE = 1e-9


@dataclass(frozen=True)
class Controls:
    """An orthonormal `basis`, `(cases, columns)`, of the centred control variables.

    >>> age = np.arange(100.0)
    >>> controls = Controls.none(100).with_added(numbers=[age])
    >>> np.allclose(controls.residuals(3 * age + 1), 0)
    True
    """

    basis: np.ndarray

    @classmethod
    def none(cls, cases: int) -> "Controls":
        return cls(np.zeros((cases, 0)))

    def with_added(
        self, *, numbers: Sequence[np.ndarray] = (), categories: Sequence[np.ndarray] = ()
    ) -> "Controls":
        """Add a linear spline of each of the `numbers`, and indicators of the `categories`."""
        affordable = min(MAX_COLUMNS, len(self.basis) // MIN_CASES_PER_COLUMN)
        pieces = int(np.clip(affordable // max(len(numbers), 1), 1, MAX_SPLINE_PIECES))
        columns = [column for values in numbers for column in _linear_spline_basis(values, pieces)]
        columns += [column for codes in categories for column in _indicators(codes)]
        columns = [(each - each.mean()) / each.std() for each in columns if np.ptp(each) > 0]
        if not columns:
            return self
        new = self.residuals(np.stack(columns, axis=1))
        squares, directions = np.linalg.eigh(new.T @ new)
        kept = squares > NEGLIGIBLE_VARIANCE * len(new)
        return Controls(np.c_[self.basis, new @ (directions[:, kept] / np.sqrt(squares[kept]))])

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of a least-squares regression of `values` on the controls."""
        return values - values.mean(axis=0) - self.basis @ (self.basis.T @ values)


def _linear_spline_basis(values: np.ndarray, pieces: int) -> list[np.ndarray]:
    absent = np.isnan(values)
    if absent.all():
        return []
    knots = np.unique(np.quantile(values[~absent], np.arange(pieces) / pieces))
    return [absent.astype(float), *(np.fmax(values - knot, 0.0) for knot in knots)]


def _indicators(codes: np.ndarray) -> list[np.ndarray]:
    classes, counts = np.unique(codes, return_counts=True)
    return [(codes == code).astype(float) for code in classes[np.argsort(-counts)[:MAX_CLASSES]]]
