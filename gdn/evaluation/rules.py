"""What did it learn? Each transition's probability against the neighbourhood."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms.schema import Field, Schema
from gdn.data.timeline import Timeline
from gdn.evaluation.cases import Cases
from gdn.evaluation.uncertainty import clustered_mean

MIN_CASES = 20
MIN_PER_POINT = 5
MAX_POINTS = 12
MAX_RULES = 12
MAX_KINDS = 4
MAX_CLASSES = 8
RARE = 0.002
"""A transition that is this rare, or this near to certain, gets no curve."""
COST_PER_POINT = 0.002
"""Taken off a curve's effect for each point, so that the simplest reading wins a tie."""
LEVEL = 0.001
"""The chance that a transition which ignores its neighbours gets a curve."""
MIN_STATES = 20
"""With this many states, the test of a curve allows for shocks that hit a whole state."""
MOVES = "moves"


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A transition's chance against one feature of the neighbourhood.

    x, predicted, observed, cases: at each point, the feature's value, the surrogate's chance, the
        share to whom it happened, and their number.
    effect, unexplained: the variance of the surrogate's chance along the curve, and beside it.
    at_cases: the curve's chance for each case; NaN for those that it does not cover.
    """

    transition: str
    feature: str
    x: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    cases: np.ndarray
    effect: float
    unexplained: float
    at_cases: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _Transition:
    """For each case: whether it `can_happen`, its `predicted` chance, and whether it `happened`."""

    title: str
    can_happen: np.ndarray
    predicted: np.ndarray
    happened: np.ndarray


def learned_rules(schema: Schema, cases: Cases, timeline: Timeline) -> list[Curve]:
    """For each transition, the curve over the feature that moves it most; strongest first.

    A curve is kept only if what happened follows it by more than chance.
    """
    kinds = [
        field for field in schema.fields if field.static and 1 < len(field.categories) <= MAX_KINDS
    ]
    curves = []
    for transition in _transitions(schema, cases):
        best = _strongest_curve(transition, cases)
        # Kinds of agent that answer differently to their neighbours get a curve each.
        for kind in kinds:
            apart = _curves_by_kind(transition, kind, cases)
            if apart and best and _unexplained(apart) < 0.5 * _unexplained(best) - 1e-4:
                best = apart
        # Moving is shown only where the neighbourhood, more than the agent's own state, decides it.
        if transition.title == MOVES:
            best = [curve for curve in best if curve.effect > curve.unexplained]
        state = timeline.state[cases.row]
        curves += [curve for curve in best if _is_borne_out(curve, transition.happened, state)]
    return sorted(curves, key=lambda curve: -curve.effect)[:MAX_RULES]


def _is_borne_out(curve: Curve, happened: np.ndarray, state: np.ndarray) -> bool:
    """Whether the transition happened more often where the curve is higher.

    The curve comes from the surrogate's draws alone, so the outcomes are a fair test of it.
    """
    covered = ~np.isnan(curve.at_cases)
    chance, happened = curve.at_cases[covered], happened[covered]
    agreement = (chance - chance.mean()) * (happened - happened.mean())
    by_state = clustered_mean(agreement, [state[covered]], least=MIN_STATES)
    # A few rare events can make that error too small, so it must also hold under independence.
    independent_error = chance.std() * happened.std() / np.sqrt(len(chance))
    margin = replace(by_state, error=max(by_state.error, independent_error)).margin(LEVEL)
    return by_state.value > margin


def _unexplained(curves: list[Curve]) -> float:
    return float(np.mean([curve.unexplained for curve in curves]))


def _curves_by_kind(transition: _Transition, kind: Field, cases: Cases) -> list[Curve]:
    curves = []
    for code, label in enumerate(kind.categories):
        of_kind = replace(
            transition,
            title=f"{transition.title} ({kind.name} = {label})",
            can_happen=transition.can_happen & (cases.before[kind.name] == code),
        )
        curves += _strongest_curve(of_kind, cases)
    return curves


def _strongest_curve(transition: _Transition, cases: Cases) -> list[Curve]:
    """One curve, or none for a transition that is rare, certain or has few cases."""
    chances = transition.predicted[transition.can_happen]
    if len(chances) < MIN_CASES or not RARE < chances.mean() < 1 - RARE:
        return []
    draws = cases.stay_draws.shape[1]
    curves = [
        _curve(transition, feature, values, draws) for feature, values in cases.around.items()
    ]
    curves = [curve for curve in curves if len(curve.x) > 1]
    return sorted(curves, key=lambda curve: -curve.effect)[:1]


def _transitions(schema: Schema, cases: Cases) -> Iterator[_Transition]:
    if schema.leaving:
        yield _Transition(
            title="leaves",
            can_happen=np.ones_like(cases.stays),
            predicted=(~cases.stay_draws).mean(axis=1),
            happened=~cases.stays,
        )
    for field in schema.dynamic:
        if field.categorical:
            yield from _changes_of_class(field, cases)
    if schema.on_grid and not schema[schema.axes[0]].static:

        def has_moved(after: dict[str, np.ndarray]) -> np.ndarray:
            moves = [
                after[axis].reshape(len(cases.stays), -1) - cases.before[axis][:, None]
                for axis in schema.axes
            ]
            return np.nansum(np.abs(moves), axis=0) > 0

        yield _Transition(
            title=MOVES,
            can_happen=~np.isnan(cases.before[schema.axes[0]]),
            predicted=has_moved(cases.draws).mean(axis=1),
            happened=has_moved(cases.after)[:, 0],
        )


def _changes_of_class(field: Field, cases: Cases) -> Iterator[_Transition]:
    """The transitions among a category's most common classes."""
    before, after = cases.before[field.name], cases.after[field.name]
    counts = np.bincount(after[after >= 0], minlength=len(field.categories))
    common = np.argsort(-counts)[:MAX_CLASSES]
    for new in common:
        chance = ((cases.draws[field.name] == new) & cases.stay_draws).mean(axis=1)
        for old in common[common != new]:
            yield _Transition(
                title=f"{field.name}: {field.categories[old]} → {field.categories[new]}",
                can_happen=before == old,
                predicted=chance,
                happened=(after == new) & cases.stays,
            )


