"""The binned curve of one response against one input, and a test of it on observed data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gdn.evaluation.rules.controls import Controls
from gdn.evaluation.rules.influences import Family, Influence
from gdn.evaluation.rules.responses import Response
from gdn.support.uncertainty import clustered_mean

MIN_CASES_PER_BIN = 5
MAX_BINS = 12
PENALTY_PER_BIN = 0.002
"""A curve's effect shrinks by this share for each bin, so the simpler of equal curves wins."""
MIN_EFFECT_SHARE = 0.005
"""An effect below this share of the predictions' variance may be left over from the controls."""
ROUNDING_SHARE = 1e-9
"""An effect below this share of the observed variance is a rounding error."""
SIGNIFICANCE = 0.001
"""The probability that a response gets a curve for a family of inputs that it ignores."""
MIN_STATES = 20
"""With at least this many states, standard errors are clustered by state, for shared shocks."""


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A transition's probability, or a numeric field's mean change, against one feature.

    x, predicted, observed, cases: for each bin, the feature's mean, the surrogate's mean, the
        observed mean and the number of cases.
    classes: the labels that `x` indexes, if the feature is categorical.
    effect: the variance of the surrogate's predictions between bins, net of the controls.
    unexplained: the variance of its predictions within bins.
    is_confirmed: whether the observed outcomes show the same effect, significantly.
    """

    transition: str
    is_event: bool
    family: Family
    feature: str
    classes: Sequence[str]
    x: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    cases: np.ndarray
    effect: float
    unexplained: float
    is_confirmed: bool


@dataclass(frozen=True, kw_only=True)
class Bins:
    """Cases grouped into bins by their `values` of one `influence`, an input of the surrogate.

    bin_of_case: each case's bin. Missing values and those of too small a bin get `len(count)`.
    count: `(bins,)`, the number of cases in each bin.
    """

    influence: Influence
    values: np.ndarray
    bin_of_case: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, influence: Influence, chosen: np.ndarray) -> "Bins":
        values = influence.values[chosen]
        known = ~np.isnan(values)
        edges = _lower_bin_edges(values[known])
        raw_bin = np.where(known, np.searchsorted(edges, values, "right") - 1, len(edges))
        count = np.bincount(raw_bin[known], minlength=len(edges) + 1)
        kept = count >= MIN_CASES_PER_BIN
        bin_of_case = np.where(kept, np.cumsum(kept) - 1, kept.sum())[raw_bin]
        return cls(influence=influence, values=values, bin_of_case=bin_of_case, count=count[kept])

    def means(self, per_case: np.ndarray) -> np.ndarray:
        return np.bincount(self.bin_of_case, per_case)[: len(self.count)] / self.count

    def centred_means(self, per_case: np.ndarray) -> np.ndarray:
        """Return each bin's mean minus the mean over all binned cases."""
        means = self.means(per_case)
        return means - self.count @ means / self.count.sum()

    def between_variance(self, per_case: np.ndarray) -> float:
        return float(self.count @ self.centred_means(per_case) ** 2 / len(self.bin_of_case))


def effect_size(bins: Bins, *, predicted: np.ndarray, residuals: np.ndarray) -> float:
    """Return the between-bin variance of the `residuals` of `predicted` after the controls.

    Curves are plotted as they are, in true units, so the effect is capped at what a plot shows. It
    is 0 if the plot would go the other way.
    """
    if bins.count @ (bins.centred_means(residuals) * bins.centred_means(predicted)) <= 0:
        return 0.0
    effect = min(bins.between_variance(residuals), bins.between_variance(predicted))
    return effect * (1 - PENALTY_PER_BIN * len(bins.count))


def response_curve(
    response: Response, bins: Bins, *, family: Family, controls: Controls, state: np.ndarray
) -> Curve:
    """Build a curve. `bins`, `controls` and `state` cover the cases that `response` applies to."""
    predicted, observed = response.predicted[response.applies], response.observed[response.applies]
    variance = predicted.var() - response.noise[response.applies].mean()
    residuals = controls.residuals(predicted)
    effect = effect_size(bins, predicted=predicted, residuals=residuals)
    return Curve(
        transition=response.title,
        is_event=response.is_event,
        family=family,
        feature=bins.influence.name,
        classes=bins.influence.classes,
        x=bins.means(bins.values),
        predicted=bins.means(predicted),
        observed=bins.means(observed),
        cases=bins.count,
        effect=response.weight * effect,
        unexplained=response.weight * (variance - bins.between_variance(predicted)),
        is_confirmed=effect > max(MIN_EFFECT_SHARE * variance, ROUNDING_SHARE * observed.var())
        and _data_confirms(bins, controls, predicted=predicted, observed=observed, state=state),
    )


def _lower_bin_edges(values: np.ndarray) -> np.ndarray:
    """Bin by value if there are few, or else by quantile, with frequent values on their own."""
    distinct = np.unique(values)
    if len(distinct) <= 2 * MAX_BINS:
        return distinct
    quantiles = np.quantile(values, np.arange(MAX_BINS) / MAX_BINS)
    frequent = quantiles[1:][np.diff(quantiles) == 0]
    return np.union1d(quantiles, np.nextafter(frequent, np.inf))


def _data_confirms(
    bins: Bins,
    controls: Controls,
    *,
    predicted: np.ndarray,
    observed: np.ndarray,
    state: np.ndarray,
) -> bool:
    """Test whether the observed outcomes rise and fall with the curve, net of the controls.

    The curve comes from the surrogate's draws alone, so the outcomes are a fair test of it.
    """
    curve = np.append(bins.centred_means(controls.residuals(predicted)), 0)
    expected, actual = controls.residuals(curve[bins.bin_of_case]), controls.residuals(observed)
    # If all agents of a state share a bin, only states are independent, however few there are.
    is_shared = len(np.unique(state * len(curve) + bins.bin_of_case)) == len(np.unique(state))
    by_state = clustered_mean(expected * actual, [state], least=1 if is_shared else MIN_STATES)
    # Rare events can make the clustered error too small, so use the unclustered one if larger.
    independent_error = expected.std() * actual.std() / np.sqrt(len(expected))
    margin = replace(by_state, error=max(by_state.error, independent_error)).margin(SIGNIFICANCE)
    return by_state.value > margin
