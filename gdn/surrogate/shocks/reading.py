r"""Drawing the shocks behind observed transitions from their posterior.

A unit's mean departure m measures its shock z, with noise from its agents' own chance:

    m = centre + √signal · z + √(noise / weight) · ε,      z = ρ z_before + √(1 − ρ²) η.

A *draw* of z is used, and not its mean. Then z and the outcomes are related just as the true shock
and the outcomes are, so a network that learns from them does not count the agents' chance twice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms.compiled import compiled
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.encoding.channels.shocks import Factor, Shocks
from gdn.predictor.predictor import Predictor
from gdn.surrogate.shocks.departures import Departures, departures_of


class Measure(NamedTuple):
    """Departures along some loadings, and their weights; each `(agents,)` or summed by unit."""

    total: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, departures: Departures, loadings: Sequence[float] | np.ndarray) -> "Measure":
        along = np.asarray(loadings)
        return cls(total=departures.values @ along, weight=departures.weights @ along**2)

    def by(self, group: np.ndarray, groups: int) -> "Measure":
        return Measure._make(np.bincount(group, each, groups) for each in self)


def with_shocks(
    predictor: Predictor,
    blocks: Sequence[Ramification],
    timeline: Timeline,
    rng: np.random.Generator,
    *,
    branches: int = 0,
) -> list[Ramification]:
    """The blocks, carrying every shock that the network hears. Those that they carry stay.

    The first `branches` blocks are side branches: no later state follows from them.
    """
    blocks = list(blocks)
    for shocks in predictor.features.channels_of(Shocks):
        if shocks.keys[0] in blocks[0].states.hidden:
            continue
        departures = departures_of(
            predictor, blocks, timeline, symptoms=shocks.symptoms, group=shocks.group, rng=rng
        )
        previous = previous_units(departures, timeline, branches=branches)
        blocks = with_drawn(shocks, blocks, departures, previous, rng)
    return blocks


def with_drawn(
    shocks: Shocks,
    blocks: Sequence[Ramification],
    departures: Departures,
    previous: np.ndarray,
    rng: np.random.Generator,
) -> list[Ramification]:
    """The blocks, carrying a draw of these shocks and of those of the step before."""
    of_units = {}
    for factor, key, last_key in zip(shocks.factors, shocks.keys, shocks.last_keys, strict=True):
        of_units[key] = _drawn(factor, departures, previous, rng)
        of_units[last_key] = np.where(previous >= 0, of_units[key][previous], np.nan)
    return [
        block.carrying({key: z.astype(np.float32)[units] for key, z in of_units.items()})
        for block, units in zip(blocks, departures.of_blocks, strict=True)
    ]


def previous_units(departures: Departures, timeline: Timeline, *, branches: int) -> np.ndarray:
    """For each unit, the same group's unit in the transition that led to its state, or -1."""
    keys = pd.MultiIndex.from_arrays([departures.state, departures.label])
    real = np.flatnonzero(departures.block >= branches)
    real = real[~keys[real].duplicated()]
    earlier = [timeline.of_states.preceding[departures.state], departures.label]
    return np.append(real, -1)[keys[real].get_indexer(pd.MultiIndex.from_arrays(earlier))]


def _drawn(
    factor: Factor, departures: Departures, previous: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    total, weight = Measure.of(departures, factor.loadings).by(departures.unit, departures.units)
    weight = np.maximum(weight, 1e-9)
    # What was expected of the agents is known from a few draws only, which blurs the measure. So z
    # follows it more closely, to explain as much of the outcomes as the true shock does.
    of_chance = factor.noise / weight
    in_all = factor.signal + of_chance * (1 + 1 / departures.draws)
    signal = factor.signal * (in_all / (factor.signal + of_chance)) ** 2
    noise = in_all - signal
    return _posterior_draw(
        order=np.argsort(departures.state, kind="stable"),
        previous=previous,
        precision=signal / noise,
        evidence=np.sqrt(signal) * (total / weight - factor.centre) / noise,
        persistence=factor.persistence,
        normal=rng.standard_normal(departures.units),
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
    precision, evidence, fresh = precision.copy(), evidence.copy(), 1 - persistence**2
    for unit in order[::-1]:
        if previous[unit] >= 0:
            passed_on = persistence / (1 + fresh * precision[unit])
            precision[previous[unit]] += passed_on * persistence * precision[unit]
            evidence[previous[unit]] += passed_on * evidence[unit]
    z = np.zeros(len(order))
    for unit in order:
        mean, variance = 0.0, 1.0
        if previous[unit] >= 0:
            mean, variance = persistence * z[previous[unit]], fresh
        in_all = 1 / variance + precision[unit]
        z[unit] = (mean / variance + evidence[unit]) / in_all + normal[unit] / np.sqrt(in_all)
    return z
