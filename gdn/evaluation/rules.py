"""What did it learn? Each transition's probability against the neighbourhood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abms.schema import Schema
from gdn.evaluation.cases import DRAWS, Cases

MIN_CASES = 20
MIN_PER_POINT = 5
MAX_POINTS = 12
MAX_RULES = 12
MAX_KINDS = 4
MOVES = "moves"


@dataclass(frozen=True)
class Curve:
    """At each value `x` of `feature`: the predicted and observed share, and the cases."""

    transition: str
    feature: str
    x: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    cases: np.ndarray
    effect: float
    unexplained: float


def learned_rules(schema: Schema, cases: Cases) -> list[Curve]:
    """For each transition, the curve over the feature that moves it most; strongest first."""
    curves = []
    kinds = [f for f in schema.fields if f.static and 1 < len(f.categories) <= MAX_KINDS]
    for title, chosen, predicted, happened in _transitions(schema, cases):
        best = _best(title, chosen, predicted, happened, cases)
        # Kinds of agent that answer differently to their neighbours get a curve each.
        for kind in kinds:
            apart = [
                curve
                for code, label in enumerate(kind.categories)
                for own in [chosen & (cases.before[kind.name] == code)]
                for curve in _best(
                    f"{title} ({kind.name} = {label})", own, predicted, happened, cases
                )
            ]
            if apart and best and _misfit(apart) < 0.5 * _misfit(best) - 1e-4:
                best = apart
        # Moving is shown only where the neighbourhood, more than the agent's own state, decides it.
        curves += [c for c in best if title != MOVES or c.effect > c.unexplained]
    return sorted(curves, key=lambda curve: -curve.effect)[:MAX_RULES]


def _misfit(curves: list[Curve]) -> float:
    return float(np.mean([curve.unexplained for curve in curves]))


def _best(
    title: str, chosen: np.ndarray, predicted: np.ndarray, happened: np.ndarray, cases: Cases
) -> list[Curve]:
    """The strongest curve; none for a transition that is rare, certain or has few cases."""
    if chosen.sum() < MIN_CASES or not 0.002 < predicted[chosen].mean() < 0.998:
        return []
    options = [
        _curve(title, name, values[chosen], predicted[chosen], happened[chosen])
        for name, values in cases.around.items()
    ]
    return sorted((c for c in options if len(c.x) > 1), key=lambda curve: -curve.effect)[:1]


def _transitions(
    schema: Schema, cases: Cases
) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Its name, the cases that it can happen to, its predicted chance, and whether it happened."""
    if schema.leaving:
        yield "leaves", np.ones_like(cases.stays), (~cases.stay_draws).mean(axis=1), ~cases.stays
    for field in (f for f in schema.dynamic if f.categorical):
        before, after, draws = (
            part[field.name] for part in (cases.before, cases.after, cases.draws)
        )
        common = np.argsort(-np.bincount(after[after >= 0], minlength=len(field.categories)))[:8]
        for to in common:
            chance = ((draws == to) & cases.stay_draws).mean(axis=1)
            for start in common[common != to]:
                title = f"{field.name}: {field.categories[start]} → {field.categories[to]}"
                yield title, before == start, chance, (after == to) & cases.stays
    if schema.on_grid and not schema[schema.axes[0]].static:

        def moved(after: dict[str, np.ndarray]) -> np.ndarray:
            gaps = [
                after[a].reshape(len(cases.stays), -1) - cases.before[a][:, None]
                for a in schema.axes
            ]
            return np.nansum(np.abs(gaps), axis=0) > 0

        placed = ~np.isnan(cases.before[schema.axes[0]])
        yield MOVES, placed, moved(cases.draws).mean(axis=1), moved(cases.after)[:, 0]


def _curve(
    title: str, feature: str, values: np.ndarray, predicted: np.ndarray, happened: np.ndarray
) -> Curve:
    known = ~np.isnan(values)
    variance = predicted.var() - np.mean(predicted * (1 - predicted)) / DRAWS
    values, predicted, happened = values[known], predicted[known], happened[known]
    edges = np.unique(values)
    if len(edges) > 2 * MAX_POINTS:
        edges = np.unique(np.quantile(values, np.arange(MAX_POINTS) / MAX_POINTS))
    slot = np.searchsorted(edges, values, "right") - 1
    count = np.bincount(slot)
    kept = count >= MIN_PER_POINT
    x, chance, share = (
        np.bincount(slot, v)[kept] / count[kept] for v in (values, predicted, happened)
    )
    # The variance explained, less a little for each point, so the simplest reading wins a tie.
    spread = count[kept] @ (chance - predicted.mean()) ** 2 / len(known) if kept.any() else 0.0
    effect = spread * (1 - 0.002 * kept.sum())
    return Curve(title, feature, x, chance, share, count[kept], effect, variance - spread)
