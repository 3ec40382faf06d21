"""Fitting the rate of arrivals: a Poisson regression, whose inputs are added while they pay."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import xlogy

from gdn.data.whole_steps import WholeStep
from gdn.encoding.inputs.features import Features
from gdn.encoding.summaries.classes import Numbers
from gdn.surrogate.arrivals import ArrivalRate, Term, exposures_of, inputs_of

EVIDENCE = 12.0
"""The fall in deviance, in units of the dispersion, for which the rate gets one more term."""
STEPS_PER_TERM, MOST_TERMS = 10, 8
"""A term takes so many steps with arrivals."""
MOST_RISE = 2
"""A forecast's rate is at most this many times the highest in the data."""
MARGIN = 0.25
"""An input counts up to this share of its range beyond what was seen."""
NEWTON_STEPS, RIDGE = 25, 1e-3
DISPERSION_ERRORS = 2
Key = TypeVar("Key")


def fit_arrivals(features: Features, steps: Sequence[WholeStep]) -> ArrivalRate:
    """A rate for each step cannot run away, so it takes evidence to prefer another."""
    counts = np.concatenate(
        [(step.entered & (step.after.parent_places < 0)).sum(axis=1) for step in steps]
    ).astype(float)
    inputs = _joined([inputs_of(features, step) for step in steps])
    exposures = _joined([exposures_of(step) for step in steps])
    best, least_cost = None, np.inf
    for per, exposure in exposures.items():
        if counts[exposure == 0].any():
            continue
        rate = _with_terms(ArrivalRate(per=per, intercept=0), inputs, exposure, counts)
        mean = rate.mean_given(inputs, exposure)
        unit = _dispersion(counts, mean)
        cost = _deviance(counts, mean) + EVIDENCE * unit * len(rate.terms)
        if cost < least_cost - EVIDENCE * unit / 2:
            best, least_cost = _with_variance(rate, counts[mean > 0], mean[mean > 0]), cost
    assert best is not None
    return replace(
        best, highest=MOST_RISE * float(best.mean_given(inputs, np.ones(len(counts))).max())
    )


def rate_in_words(rate: ArrivalRate) -> str:
    how = {
        "step": "",
        "agent": ", in proportion to the population",
        "exit": ", in place of those who leave",
    }
    causes = list(dict.fromkeys(term.name.removeprefix("logarithm of the ") for term in rate.terms))
    dependence = f" Their number depends on: {'; '.join(causes)}." if causes else ""
    return f"New agents arrive{how[rate.per]}.{dependence}"


def _joined(pieces: Sequence[Mapping[Key, np.ndarray]]) -> dict[Key, np.ndarray]:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _with_terms(
    rate: ArrivalRate, inputs: Numbers, exposure: np.ndarray, counts: np.ndarray
) -> ArrivalRate:
    """Forward selection among the inputs and their squares."""
    options = [term for name, values in inputs.items() for term in _terms_of(name, values)]
    rate = _fitted(rate, inputs, exposure, counts)
    for _ in range(min(int(np.count_nonzero(counts)) // STEPS_PER_TERM, MOST_TERMS)):
        rivals = [
            _fitted(replace(rate, terms=[*rate.terms, term]), inputs, exposure, counts)
            for term in options
        ]
        means = [rival.mean_given(inputs, exposure) for rival in rivals]
        deviances = [_deviance(counts, mean) for mean in means]
        if not rivals:
            break
        best = int(np.argmin(deviances))
        gain = _deviance(counts, rate.mean_given(inputs, exposure)) - deviances[best]
        if gain <= EVIDENCE * _dispersion(counts, means[best]):
            break
        rate = rivals[best]
        del options[best]
    return rate


def _terms_of(name: str, values: np.ndarray) -> list[Term]:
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


def _fitted(
    rate: ArrivalRate, inputs: Numbers, exposure: np.ndarray, counts: np.ndarray
) -> ArrivalRate:
    """The most likely intercept and slopes, by Newton's method with steps of at most 1."""
    design = np.column_stack([np.ones(len(counts)), *(term.values(inputs) for term in rate.terms)])
    weights = np.r_[np.log(counts.sum() / exposure.sum()), np.zeros(len(rate.terms))]
    penalty = np.diag(np.r_[0, np.full(len(rate.terms), RIDGE)])
    for _ in range(NEWTON_STEPS):
        mean = exposure * np.exp(design @ weights)
        slope = design.T @ (counts - mean) - penalty @ weights
        move = np.linalg.solve((design.T * mean) @ design + penalty, slope)
        weights += move / max(1, np.abs(design @ move).max() / 2)
        if np.abs(move).max() < 1e-8:
            break
    terms = [replace(term, slope=float(w)) for term, w in zip(rate.terms, weights[1:], strict=True)]
    return replace(rate, intercept=float(weights[0]), terms=terms)


def _deviance(counts: np.ndarray, mean: np.ndarray) -> float:
    return float(2 * np.sum(xlogy(counts, counts) - xlogy(counts, mean) - counts + mean))


def _dispersion(counts: np.ndarray, mean: np.ndarray) -> float:
    """The variance over the Poisson's; at least 1, or a close fit would justify itself."""
    return max(float(((counts - mean) ** 2).sum() / mean.sum()), 1.0)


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
        return replace(rate, regularity=round(1 - ratio, 6))
    return replace(rate, burstiness=float((squares - mean).sum() / (mean**2).sum()))
