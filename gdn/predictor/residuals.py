"""A surrogate's errors on single transitions, and what might predict them.

A residual is what happened less what the surrogate expected. If the surrogate is right, nothing
that came before predicts it, and those of different agents are independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms import Schema
from gdn.encoding.changes import change_of
from gdn.encoding.outcomes.records import LEAVING
from gdn.predictor.cases import NEIGHBOURS, OUTSIDE, Cases
from gdn.predictor.finding import MIN_CASES

MAX_CLASSES = 6
"""Residuals and controls cover at most this many classes of a category, the commonest ones."""
MAX_CONTROLS = 60
MIN_STANDARD_ERRORS = 5
"""A correlation counts only if it is this many standard errors from 0."""
NEGLIGIBLE_ERROR = 0.03
"""An error is negligible if it is under this share of the spread of a number's changes."""


@dataclass(frozen=True)
class CaseColumn:
    """One value about a `field` for each case (an agent's transition), `(cases,)`.

    words: for an explanatory variable, its description in a finding's text.
    expected: for the residual of an event, the chance that the surrogate gave it.
    """

    field: str
    values: np.ndarray
    words: str = ""
    expected: np.ndarray | None = None


def residuals_of(schema: Schema, cases: Cases, state: np.ndarray) -> list[CaseColumn]:
    """The residuals of leaving, of each category's change and classes, and of numbers' ranks.

    state: the number of each case's state.
    """
    columns = []
    if schema.leaving:
        columns.append(_event_residual(LEAVING, ~cases.stays, ~cases.stay_draws))
    for field in schema.dynamic:
        name = field.name
        before, after, draws = cases.before[name], cases.after[name], cases.draws[name]
        # An agent who leaves counts as unchanged.
        after = np.where(cases.stays, after, before)
        draws = np.where(cases.stay_draws, draws, before[:, None])
        if field.categorical:
            columns.append(_event_residual(name, after != before, draws != before[:, None]))
            for code in common_classes(after):
                columns.append(_event_residual(name, after == code, draws == code))
        else:
            change = change_of(schema, name, before, after)[:, None]
            drawn = change_of(schema, name, before[:, None], draws)
            if is_nearly_exact(change[:, 0], drawn.mean(axis=1), state):
                continue
            columns.append(CaseColumn(name, _rank_among(change, drawn)))
            columns.append(CaseColumn(name, _rank_among(np.abs(change), np.abs(drawn))))
    return [column for column in columns if column.values.std() > 0]


def is_nearly_exact(change: np.ndarray, expected: np.ndarray, state: np.ndarray) -> bool:
    """Whether a number's errors are negligible, for single agents and for each state's mean.

    The residual of a deterministic rule is only the network's approximation error. That is similar
    for similar agents, so every test would mistake it for a mechanism.
    """
    if np.isnan(change).any() or np.isnan(expected).any():
        return False
    for unit in (np.arange(len(state)), state):
        count = np.bincount(unit)
        actual, error = (np.bincount(unit, each) / count for each in (change, change - expected))
        spread = np.abs(actual - np.median(actual))
        usual_spread = np.minimum(spread, np.quantile(spread, 0.95)).mean()  # Winsorised.
        if np.abs(error).mean() >= NEGLIGIBLE_ERROR * usual_spread:
            return False
    return True


def orthonormal_basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns `(cases, rank)` that span these."""
    squared_lengths, axes = np.linalg.eigh(columns.T @ columns)  # Far faster than a tall SVD.
    kept = squared_lengths > 1e-12 * squared_lengths[-1]
    return columns @ (axes[:, kept] / np.sqrt(squared_lengths[kept]))


def regress_out(basis: np.ndarray, columns: Sequence[CaseColumn]) -> list[CaseColumn]:
    """The columns' residuals after regression on the `basis`, without those that vanish."""
    rest = [replace(each, values=each.values - basis @ (each.values @ basis)) for each in columns]
    return [each for each in rest if each.values.std() > 1e-6]


def predicts(
    columns: Sequence[CaseColumn],
    target: CaseColumn,
    *,
    known: np.ndarray,
    among: np.ndarray,
    least: float,
) -> bool:
    """Whether a column's partial correlation with the `target` exceeds `least` in size.

    It is taken over the cases marked in `among`, controlling for `known`, `(cases, columns)`.
    """
    if among.sum() < MIN_CASES:
        return False
    basis = orthonormal_basis(known[among])
    targets, columns = (
        regress_out(basis, [CaseColumn(each.field, each.values[among]) for each in side])
        for side in ([target], columns)
    )
    least = max(least, MIN_STANDARD_ERRORS / np.sqrt(among.sum()))
    return any(
        abs(np.corrcoef(one.values, other.values)[0, 1]) > least
        for one in targets
        for other in columns
    )


def _event_residual(field: str, happened: np.ndarray, in_draws: np.ndarray) -> CaseColumn:
    chance = in_draws.mean(axis=1)
    return CaseColumn(field, happened - chance, expected=chance)


def _rank_among(value: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A value's rank from -0.5 below all draws to 0.5 above them. Absent values count as equal."""
    return np.nan_to_num(np.sign(value - draws)).mean(axis=1) / 2


def control_columns(schema: Schema, cases: Cases) -> np.ndarray:
    """The controls `(cases, columns)`: the agent's current fields and other direct inputs."""
    columns = [np.ones(len(cases.row))]
    for field in schema.fields:
        values = cases.before[field.name]
        if field.categorical:
            columns += [values == code for code in common_classes(values)]
        elif field.name not in schema.axes:
            columns += [centred_ranks(values), centred_ranks(values) ** 2]
    for summary, values in (cases.summaries[OUTSIDE] | cases.summaries[NEIGHBOURS]).items():
        columns += [values == code for code in range(len(summary.classes))] or [
            centred_ranks(values)
        ]
    return np.stack(columns[:MAX_CONTROLS], axis=1).astype(float)


def common_classes(codes: np.ndarray) -> np.ndarray:
    counts = np.bincount(codes[codes >= 0].astype(np.int64))
    return np.argsort(-counts, kind="stable")[: min(MAX_CLASSES, np.count_nonzero(counts))]


def centred_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from -0.5 to 0.5, so that no outlier dominates; 0 where a value is NaN."""
    ranks = pd.Series(values).rank(pct=True)
    return (ranks - ranks.mean()).fillna(0).to_numpy()
