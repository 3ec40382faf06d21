"""Finding the few directions in which whole runs or groups depart from what was expected.

This is a factor analysis of the departures' sums, by the method of moments.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.linalg

from abms.schema import Schema
from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData
from gdn.encoding.channels.shocks import Factor, Shocks, Symptom
from gdn.encoding.channels.totals import Totals
from gdn.predictor.finding import Finding
from gdn.predictor.predictor import Predictor
from gdn.surrogate.shocks.departures import Departures, departures_of
from gdn.surrogate.shocks.reading import Measure, previous_units, with_drawn
from gdn.training.rehearsal import UNBRANCHED_UNITS

MIN_UNITS, MIN_BESIDE_TOTALS = 10, 20
"""Over fewer runs or groups than these, shocks cannot be told from what the totals do."""
MOST_CHANGES_OF_CLASS, MIN_CHANGES = 8, 20
MOST_FACTORS = 2
LEAST_EXCESS = 0.15
"""A shock adds at least this share to the variance of a sum."""
FURTHER_EXCESS, FURTHER_SHARE = 1.0, 0.05
"""A further shock adds this much, and this share of what the first adds, beyond the first."""
LEAST_PERSISTENCE, MOST_PERSISTENCE, PERSISTENCE_ERRORS = 0.1, 0.98, 3
RIDGE = 1e-3


def fit_shocks(
    predictor: Predictor,
    data: TrainingData,
    config: Config,
    finding: Finding,
    rng: np.random.Generator,
) -> tuple[Shocks, TrainingData] | None:
    """The shocks behind a `finding`, and the data with them in it; None if they are too faint."""
    data = data.unbranched(UNBRANCHED_UNITS)
    symptoms = _symptoms(data.schema, data.blocks)
    if not symptoms:
        return None
    departures = departures_of(
        predictor,
        data.with_trunk,
        data.timeline,
        symptoms=symptoms,
        group=finding.group,
        part=finding.part or None,
        rng=rng,
    )
    is_forced = config.model.switch("shocks") == "on"
    fewest = MIN_BESIDE_TOTALS if predictor.features.channels_of(Totals) else MIN_UNITS
    if departures.units < (2 if is_forced else fewest):
        return None
    excess, directions = _directions(departures)
    if excess[0] < LEAST_EXCESS and not is_forced:
        return None
    count = config.model.number("shocks") or _factor_count(departures, excess, directions)
    previous = previous_units(departures, data.timeline, branches=data.side_branches)
    factors = [_factor(departures, loadings, previous) for loadings in directions[:count]]
    lasting = " They last from step to step." if any(f.persistence for f in factors) else ""
    shocks = Shocks(
        group=finding.group, symptoms=symptoms, factors=factors, reason=finding.found + lasting
    )
    data = data.replaced_by(with_drawn(shocks, data.with_trunk, departures, previous, rng))
    return replace(shocks, factors=[_unbiased(factor, departures) for factor in factors]), data


def _unbiased(factor: Factor, departures: Departures) -> Factor:
    """For measuring against the finished network, which lacks the present one's overall bias."""
    total, weight = Measure.of(departures, factor.loadings)
    return replace(factor, centre=factor.centre - float(total.sum() / max(weight.sum(), 1e-9)))


def _symptoms(schema: Schema, blocks: Sequence[Ramification]) -> list[Symptom]:
    """Leaving, the commonest changes of each category, and each number's change and its size."""
    symptoms = [Symptom()] if schema.leaving else []
    for field in schema.dynamic:
        name = field.name
        if not field.categorical:
            symptoms += [Symptom(field=name), Symptom(field=name, size=True)]
            continue
        counts: Counter[tuple[int, int]] = Counter()
        for block in blocks:
            old, new = block.states[name], block.successors[name][:, 0]
            changed = block.usable & (old != new)
            counts.update(
                pd.DataFrame({"old": old[changed], "new": new[changed]}).value_counts().to_dict()
            )
        symptoms += [
            Symptom(field=name, old=int(old), new=int(new))
            for (old, new), count in counts.most_common(MOST_CHANGES_OF_CLASS)
            if count >= MIN_CHANGES
        ]
    return symptoms


