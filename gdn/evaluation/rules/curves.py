"""One response against one influence: the curve, and whether what happened follows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gdn.evaluation.rules.controls import Controls
from gdn.evaluation.rules.influences import Family, Influence
from gdn.evaluation.rules.responses import Response
from gdn.support.uncertainty import clustered_mean

MIN_PER_POINT = 5
MAX_POINTS = 12
COST_PER_POINT = 0.002
"""Taken off a curve's effect for each point, so that the simplest reading wins a tie."""
LEAST_SHARE = 0.005
"""An effect below this share of the surrogate's variance can be a remnant of the controls."""
ROUNDING = 1e-9
"""An effect below this share of the observed variance is an error of rounding."""
LEVEL = 0.001
"""The chance that a response which ignores a family of influences gets a curve."""
MIN_STATES = 20
"""With this many states, the test of a curve allows for shocks that hit a whole state."""


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A transition's chance, or a number's mean change, against one feature.

    x, predicted, observed, cases: at each point, the feature's value, the surrogate's mean, the
        mean of what happened, and the number of cases. Mean changes are at equal controls.
    classes: the labels that `x` indexes, if the feature is no number.
    effect: the variance of the surrogate's mean along the curve, beyond the controls.
    unexplained: its variance beside the curve.
    is_borne_out: whether what happened follows that effect by more than chance.
    """

    transition: str
    is_chance: bool
    family: Family
    feature: str
    classes: Sequence[str]
    x: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    cases: np.ndarray
    effect: float
    unexplained: float
    is_borne_out: bool


@dataclass(frozen=True, kw_only=True)
class Points:
    """Some cases, sorted into the points of a curve by an influence's `values` for them.

    of_case: each case's point. Cases with no value, or with too rare a one, are past the last.
    count: `(points,)`, the cases at each.
    """

    influence: Influence
    values: np.ndarray
    of_case: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, influence: Influence, chosen: np.ndarray) -> "Points":
        values = influence.values[chosen]
        known = ~np.isnan(values)
        edges = _lower_edges(values[known])
        bin_of_case = np.where(known, np.searchsorted(edges, values, "right") - 1, len(edges))
        count = np.bincount(bin_of_case[known], minlength=len(edges) + 1)
        kept = count >= MIN_PER_POINT
        point_of_bin = np.where(kept, np.cumsum(kept) - 1, kept.sum())
        return cls(
            influence=influence, values=values, of_case=point_of_bin[bin_of_case], count=count[kept]
        )

    def means(self, of_cases: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_case, of_cases)[: len(self.count)] / self.count

    def departures(self, of_cases: np.ndarray) -> np.ndarray:
        """Each point's mean, less the mean over all points."""
        means = self.means(of_cases)
        return means - self.count @ means / self.count.sum()

    def variance_along(self, of_cases: np.ndarray) -> float:
        return float(self.count @ self.departures(of_cases) ** 2 / len(self.of_case))


def effect_of(points: Points, *, predicted: np.ndarray, rest: np.ndarray, is_chance: bool) -> float:
    """The variance along the curve of the `rest` that the controls leave of `predicted`.

    Chances are plotted as they are, so their effect is at most what the plot would show.
    """
    effect = points.variance_along(rest)
    if is_chance:
        effect = min(effect, points.variance_along(predicted))
    return effect * (1 - COST_PER_POINT * len(points.count))


def curve_of(
    response: Response, points: Points, *, family: Family, controls: Controls, state: np.ndarray
) -> Curve:
    """`points`, `controls` and `state` are of the cases that the response applies to."""
    predicted, observed = response.predicted[response.applies], response.observed[response.applies]
    variance = predicted.var() - response.noise[response.applies].mean()
    rest = controls.rest_of(predicted)
    effect = effect_of(points, predicted=predicted, rest=rest, is_chance=response.is_chance)

    def heights(of_cases: np.ndarray) -> np.ndarray:
        if response.is_chance:  # Adjusted chances could fall outside 0 to 1.
            return points.means(of_cases)
        return controls.means_by(points.of_case, of_cases)[: len(points.count)]

    return Curve(
        transition=response.title,
        is_chance=response.is_chance,
        family=family,
        feature=points.influence.name,
        classes=points.influence.classes,
        x=points.means(points.values),
        predicted=heights(predicted),
        observed=heights(observed),
        cases=points.count,
        effect=response.weight * effect,
        unexplained=response.weight * (variance - points.variance_along(predicted)),
        is_borne_out=effect > max(LEAST_SHARE * variance, ROUNDING * observed.var())
        and _follows(points, controls, predicted=predicted, observed=observed, state=state),
    )


def _lower_edges(values: np.ndarray) -> np.ndarray:
    """A bin for each value if they are few. Else quantiles, where a frequent value stands alone."""
    distinct = np.unique(values)
    if len(distinct) <= 2 * MAX_POINTS:
        return distinct
    quantiles = np.quantile(values, np.arange(MAX_POINTS) / MAX_POINTS)
    frequent = quantiles[1:][np.diff(quantiles) == 0]
    return np.union1d(quantiles, np.nextafter(frequent, np.inf))


def _follows(
    points: Points,
    controls: Controls,
    *,
    predicted: np.ndarray,
    observed: np.ndarray,
    state: np.ndarray,
) -> bool:
    """Whether, beyond the controls, more happened where the surrogate's curve is higher.

    The curve comes from the surrogate's draws alone, so the outcomes are a fair test of it.
    """
    departures = np.append(points.departures(controls.rest_of(predicted)), 0)
    expected, happened = controls.rest_of(departures[points.of_case]), controls.rest_of(observed)
    # If all agents of a state are at one point, only states are evidence, however few they are.
    is_shared = len(np.unique(state * len(departures) + points.of_case)) == len(np.unique(state))
    by_state = clustered_mean(expected * happened, [state], least=1 if is_shared else MIN_STATES)
    # A few rare events can make that error too small, so it must also hold under independence.
    independent_error = expected.std() * happened.std() / np.sqrt(len(expected))
    margin = replace(by_state, error=max(by_state.error, independent_error)).margin(LEVEL)
    return by_state.value > margin
