"""What agents do in a step, each thing as one number: a transition, or a numeric field's change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms.schema import Field, Schema
from gdn.encoding.changes import change_of
from gdn.predictor.cases import Cases

MAX_CLASSES = 8
VARIANCE_OF_A_COIN = 0.25
MOVES = "moves"


@dataclass(frozen=True, kw_only=True)
class Response:
    """One thing that agents do. Arrays are `(cases,)`.

    is_chance: whether it happens or not, rather than being the change of a number.
    applies: the cases that can do it.
    predicted, observed: the mean of the surrogate's draws, and what happened.
    noise: the variance that `predicted` has because the draws are few.
    weight: turns its variances into those of a chance, so that all responses can be ranked.
    """

    title: str
    is_chance: bool
    applies: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    noise: np.ndarray
    weight: float = 1.0


def responses_of(schema: Schema, cases: Cases) -> Iterator[Response]:
    if schema.leaving:
        everyone = np.ones_like(cases.stays)
        yield _event("leaves", applies=everyone, drawn=~cases.stay_draws, happened=~cases.stays)
    for field in schema.dynamic:
        if field.categorical:
            yield from _changes_of_class(field, cases)
        else:
            yield from _change_of_number(schema, field, cases)
    if schema.on_grid and not schema[schema.axes[0]].static:
        yield _moving(schema, cases)


def _event(title: str, *, applies: np.ndarray, drawn: np.ndarray, happened: np.ndarray) -> Response:
    """`drawn`, `(cases, draws)`, says in which of the surrogate's draws it happens."""
    chance = drawn.mean(axis=1)
    return Response(
        title=title,
        is_chance=True,
        applies=applies,
        predicted=chance,
        observed=happened.astype(float),
        noise=chance * (1 - chance) / drawn.shape[1],
    )


def _changes_of_class(field: Field, cases: Cases) -> Iterator[Response]:
    """The transitions among a category's most common classes."""
    before, after = cases.before[field.name], cases.after[field.name]
    counts = np.bincount(after[after >= 0], minlength=len(field.categories))
    common = np.argsort(-counts)[:MAX_CLASSES]
    for new in common:
        arriving = _event(
            "",
            applies=before != new,
            drawn=(cases.draws[field.name] == new) & cases.stay_draws,
            happened=(after == new) & cases.stays,
        )
        for old in common[common != new]:
            title = f"{field.name}: {field.categories[old]} → {field.categories[new]}"
            yield replace(arriving, title=title, applies=before == old)


def _change_of_number(schema: Schema, field: Field, cases: Cases) -> Iterator[Response]:
    """Among agents who stay, and have a value before and after. Nothing, if it never varies."""
    name, before = field.name, cases.before[field.name]
    observed = change_of(schema, name, before, cases.after[name])
    drawn = change_of(schema, name, before[:, None], cases.draws[name])
    counted = cases.stay_draws & ~np.isnan(drawn)
    applies = cases.stays & ~np.isnan(observed) & counted.any(axis=1)
    if not applies.any() or not observed[applies].var() > 0:
        return
    draws = np.maximum(counted.sum(axis=1), 1)
    mean = drawn.sum(axis=1, where=counted) / draws
    yield Response(
        title=f"next move along {name}" if name in schema.axes else f"next change in {name}",
        is_chance=False,
        applies=applies,
        predicted=mean,
        observed=observed,
        noise=np.square(drawn - mean[:, None]).sum(axis=1, where=counted) / draws**2,
        weight=VARIANCE_OF_A_COIN / observed[applies].var(),
    )


def _moving(schema: Schema, cases: Cases) -> Response:
    def has_moved(after: dict[str, np.ndarray]) -> np.ndarray:
        moves = [
            after[axis].reshape(len(cases.stays), -1) - cases.before[axis][:, None]
            for axis in schema.axes
        ]
        return np.nansum(np.abs(moves), axis=0) > 0

    return _event(
        MOVES,
        applies=~np.isnan(cases.before[schema.axes[0]]),
        drawn=has_moved(cases.draws),
        happened=has_moved(cases.after)[:, 0],
    )