def _directions(departures: Departures) -> tuple[np.ndarray, np.ndarray]:
    """Loadings `(directions, symptoms)`, by the share that shocks add to their sums' variance."""
    weights = departures.weights
    values = departures.values - weights * (
        departures.values.sum(axis=0, dtype=float)
        / np.maximum(weights.sum(axis=0, dtype=float), 1e-9)
    )

    def squares_of_sums(group: np.ndarray) -> np.ndarray:
        sums = np.stack([np.bincount(group, column) for column in values.T])
        return sums @ sums.T

    of_parts = squares_of_sums(departures.part)
    shared = squares_of_sums(departures.unit) - of_parts
    ridge = RIDGE * np.trace(of_parts) / len(of_parts) + 1e-9
    excess, directions = scipy.linalg.eigh(shared, of_parts + ridge * np.eye(len(of_parts)))
    directions = directions.T[::-1]
    largest = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return excess[::-1], directions / largest[:, None]


def _factor_count(departures: Departures, excess: np.ndarray, directions: np.ndarray) -> int:
    """One shock with a curved effect shows in two directions, and must not count twice."""
    chance = (1 + np.sqrt(len(excess) / departures.units)) ** 2 - 1  # Marchenko and Pastur's edge.
    means = []
    for number, loadings in enumerate(directions[:MOST_FACTORS]):
        total, weight = Measure.of(departures, loadings).by(departures.unit, departures.units)
        means.append(total / np.maximum(weight, 1e-9))
        if number:
            ranks = [pd.Series(mean).rank(pct=True).to_numpy() for mean in means[:-1]]
            curves = np.hstack([np.vander(rank - 0.5, 5) for rank in ranks]) * weight[:, None]
            left = total - curves @ np.linalg.lstsq(curves, total, rcond=None)[0]
            beyond = (1 + excess[number]) * left.var() / max(total.var(), 1e-18) - 1
            if beyond < max(FURTHER_EXCESS, FURTHER_SHARE * excess[0], 2 * chance):
                return number
    return len(means)


def _factor(departures: Departures, loadings: np.ndarray, previous: np.ndarray) -> Factor:
    of_agents = Measure.of(departures, loadings)
    total, weight = of_agents.by(departures.unit, departures.units)
    weight = np.maximum(weight, 1e-9)
    mean = total / weight

    # The noise shows in how a unit's parts scatter about its mean.
    _, first, part = np.unique(departures.part, return_index=True, return_inverse=True)
    of_parts, unit = of_agents.by(part, len(first)), departures.unit[first]
    scatter = np.sum(
        (of_parts.total - of_parts.weight * mean[unit]) ** 2, where=weight[unit] > 1e-6
    )
    freedom = np.sum(of_parts.weight * (1 - of_parts.weight / weight[unit]))
    noise = max(float(scatter / max(freedom, 1e-9)), 1e-6)

    # Units count by their precision, which depends on the signal, so the estimate is repeated.
    variance = noise / weight
    least_signal = LEAST_EXCESS * noise * weight.sum() / (weight**2).sum()
    signal = least_signal
    for _ in range(5):
        precision = 1 / (signal + variance)
        centre = float(np.average(mean, weights=precision))
        beyond_noise = np.average((mean - centre) ** 2 - variance, weights=precision**2)
        signal = max(float(beyond_noise), least_signal)

    later = np.flatnonzero(previous >= 0)
    pair_weight = precision[later] * precision[previous[later]]
    persistence = 0.0
    if len(later) >= MIN_UNITS:
        products = (mean[later] - centre) * (mean[previous[later]] - centre)
        estimate = np.average(products, weights=pair_weight) / signal
        error = 1 / (signal * np.sqrt(pair_weight.sum()))
        if abs(estimate) > max(LEAST_PERSISTENCE, PERSISTENCE_ERRORS * error):
            persistence = float(np.clip(estimate, -MOST_PERSISTENCE, MOST_PERSISTENCE))
    return Factor(
        loadings=loadings.tolist(),
        centre=centre,
        signal=signal,
        noise=noise / (1 + 1 / departures.draws),
        persistence=persistence,
    )
