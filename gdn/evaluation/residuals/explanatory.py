"""A surrogate's errors on single transitions, and what might predict them.

A residual is what happened less what the surrogate expected. If the surrogate is right, nothing
that came before predicts it, and those of different agents are independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.schema import Field, Schema
from gdn.data.timeline import Timeline
from gdn.encoding.changes import change_of
from gdn.encoding.channels.totals import Totals
from gdn.evaluation.scores.heldout import LEAVING
from gdn.predictor.cases import OUTSIDE, Cases, Sample
from gdn.predictor.finding import MIN_CASES

MAX_CLASSES = 6
PAST_STEPS = 20
MAX_PRESENT_COLUMNS = 60
STANDARD_ERRORS = 5
NEGLIGIBLE = 0.03
"""An error of this share of the spread of a number's changes."""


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
            for code in _common_classes(after):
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
            columns += [values == code for code in _common_classes(values)]
        elif field.name not in schema.axes:
            columns += [_ranked(values), _ranked(values) ** 2]
    summaries = [*cases.heard[OUTSIDE].values(), *cases.around.values()]
    columns += [_ranked(summary) for summary in summaries]
    return np.stack(columns[:MAX_PRESENT_COLUMNS], axis=1).astype(float)


def past_of(schema: Schema, cases: Cases, timeline: Timeline) -> list[Column]:
    """Summaries of each agent's own past, and of the world's."""
    rows = timeline.past_rows(cases.row, PAST_STEPS)
    columns = []
    for field in schema.changing:
        if field.calendar:
            continue
        past = np.where(rows >= 0, timeline.values[field.name][rows], np.nan)
        now = cases.before[field.name]
        if field.categorical:
            summaries = _past_of_category(field, now, past)
        else:
            summaries = _past_of_number(schema, field, now, past)
        if field.world:
            summaries = {
                words.replace(" its ", " the ").replace("it has had", "there was"): each
                for words, each in summaries.items()
            }
        columns += [
            Column(field.name, _ranked(values), words) for words, values in summaries.items()
        ]
    return [column for column in columns if column.values.std() > 0]


def totals_around(schema: Schema, sample: Sample, group: str) -> list[Column]:
    """The totals of each case's run or group."""
    pieces = [
        {
            name: each.ravel()[units]
            for name, each in Totals(group=group).read(schema, piece.states).items()
        }
        for piece, units in sample
    ]
    columns = [
        Column(
            group,
            _ranked(np.concatenate([piece[name] for piece in pieces]).astype(np.float32)),
            f"the {name}",
        )
        for name in pieces[0]
    ]
    return [column for column in columns if column.values.std() > 0]


def spells_of(schema: Schema, cases: Cases, timeline: Timeline) -> list[np.ndarray]:
    """For each dynamic category, a number `(cases,)` for the agent's class and its steps in it."""
    rows = timeline.past_rows(cases.row, PAST_STEPS)
    spells = []
    for field in schema.dynamic:
        if field.categorical:
            now = cases.before[field.name].astype(np.int64)
            as_now = (rows >= 0) & (timeline.values[field.name][rows] == now[:, None])
            spells.append((now + 1) * (PAST_STEPS + 1) + _steps_in_class(as_now))
    return spells


def _steps_in_class(as_now: np.ndarray) -> np.ndarray:
    return np.cumprod(as_now, axis=1).sum(axis=1)


def _past_of_category(field: Field, now: np.ndarray, past: np.ndarray) -> dict[str, np.ndarray]:
    """`past` is `(cases, steps)`, the latest first, and NaN before an agent's record begins."""
    steps_known = (~np.isnan(past)).sum(axis=1)

    def share_of_past(holds: np.ndarray) -> np.ndarray:
        return np.where(steps_known > 0, holds.sum(axis=1) / np.maximum(steps_known, 1), np.nan)

    as_now = past == now[:, None]
    steps_in_class = _steps_in_class(as_now)
    summaries = {
        f"how long its {field.name} has lasted": np.where(steps_known > 0, steps_in_class, np.nan),
        f"how often it has had this {field.name} before": share_of_past(as_now),
    }
    for code in _common_classes(now):
        label = field.categories[code]
        summaries[f"how often its {field.name} has been {label}"] = share_of_past(past == code)
        of_class = np.where(now == code, steps_in_class, np.nan)
        summaries[f"how long its {field.name} has been {label}"] = of_class
    return summaries


def _past_of_number(
    schema: Schema, field: Field, now: np.ndarray, past: np.ndarray
) -> dict[str, np.ndarray]:
    name = field.name
    last_change = change_of(schema, name, past[:, 0], now)
    changes = pd.DataFrame(change_of(schema, name, past[:, 1:], past[:, :-1]))
    same_way = np.sign(changes.to_numpy()) == np.sign(last_change)[:, None]
    return {
        f"the last change in its {name}": last_change,
        f"the size of the last change in its {name}": np.abs(last_change),
        f"the earlier changes in its {name}": changes.mean(axis=1).to_numpy(),
        f"the size of the earlier changes in its {name}": changes.abs().mean(axis=1).to_numpy(),
        f"how long its {name} has gone one way": np.where(
            np.isnan(last_change), np.nan, _steps_in_class(same_way)
        ),
        f"how far its {name} is from its usual level": (
            pd.DataFrame(change_of(schema, name, past, now[:, None])).mean(axis=1).to_numpy()
        ),
    }


def _common_classes(codes: np.ndarray) -> np.ndarray:
    counts = np.bincount(codes[codes >= 0].astype(np.int64))
    return np.argsort(-counts, kind="stable")[: min(MAX_CLASSES, np.count_nonzero(counts))]


def _ranked(values: np.ndarray) -> np.ndarray:
    """Ranks from -0.5 to 0.5, so that no outlier dominates; 0 where a value is NaN."""
    ranks = pd.Series(values).rank(pct=True)
    return (ranks - ranks.mean()).fillna(0).to_numpy()
