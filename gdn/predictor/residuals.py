"""A surrogate's errors on single transitions, and what might predict them.

A residual is what happened less what the surrogate expected. If the surrogate is right, nothing
that came before predicts it, and those of different agents are independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.schema import Schema
from gdn.encoding.changes import change_of
from gdn.encoding.outcomes.records import LEAVING
from gdn.predictor.cases import NEIGHBOURS, OUTSIDE, Cases
from gdn.predictor.finding import MIN_CASES

MAX_CLASSES = 6
"""Residuals and controls cover the commonest so many classes of a category."""
MAX_PRESENT_COLUMNS = 60
STANDARD_ERRORS = 5
"""A correlation counts only if it is so many standard errors from 0."""
NEGLIGIBLE = 0.03
"""An error is negligible if it is under this share of the spread of a number's changes."""


@dataclass(frozen=True)
class Column:
    """One number for each case, `(cases,)`, which is about a `field`.

    words: the name of a summary of the past.
    expected: for the residual of an event, the chance that the surrogate gave it.
    """

    field: str
    values: np.ndarray
    words: str = ""
    expected: np.ndarray | None = None


def residuals_of(schema: Schema, cases: Cases, state: np.ndarray) -> list[Column]:
    """Of a category's changing and of its classes, and of the rank of a number's change.

    state: the number of each case's state.
    """
    columns = []
    if schema.leaving:
        columns.append(_of_event(LEAVING, ~cases.stays, ~cases.stay_draws))
    for field in schema.dynamic:
        name = field.name
        before, after, draws = cases.before[name], cases.after[name], cases.draws[name]
        # An agent who leaves counts as unchanged.
        after = np.where(cases.stays, after, before)
        draws = np.where(cases.stay_draws, draws, before[:, None])
        if field.categorical:
            columns.append(_of_event(name, after != before, draws != before[:, None]))
            for code in common_classes(after):
                columns.append(_of_event(name, after == code, draws == code))
        else:
            change = change_of(schema, name, before, after)[:, None]
            drawn = change_of(schema, name, before[:, None], draws)
            if is_nearly_exact(change[:, 0], drawn.mean(axis=1), state):
                continue
            columns.append(Column(name, _rank_among(change, drawn)))
            columns.append(Column(name, _rank_among(np.abs(change), np.abs(drawn))))
    return [column for column in columns if column.values.std() > 0]


def is_nearly_exact(change: np.ndarray, expected: np.ndarray, state: np.ndarray) -> bool:
    """Whether a number's errors are negligible, for single agents and for each state's mean.

    What is left of a rule without chance is the network's own ripple. That is alike for agents who
    are alike, so it would pass for any mechanism.
    """
    if np.isnan(change).any() or np.isnan(expected).any():
        return False
    for unit in (np.arange(len(state)), state):
        count = np.bincount(unit)
        actual, error = (np.bincount(unit, each) / count for each in (change, change - expected))
        spread = np.abs(actual - np.median(actual))
        usual_spread = np.minimum(spread, np.quantile(spread, 0.95)).mean()  # Without giants.
        if np.abs(error).mean() >= NEGLIGIBLE * usual_spread:
            return False
    return True


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns `(cases, rank)` that span these."""
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths > 1e-8 * lengths[0]]


def beyond(basis: np.ndarray, columns: Sequence[Column]) -> list[Column]:
    """What least squares on the `basis` leaves of each column, where it leaves anything."""
    left = [replace(each, values=each.values - basis @ (each.values @ basis)) for each in columns]
    return [each for each in left if each.values.std() > 1e-6]


def predicts(
    columns: Sequence[Column], target: Column, *, known: np.ndarray, among: np.ndarray, least: float
) -> bool:
    """Whether one of the `columns` correlates with the `target` by at `least` so much.

    That is `among` some cases, and beyond what is `known` of them, `(cases, columns)`.
    """
    if among.sum() < MIN_CASES:
        return False
    basis = basis_of(known[among])
    targets, columns = (
        beyond(basis, [Column(each.field, each.values[among]) for each in side])
        for side in ([target], columns)
    )
    least = max(least, STANDARD_ERRORS / np.sqrt(among.sum()))
    return any(
        abs(np.corrcoef(one.values, other.values)[0, 1]) > least
        for one in targets
        for other in columns
    )


def _of_event(field: str, happened: np.ndarray, in_draws: np.ndarray) -> Column:
    chance = in_draws.mean(axis=1)
    return Column(field, happened - chance, expected=chance)


def _rank_among(value: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """From -0.5 below all draws to 0.5 above them. Absent values count as ties."""
    return np.nan_to_num(np.sign(value - draws)).mean(axis=1) / 2


def present_of(schema: Schema, cases: Cases) -> np.ndarray:
    """What the surrogate could see, `(cases, columns)`: the agent's fields and its neighbours'."""
    columns = [np.ones(len(cases.row))]
    for field in schema.fields:
        values = cases.before[field.name]
        if field.categorical:
            columns += [values == code for code in common_classes(values)]
        elif field.name not in schema.axes:
            columns += [ranked(values), ranked(values) ** 2]
    for summary, values in (cases.summaries[OUTSIDE] | cases.summaries[NEIGHBOURS]).items():
        columns += [values == code for code in range(len(summary.classes))] or [ranked(values)]
    return np.stack(columns[:MAX_PRESENT_COLUMNS], axis=1).astype(float)


def common_classes(codes: np.ndarray) -> np.ndarray:
    counts = np.bincount(codes[codes >= 0].astype(np.int64))
    return np.argsort(-counts, kind="stable")[: min(MAX_CLASSES, np.count_nonzero(counts))]


def ranked(values: np.ndarray) -> np.ndarray:
    """Ranks from -0.5 to 0.5, so that no outlier dominates; 0 where a value is NaN."""
    ranks = pd.Series(values).rank(pct=True)
    return (ranks - ranks.mean()).fillna(0).to_numpy()
