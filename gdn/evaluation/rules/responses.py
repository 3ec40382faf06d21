"""Responses: outcomes of a step that get a curve, such as a transition or a field's change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms import Field, Schema
from gdn.encoding.changes import change_of
from gdn.predictor.cases import Cases

MAX_CLASSES = 8
"""Only the transitions between this many of a field's most common classes get curves."""
MAX_BERNOULLI_VARIANCE = 0.25
MOVES = "moves"


@dataclass(frozen=True, kw_only=True)
class Response:
    """One outcome of an agent's step. Arrays are `(cases,)`.

    is_event: true for a yes-or-no event, and false for the change in a numeric field.
    applies: marks the cases in which the outcome is possible.
    predicted, observed: the mean of the surrogate's draws, and the observed outcome.
    noise: the Monte Carlo variance of `predicted`.
    weight: rescales variances to those of a probability, so that all responses can be ranked.
    """

    title: str
    is_event: bool
    applies: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    noise: np.ndarray
    weight: float = 1.0


def agent_responses(schema: Schema, cases: Cases) -> Iterator[Response]:
    if schema.leaving:
        everyone = np.ones_like(cases.stays)
        yield _yes_or_no("leaves", applies=everyone, drawn=~cases.stay_draws, happened=~cases.stays)
    for field in schema.dynamic:
        if field.categorical:
            yield from _class_transitions(field, cases)
        else:
            yield from _numeric_change(schema, field, cases)
    if schema.on_grid and not schema[schema.axes[0]].static:
        yield _movement(schema, cases)


def _yes_or_no(
    title: str, *, applies: np.ndarray, drawn: np.ndarray, happened: np.ndarray
) -> Response:
    """`drawn`, `(cases, draws)`, marks the surrogate's draws in which the event happens."""
    probability = drawn.mean(axis=1)
    return Response(
        title=title,
        is_event=True,
        applies=applies,
        predicted=probability,
        observed=happened.astype(float),
        noise=probability * (1 - probability) / drawn.shape[1],
    )


def _class_transitions(field: Field, cases: Cases) -> Iterator[Response]:
    """Yield a response for each transition between the field's most common classes."""
    before, after = cases.before[field.name], cases.after[field.name]
    counts = np.bincount(after[after >= 0], minlength=len(field.categories))
    common = np.argsort(-counts)[:MAX_CLASSES]
    for new in common:
        arriving = _yes_or_no(
            "",
            applies=before != new,
            drawn=(cases.draws[field.name] == new) & cases.stay_draws,
            happened=(after == new) & cases.stays,
        )
        for old in common[common != new]:
            title = f"{field.name}: {field.categories[old]} → {field.categories[new]}"
            yield replace(arriving, title=title, applies=before == old)


def _numeric_change(schema: Schema, field: Field, cases: Cases) -> Iterator[Response]:
    """Yield the field's change, if it varies, for agents who stay and have both values."""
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
        is_event=False,
        applies=applies,
        predicted=mean,
        observed=observed,
        noise=np.square(drawn - mean[:, None]).sum(axis=1, where=counted) / draws**2,
        weight=MAX_BERNOULLI_VARIANCE / observed[applies].var(),
    )


def _movement(schema: Schema, cases: Cases) -> Response:
    def has_moved(after: dict[str, np.ndarray]) -> np.ndarray:
        moves = [
            after[axis].reshape(len(cases.stays), -1) - cases.before[axis][:, None]
            for axis in schema.axes
        ]
        return np.nansum(np.abs(moves), axis=0) > 0

    return _yes_or_no(
        MOVES,
        applies=~np.isnan(cases.before[schema.axes[0]]),
        drawn=has_moved(cases.draws),
        happened=has_moved(cases.after)[:, 0],
    )
