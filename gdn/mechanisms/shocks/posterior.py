r"""Drawing the shocks behind observed transitions from their posterior.

A unit's mean residual m measures its shock z, with noise from its agents' own chance:

    m = centre + √signal · z + √(noise / weight) · ε,      z = ρ z_before + √(1 − ρ²) η.

A *draw* of z is used, and not its mean. Then z and the outcomes are related just as the true shock
and the outcomes are, so a network that learns from them does not count the agents' chance twice.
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

    centre: that measure's mean.
    signal: the variance of the shock itself, in the measure's units.
    noise: the variance that the agents' own chance adds, times the group's weight.
    persistence: the shock's correlation with that of the step before; 0 if it does not last.
    """

    loadings: Sequence[float]
    centre: float
    signal: float
    noise: float
    persistence: float


class Measure(NamedTuple):
    """Residuals projected on some loadings, and their weights; by agent, or summed by unit."""

    total: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, residuals: GroupResiduals, loadings: Sequence[float] | np.ndarray) -> "Measure":
        along = np.asarray(loadings)
        return cls(total=residuals.values @ along, weight=residuals.weights @ along**2)

    def by(self, group: np.ndarray, groups: int) -> "Measure":
        return Measure._make(np.bincount(group, each, groups) for each in self)


def drawn_shocks(factor: Factor, residuals: GroupResiduals, rng: np.random.Generator) -> np.ndarray:
    """One draw of the factor's shock for each unit of the `residuals`."""
    total, weight = Measure.of(residuals, factor.loadings).by(residuals.unit, residuals.units)
    weight = np.maximum(weight, 1e-9)
    # What was expected of the agents is known from a few draws only, which blurs the measure. So z
    # follows it more closely, to explain as much of the outcomes as the true shock does.
    of_chance = factor.noise / weight
    in_all = factor.signal + of_chance * (1 + 1 / residuals.draws)
    signal = factor.signal * (in_all / (factor.signal + of_chance)) ** 2
    noise = in_all - signal
    return _posterior_draw(
        order=np.argsort(residuals.state, kind="stable"),
        previous=residuals.previous,
        precision=signal / noise,
        evidence=np.sqrt(signal) * (total / weight - factor.centre) / noise,
        persistence=factor.persistence,
        normal=rng.standard_normal(residuals.units),
    )


@compiled()
def _posterior_draw(
    order: np.ndarray,
    previous: np.ndarray,
    precision: np.ndarray,
    evidence: np.ndarray,
    persistence: float,
    normal: np.ndarray,
) -> np.ndarray:
    """Filter backward in time, and draw forward. In `order`, a unit comes after its `previous`.

    Each unit's own log-likelihood is `evidence · z − precision · z² / 2`.
    """
    precision, evidence, innovation = precision.copy(), evidence.copy(), 1 - persistence**2
    for unit in order[::-1]:
        if previous[unit] >= 0:
            passed_on = persistence / (1 + innovation * precision[unit])
            precision[previous[unit]] += passed_on * persistence * precision[unit]
            evidence[previous[unit]] += passed_on * evidence[unit]
    z = np.zeros(len(order))
    for unit in order:
        mean, variance = 0.0, 1.0
        if previous[unit] >= 0:
            mean, variance = persistence * z[previous[unit]], innovation
        in_all = 1 / variance + precision[unit]
        z[unit] = (mean / variance + evidence[unit]) / in_all + normal[unit] / np.sqrt(in_all)
    return z