def _curve(transition: _Transition, feature: str, values: np.ndarray, draws: int) -> Curve:
    chances = transition.predicted[transition.can_happen]
    # Each chance is a share of some draws, whose noise is no part of the variance.
    variance = chances.var() - np.mean(chances * (1 - chances)) / draws
    usable = transition.can_happen & ~np.isnan(values)
    values, predicted = values[usable], transition.predicted[usable]

    bin_edges = np.unique(values)
    if len(bin_edges) > 2 * MAX_POINTS:
        bin_edges = np.unique(np.quantile(values, np.arange(MAX_POINTS) / MAX_POINTS))
    point_of_case = np.searchsorted(bin_edges, values, "right") - 1
    count = np.bincount(point_of_case)
    kept = count >= MIN_PER_POINT

    def mean_by_point(of_cases: np.ndarray) -> np.ndarray:
        return np.bincount(point_of_case, of_cases)[kept] / count[kept]

    chance = mean_by_point(predicted)
    explained = count[kept] @ (chance - predicted.mean()) ** 2 / len(chances) if kept.any() else 0.0
    chance_of_point = np.full(len(count), np.nan)
    chance_of_point[kept] = chance
    at_cases = np.full(len(usable), np.nan)
    at_cases[usable] = chance_of_point[point_of_case]
    return Curve(
        transition=transition.title,
        feature=feature,
        x=mean_by_point(values),
        predicted=chance,
        observed=mean_by_point(transition.happened[usable]),
        cases=count[kept],
        effect=explained * (1 - COST_PER_POINT * kept.sum()),
        unexplained=variance - explained,
        at_cases=at_cases,
    )
