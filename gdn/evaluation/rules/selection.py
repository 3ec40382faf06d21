"""Choose the curves to report: for each response, the strongest in each family of inputs.

Inputs are correlated: an agent's recent wealth is much like its current wealth. So an input counts
only for what it explains beyond the agent's current values and the stronger curves.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from abms import Field, Schema
from gdn.data.timeline import Timeline
from gdn.evaluation.rules.controls import Controls
from gdn.evaluation.rules.curves import Bins, Curve, effect_size, response_curve
from gdn.evaluation.rules.influences import Family, Influence, influences_on
from gdn.evaluation.rules.responses import MOVES, Response, agent_responses
from gdn.predictor.cases import Cases

MIN_CASES = 20
MAX_CURVES_PER_FAMILY = 12
MAX_KINDS = 4
"""Curves may be split by kind of agent: by any static field with at most this many classes."""
MIN_PROBABILITY = 0.002
"""A transition whose mean probability is this close to 0 or 1 gets no curve."""
CACHED_SUBSETS = 40
CurveByFamily = dict[Family, Curve]


def learned_rules(schema: Schema, cases: Cases, timeline: Timeline) -> list[Curve]:
    """Return the curves that the observed outcomes confirm, the strongest first."""
    influences = influences_on(schema, cases)
    if not influences:
        return []

    @lru_cache(CACHED_SUBSETS)  # Many responses apply to the same cases.
    def subset(mask: bytes) -> _CaseSubset:
        return _CaseSubset(schema, cases, timeline, influences, chosen=np.frombuffer(mask, bool))

    def strongest_curves(response: Response) -> CurveByFamily:
        if not _can_have_curve(response):
            return {}
        return subset(response.applies.tobytes()).strongest_curves(response)

    kinds = [
        field for field in schema.fields if field.static and 1 < len(field.categories) <= MAX_KINDS
    ]
    curves = []
    for response in agent_responses(schema, cases):
        splits = [_split_by_kind(response, kind, cases) for kind in kinds]
        best = _pooled_or_split_curves(response, splits, strongest_curves)
        # Moving is shown only where the feature, more than the agent's own state, decides it.
        if response.title == MOVES:
            best = [curve for curve in best if curve.effect > curve.unexplained]
        curves += [curve for curve in best if curve.is_confirmed]
    curves.sort(key=lambda curve: -curve.effect)
    shown = [
        [c for c in curves if c.family is family][:MAX_CURVES_PER_FAMILY] for family in influences
    ]
    return sorted(chain(*shown), key=lambda curve: -curve.effect)


def _can_have_curve(response: Response) -> bool:
    """Whether there are enough cases and, for a transition, it is neither rare nor certain."""
    predicted = response.predicted[response.applies]
    if len(predicted) < MIN_CASES:
        return False
    return not response.is_event or MIN_PROBABILITY < predicted.mean() < 1 - MIN_PROBABILITY


def _split_by_kind(response: Response, kind: Field, cases: Cases) -> list[Response]:
    return [
        replace(
            response,
            title=f"{response.title} ({kind.name} = {label})",
            applies=response.applies & (cases.before[kind.name] == code),
        )
        for code, label in enumerate(kind.categories)
    ]


def _pooled_or_split_curves(
    response: Response, splits: list[list[Response]], fit: Callable[[Response], CurveByFamily]
) -> list[Curve]:
    """Return one curve per family, or one per kind of agent if that halves what is unexplained."""

    def unexplained(curves: list[Curve]) -> float:
        return float(np.mean([curve.unexplained for curve in curves]))

    best = {family: [curve] for family, curve in fit(response).items()}
    for split in splits if best else ():
        curves_of_kinds = [fit(kind_response) for kind_response in split]
        for family in best:
            by_kind = [curves[family] for curves in curves_of_kinds if family in curves]
            if by_kind and unexplained(by_kind) < 0.5 * unexplained(best[family]) - 1e-4:
                best[family] = by_kind
    return list(chain(*best.values()))


class _CaseSubset:
    """The `chosen` cases, with the bins and the controls of each family of inputs."""

    def __init__(
        self,
        schema: Schema,
        cases: Cases,
        timeline: Timeline,
        influences: dict[Family, list[Influence]],
        *,
        chosen: np.ndarray,
    ) -> None:
        self.state = timeline.state[cases.row[chosen]]
        self.bins: dict[Family, list[Bins]] = {}
        for family, members in influences.items():
            bins = [Bins.of(influence, chosen) for influence in members]
            if varying := [each for each in bins if len(each.count) > 1]:
                self.bins[family] = varying

        own = [field for field in schema.fields if not (field.world or field.given)]
        own_values = Controls.none(len(self.state)).with_added(
            numbers=[cases.before[field.name][chosen] for field in own if not field.categorical],
            categories=[cases.before[field.name][chosen] for field in own if field.categorical],
        )
        with_inputs = _control_for(own_values, self.bins.get(Family.INPUTS, []))
        self.controls = {
            family: own_values if family is Family.INPUTS else with_inputs for family in self.bins
        }

    def strongest_curves(self, response: Response) -> CurveByFamily:
        """Pick families greedily by effect. Each confirmed curve is a control for later ones."""
        predicted = response.predicted[response.applies]
        effect = partial(effect_size, predicted=predicted)
        remaining, curves = dict(self.controls), {}
        while remaining:
            residuals = {family: each.residuals(predicted) for family, each in remaining.items()}
            family, bins = max(
                ((family, bins) for family in remaining for bins in self.bins[family]),
                key=lambda pair: effect(pair[1], residuals=residuals[pair[0]]),
            )
            curves[family] = response_curve(
                response, bins, family=family, controls=remaining.pop(family), state=self.state
            )
            if curves[family].is_confirmed:
                remaining = {key: _control_for(each, [bins]) for key, each in remaining.items()}
        return curves


def _control_for(controls: Controls, features: list[Bins]) -> Controls:
    return controls.with_added(
        numbers=[each.values for each in features if not each.influence.classes],
        categories=[each.bin_of_case for each in features if each.influence.classes],
    )
