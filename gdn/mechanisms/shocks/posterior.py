r"""Drawing the shocks behind observed transitions from their posterior.

A unit's mean residual m measures its shock z, with sampling noise from its agents:

    m = centre + √signal · z + √(noise / weight) · ε,      z = ρ z_before + √(1 − ρ²) η.

A *draw* of z is used, and not its mean, as in stochastic EM. Then z has the same joint distribution
with the outcomes as the true shock, so a network that trains on them does not count noise twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abms.compiled import compiled
from gdn.mechanisms.shocks.residuals import GroupResiduals


@dataclass(frozen=True, kw_only=True)
class Factor:
    """How to measure one shock: as the mean residual of a group's agents, with these `loadings`.

    centre: the mean of that factor score.
    signal: the variance of the shock itself, in the score's units.
    noise: the sampling variance that independent agents add, times the group's weight.
    persistence: the shock's correlation with that of the step before; 0 if it does not last.
    """

    loadings: Sequence[float]
    centre: float
    signal: float
    noise: float
    persistence: float


class Projection(NamedTuple):
    """Factor scores: residuals projected on loadings, and their weights; per agent or per unit."""

    total: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, residuals: GroupResiduals, loadings: Sequence[float] | np.ndarray) -> "Projection":
        along = np.asarray(loadings)
        return cls(total=residuals.values @ along, weight=residuals.weights @ along**2)

    def by(self, group: np.ndarray, groups: int) -> "Projection":
        return Projection._make(np.bincount(group, each, groups) for each in self)


def drawn_shocks(factor: Factor, residuals: GroupResiduals, rng: np.random.Generator) -> np.ndarray:
    """One draw of the factor's shock for each unit of the `residuals`."""
    total, weight = Projection.of(residuals, factor.loadings).by(residuals.unit, residuals.units)
    weight = np.maximum(weight, 1e-9)
    # The agents' expected outcomes are Monte Carlo estimates, which adds noise to the score. The
    # signal is raised to match, so that z explains as much of the outcomes as the true shock does.
    sampling_variance = factor.noise / weight
    variance = factor.signal + sampling_variance * (1 + 1 / residuals.draws)
    signal = factor.signal * (variance / (factor.signal + sampling_variance)) ** 2
    noise = variance - signal
    return _posterior_draw(
        order=np.argsort(residuals.state, kind="stable"),
        previous=residuals.previous,
        precision=signal / noise,
        information=np.sqrt(signal) * (total / weight - factor.centre) / noise,
        persistence=factor.persistence,
        normal=rng.standard_normal(residuals.units),
    )


@compiled()
def _posterior_draw(
    order: np.ndarray,
    previous: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    persistence: float,
    normal: np.ndarray,
) -> np.ndarray:
    """Backward information filtering, forward sampling. In `order`, `previous` units come first.

    Each unit's own log-likelihood is `information · z − precision · z² / 2`.
    """
    precision, information, innovation = precision.copy(), information.copy(), 1 - persistence**2
    for unit in order[::-1]:
        if previous[unit] >= 0:
            passed_on = persistence / (1 + innovation * precision[unit])
            precision[previous[unit]] += passed_on * persistence * precision[unit]
            information[previous[unit]] += passed_on * information[unit]
    z = np.zeros(len(order))
    for unit in order:
        mean, variance = 0.0, 1.0
        if previous[unit] >= 0:
            mean, variance = persistence * z[previous[unit]], innovation
        posterior_precision = 1 / variance + precision[unit]
        posterior_mean = (mean / variance + information[unit]) / posterior_precision
        z[unit] = posterior_mean + normal[unit] / np.sqrt(posterior_precision)
    return z
