"""Fitting the rate of arrivals: a Poisson regression with forward selection of its inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import Numbers, by_id
from gdn.encoding.inputs.kinds import MARGIN
from gdn.mechanisms.newcomers.rate import ArrivalRate, Exposure, Term, exposures_of, inputs_of
from gdn.predictor.predictor import Predictor

TERM_PENALTY = 12.0
"""The fall in deviance, in units of the dispersion, that admits one more term (as in QAIC)."""
STEPS_PER_TERM = 10
"""Each term needs this many steps with arrivals."""
MAX_RISE = 2
"""A forecast's rate is at most this many times the highest in the data."""
DISPERSION_ERRORS = 2
"""Counts are Poisson unless their variance departs from that by this many standard errors."""
EXPOSURE_IN_WORDS = {
    "step": "",
    "agent": ", in proportion to the population",
    "exit": ", in place of those who leave",
}


@dataclass(frozen=True)
class _Sample:
    """For each run and step: the number who arrive, the `exposure`, and the `inputs` by id."""

    counts: np.ndarray
    exposure: np.ndarray
    inputs: Numbers

    @classmethod
    def of(cls, agents: Predictor, steps: Sequence[WholeStep], per: Exposure) -> "_Sample":
        counts = [(step.entered & (step.after.parent_places < 0)).sum(axis=1) for step in steps]
        inputs = [by_id(inputs_of(agents, step)) for step in steps]
        return cls(
            counts=np.concatenate(counts).astype(float),
            exposure=np.concatenate([exposures_of(step)[per] for step in steps]),
            inputs={name: np.concatenate([each[name] for each in inputs]) for name in inputs[0]},
        )

    def mean(self, rate: ArrivalRate) -> np.ndarray:
        return rate.mean_given(self.inputs, self.exposure)

    def deviance(self, rate: ArrivalRate) -> float:
        counts, mean = self.counts, self.mean(rate)
        return float(2 * np.sum(xlogy(counts, counts) - xlogy(counts, mean) - counts + mean))

    def penalty(self, rate: ArrivalRate) -> float:
        """The penalty per term. The dispersion is at least 1, or overfitting would lower it."""
        mean = self.mean(rate)
        return TERM_PENALTY * max(float(((self.counts - mean) ** 2).sum() / mean.sum()), 1.0)


def fit_arrivals(agents: Predictor, steps: Sequence[WholeStep]) -> tuple[ArrivalRate, str]:
    """The best rate, and what it depends on in a modeller's words.

    A constant exposure cannot make a forecast explode, so another must fit clearly better.
    """
    best, least_cost = None, np.inf
    for per in exposures_of(steps[0]):
        sample = _Sample.of(agents, steps, per)
        if sample.counts[sample.exposure == 0].any():
            continue
        rate = _with_terms(ArrivalRate(per=per, intercept=0), sample)
        cost = sample.deviance(rate) + sample.penalty(rate) * len(rate.terms)
        if cost < least_cost - sample.penalty(rate) / 2:
            best, least_cost = rate, cost
    assert best is not None
    labels = {summary.id: summary.label for summary in inputs_of(agents, steps[0])}
    causes = dict.fromkeys(labels[term.name] for term in best.terms)
    dependence = f" Their number depends on: {'; '.join(causes)}." if causes else ""
    words = f"New agents arrive{EXPOSURE_IN_WORDS[best.per]}.{dependence}"
    return refit_arrivals(best, agents, steps), words


def refit_arrivals(rate: ArrivalRate, agents: Predictor, steps: Sequence[WholeStep]) -> ArrivalRate:
    """A rate with the same terms, whose coefficients, variance and limit fit these steps."""
    sample = _Sample.of(agents, steps, rate.per)
    sample = replace(sample, counts=sample.counts * (sample.exposure > 0))
    rate = _fitted(ArrivalRate(per=rate.per, intercept=0, terms=rate.terms), sample)
    mean, highest = sample.mean(rate), rate.mean_given(sample.inputs, np.ones(1)).max()
    rate = _with_variance(rate, sample.counts[mean > 0], mean[mean > 0])
    return replace(rate, highest=MAX_RISE * float(highest))


def _with_terms(rate: ArrivalRate, sample: _Sample) -> ArrivalRate:
    """Forward selection among the inputs and their squares."""
    options = [term for name, values in sample.inputs.items() for term in _terms_of(name, values)]
    rate = _fitted(rate, sample)
    for _ in range(min(int(np.count_nonzero(sample.counts)) // STEPS_PER_TERM, len(options))):
        larger = [_fitted(replace(rate, terms=[*rate.terms, term]), sample) for term in options]
        best = min(larger, key=sample.deviance)
        if sample.deviance(rate) - sample.deviance(best) <= sample.penalty(best):
            break
        rate = best
        del options[larger.index(best)]
    return rate


def _terms_of(name: str, values: np.ndarray) -> list[Term]:
    """A linear and a quadratic term, as far as the input has enough distinct values for them."""
    values = values[~np.isnan(values)]
    distinct = len(np.unique(values))
    if distinct < 2:
        return []
    margin = MARGIN * float(np.ptp(values))
    linear = Term(
        name=name,
        power=1,
        centre=float(values.mean()),
        spread=float(values.std()),
        low=float(values.min()) - margin,
        high=float(values.max()) + margin,
    )
    return [linear, replace(linear, power=2)][: distinct - 1]


def _fitted(rate: ArrivalRate, sample: _Sample) -> ArrivalRate:
    """The rate with its MAP intercept and slopes. A weak Gaussian prior keeps the slopes finite."""
    counts, exposure = sample.counts, sample.exposure
    columns = [term.values(sample.inputs) for term in rate.terms]
    design = np.column_stack([np.ones(len(counts)), *columns])
    prior = np.r_[0, np.full(len(rate.terms), 1 / counts.sum())]

    def mean(beta: np.ndarray) -> np.ndarray:
        return exposure * np.exp(design @ beta)

    intercept, *slopes = minimize(
        lambda beta: mean(beta).sum() - counts @ design @ beta + prior @ beta**2 / 2,
        np.r_[np.log(counts.sum() / exposure.sum()), np.zeros(len(rate.terms))],
        jac=lambda beta: design.T @ (mean(beta) - counts) + prior * beta,
        hess=lambda beta: (design.T * mean(beta)) @ design + np.diag(prior),
        method="trust-exact",
    ).x.tolist()
    terms = [replace(term, slope=slope) for term, slope in zip(rate.terms, slopes, strict=True)]
    return replace(rate, intercept=intercept, terms=terms)


def _with_variance(rate: ArrivalRate, counts: np.ndarray, mean: np.ndarray) -> ArrivalRate:
    """Poisson, unless the counts clearly vary less or more."""
    freedom = len(counts) - len(rate.terms) - 1
    if freedom < 2:
        return rate
    squares = (counts - mean) ** 2 * len(counts) / freedom
    ratio = float(squares.sum() / mean.sum())
    if abs(ratio - 1) <= DISPERSION_ERRORS * np.sqrt(2 / freedom):
        return rate
    if ratio < 1:
        return replace(rate, underdispersion=round(1 - ratio, 6))
    return replace(rate, overdispersion=float((squares - mean).sum() / (mean**2).sum()))
