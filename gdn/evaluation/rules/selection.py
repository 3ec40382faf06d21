"""What did it learn? For each thing that agents do, its strongest curve in each family.

Influences mirror one another: an agent's recent wealth is much like its present wealth. So an
influence counts only for what it adds to the present values, and to the stronger curves.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from abms.schema import Field, Schema
from gdn.data.timeline import Timeline
from gdn.evaluation.rules.controls import Controls
from gdn.evaluation.rules.curves import Curve, Points, curve_of, effect_of
from gdn.evaluation.rules.influences import Family, Influence, influences_on
from gdn.evaluation.rules.responses import MOVES, Response, responses_of
from gdn.predictor.cases import Cases

MIN_CASES = 20
MAX_RULES = 12
"""Of each family."""
MAX_KINDS = 4
RARE = 0.002
"""A transition that is this rare, or this near to certain, gets no curve."""
CACHED_SUBSETS = 40
Strongest = dict[Family, Curve]


def learned_rules(schema: Schema, cases: Cases, timeline: Timeline) -> list[Curve]:
    """The curves that what happened follows by more than chance, the strongest first."""
    influences = influences_on(schema, cases)
    if not influences:
        return []

    @lru_cache(CACHED_SUBSETS)  # Many responses apply to the same cases.
    def subset(mask: bytes) -> _Subset:
        return _Subset(schema, cases, timeline, influences, chosen=np.frombuffer(mask, bool))

    def strongest(response: Response) -> Strongest:
        return subset(response.applies.tobytes()).strongest(response) if _varies(response) else {}

    kinds = [
        field for field in schema.fields if field.static and 1 < len(field.categories) <= MAX_KINDS
    ]
    curves = []
    for response in responses_of(schema, cases):
        splits = [_by_kind(response, kind, cases) for kind in kinds]
        best = _together_or_apart(response, splits, strongest)
        # Moving is shown only where the feature, more than the agent's own state, decides it.
        if response.title == MOVES:
            best = [curve for curve in best if curve.effect > curve.unexplained]
        curves += [curve for curve in best if curve.is_borne_out]
    curves.sort(key=lambda curve: -curve.effect)
    shown = [[c for c in curves if c.family is family][:MAX_RULES] for family in influences]
    return sorted(chain(*shown), key=lambda curve: -curve.effect)


def _varies(response: Response) -> bool:
    """Not so a transition that is rare or certain, nor a response with few cases."""
    predicted = response.predicted[response.applies]
    if len(predicted) < MIN_CASES:
        return False
    return not response.is_chance or RARE < predicted.mean() < 1 - RARE


def _by_kind(response: Response, kind: Field, cases: Cases) -> list[Response]:
    return [
        replace(
            response,
            title=f"{response.title} ({kind.name} = {label})",
            applies=response.applies & (cases.before[kind.name] == code),
        )
        for code, label in enumerate(kind.categories)
    ]


def _together_or_apart(
    response: Response, splits: list[list[Response]], strongest: Callable[[Response], Strongest]
) -> list[Curve]:
    """A curve for each family; or one for each kind of agent, if kinds answer differently."""
    best = {family: [curve] for family, curve in strongest(response).items()}
    for split in splits if best else ():
        of_kinds = [strongest(of_kind) for of_kind in split]
        for family in best:
            apart = [curves[family] for curves in of_kinds if family in curves]
            if apart and _unexplained(apart) < 0.5 * _unexplained(best[family]) - 1e-4:
                best[family] = apart
    return list(chain(*best.values()))


def _unexplained(curves: list[Curve]) -> float:
    return float(np.mean([curve.unexplained for curve in curves]))


class _Subset:
    """The `chosen` cases, with each family's points and controls among them."""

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
        self.points: dict[Family, list[Points]] = {}
        for family, of_family in influences.items():
            points = [Points.of(influence, chosen) for influence in of_family]
            if varying := [each for each in points if len(each.count) > 1]:
                self.points[family] = varying

        own = [field for field in schema.fields if not (field.world or field.given)]
        own_values = Controls.none(len(self.state)).with_added(
            numbers=[cases.before[field.name][chosen] for field in own if not field.categorical],
            categories=[cases.before[field.name][chosen] for field in own if field.categorical],
        )
        with_inputs = _also_equal(own_values, self.points.get(Family.INPUTS, []))
        self.controls = {
            family: own_values if family is Family.INPUTS else with_inputs for family in self.points
        }

    def strongest(self, response: Response) -> Strongest:
        """Families are taken in order of strength. A curve that holds is a control for the rest."""
        predicted = response.predicted[response.applies]
        effect = partial(effect_of, predicted=predicted, is_chance=response.is_chance)
        waiting, curves = dict(self.controls), {}
        while waiting:
            rest = {family: controls.rest_of(predicted) for family, controls in waiting.items()}
            family, points = max(
                ((family, points) for family in waiting for points in self.points[family]),
                key=lambda pair: effect(pair[1], rest=rest[pair[0]]),
            )
            curves[family] = curve_of(
                response, points, family=family, controls=waiting.pop(family), state=self.state
            )
            if curves[family].is_borne_out:
                waiting = {other: _also_equal(each, [points]) for other, each in waiting.items()}
        return curves


def _also_equal(controls: Controls, features: list[Points]) -> Controls:
    return controls.with_added(
        numbers=[each.values for each in features if not each.influence.classes],
        categories=[each.of_case for each in features if each.influence.classes],
    )
