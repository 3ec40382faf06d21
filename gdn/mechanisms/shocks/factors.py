"""Finding the few directions in which whole runs or groups depart from what was expected.

This is a factor analysis of the residuals' sums, by the method of moments.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.special import ndtri

from abms import Schema
from gdn.data.ramification import Ramification
from gdn.mechanisms.base.limits import MIN_CORRELATION
from gdn.mechanisms.shocks.posterior import Factor, Projection
from gdn.mechanisms.shocks.residuals import GroupResiduals, Indicator
from gdn.predictor.finding import SIGNIFICANCE

MIN_SHOCKS = 10
"""Nothing can be estimated from fewer shocks, counted over all steps, runs and groups."""
MAX_TRANSITIONS = 8
"""At most this many of a category's changes of class, the commonest, are indicators."""
MIN_CHANGES = 20
"""A change of class must have happened this often to be an indicator."""
MAX_FACTORS = 2
"""The most shocks that are found without being asked for."""
MIN_EXCESS = 0.15
"""A shock adds at least this share to the variance of a sum over agents."""
MIN_FURTHER_SHARE = 0.05
"""A second shock must double a sum's variance, and add this share of what the first adds."""
MAX_PERSISTENCE = 0.98
RIDGE = 1e-3
"""Regularises the covariance of the indicators, as a share of their mean variance."""


def fit_factors(residuals: GroupResiduals, *, count: int | None, is_forced: bool) -> list[Factor]:
    """The `count` strongest shocks, or as many as there are; none if they are too weak."""
    excess, directions = _directions(residuals)
    if excess[0] < MIN_EXCESS and not is_forced:
        return []
    count = count or _factor_count(residuals, excess, directions)
    return [_factor(residuals, loadings) for loadings in directions[:count]]


def without_bias(factor: Factor, residuals: GroupResiduals) -> Factor:
    """The factor less the current network's mean residual, which the finished one will not have."""
    total, weight = Projection.of(residuals, factor.loadings)
    return replace(factor, centre=factor.centre - float(total.sum() / max(weight.sum(), 1e-9)))


def indicators_of(schema: Schema, blocks: Sequence[Ramification]) -> list[Indicator]:
    """Leaving, the commonest changes of each category, and each number's change and its size."""
    indicators = [Indicator()] if schema.leaving else []
    for field in schema.dynamic:
        name = field.name
        if not field.categorical:
            indicators += [Indicator(field=name), Indicator(field=name, size=True)]
            continue
        counts: Counter[tuple[int, int]] = Counter()
        for block in blocks:
            old, new = block.states[name], block.successors[name][:, 0]
            changed = block.usable & (old != new)
            counts.update(
                pd.DataFrame({"old": old[changed], "new": new[changed]}).value_counts().to_dict()
            )
        indicators += [
            Indicator(field=name, old=int(old), new=int(new))
            for (old, new), count in counts.most_common(MAX_TRANSITIONS)
            if count >= MIN_CHANGES
        ]
    return indicators


def _directions(residuals: GroupResiduals) -> tuple[np.ndarray, np.ndarray]:
    """The share that shocks add to a sum's variance in each direction, the largest first.

    Also returns the directions, as loadings `(directions, indicators)`. They are the generalised
    eigenvectors of the covariance that a unit's parts share, against the parts' own covariance.
    """
    weights = residuals.weights
    total_weight = np.maximum(weights.sum(axis=0, dtype=float), 1e-9)
    values = residuals.values - weights * (residuals.values.sum(axis=0, dtype=float) / total_weight)

    def squares_of_sums(group: np.ndarray) -> np.ndarray:
        sums = np.stack([np.bincount(group, column) for column in values.T])
        return sums @ sums.T

    of_parts = squares_of_sums(residuals.part)
    shared = squares_of_sums(residuals.unit) - of_parts
    ridge = RIDGE * np.trace(of_parts) / len(of_parts) + 1e-9
    excess, directions = scipy.linalg.eigh(shared, of_parts + ridge * np.eye(len(of_parts)))
    directions = directions.T[::-1]
    largest = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return excess[::-1], directions / largest[:, None]


def _factor_count(residuals: GroupResiduals, excess: np.ndarray, directions: np.ndarray) -> int:
    """The number of shocks. A nonlinear effect shows in two directions, but counts once."""
    by_chance = (1 + np.sqrt(len(excess) / residuals.units)) ** 2 - 1  # Marchenko-Pastur edge.
    means = []
    for number, loadings in enumerate(directions[:MAX_FACTORS]):
        total, weight = Projection.of(residuals, loadings).by(residuals.unit, residuals.units)
        means.append(total / np.maximum(weight, 1e-9))
        if number:
            ranks = [pd.Series(mean).rank(pct=True).to_numpy() for mean in means[:-1]]
            quartics = np.hstack([np.vander(rank - 0.5, 5) for rank in ranks]) * weight[:, None]
            unexplained = total - quartics @ np.linalg.lstsq(quartics, total, rcond=None)[0]
            own_excess = (1 + excess[number]) * unexplained.var() / max(total.var(), 1e-18) - 1
            if own_excess < max(1, MIN_FURTHER_SHARE * excess[0], 2 * by_chance):
                return number
    return len(means)


def _factor(residuals: GroupResiduals, loadings: np.ndarray) -> Factor:
    """A random-effects model of the units' mean scores, with AR(1) effects, fitted by moments."""
    of_agents = Projection.of(residuals, loadings)
    total, weight = of_agents.by(residuals.unit, residuals.units)
    weight = np.maximum(weight, 1e-9)
    mean = total / weight

    # The noise shows in how a unit's parts scatter about its mean.
    _, first, part = np.unique(residuals.part, return_index=True, return_inverse=True)
    of_parts, unit = of_agents.by(part, len(first)), residuals.unit[first]
    deviation = of_parts.total - of_parts.weight * mean[unit]
    scatter = np.sum(deviation**2, where=weight[unit] > 1e-6)
    freedom = np.sum(of_parts.weight * (1 - of_parts.weight / weight[unit]))
    noise = max(float(scatter / max(freedom, 1e-9)), 1e-6)

    # Units count by their precision, which depends on the signal, so the estimate is repeated.
    variance = noise / weight
    min_signal = MIN_EXCESS * noise * weight.sum() / (weight**2).sum()
    signal = min_signal
    for _ in range(5):
        precision = 1 / (signal + variance)
        centre = float(np.average(mean, weights=precision))
        beyond_noise = np.average((mean - centre) ** 2 - variance, weights=precision**2)
        signal = max(float(beyond_noise), min_signal)

    previous = residuals.previous
    later = np.flatnonzero(previous >= 0)
    pair_weight = precision[later] * precision[previous[later]]
    persistence = 0.0
    if len(later) >= MIN_SHOCKS:
        products = (mean[later] - centre) * (mean[previous[later]] - centre)
        estimate = np.average(products, weights=pair_weight) / signal
        error = 1 / (signal * np.sqrt(pair_weight.sum()))
        if abs(estimate) > max(MIN_CORRELATION, ndtri(1 - SIGNIFICANCE) * error):
            persistence = float(np.clip(estimate, -MAX_PERSISTENCE, MAX_PERSISTENCE))
    return Factor(
        loadings=loadings.tolist(),
        centre=centre,
        signal=signal,
        noise=noise / (1 + 1 / residuals.draws),
        persistence=persistence,
    )
