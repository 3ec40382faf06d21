"""One bootstrap particle filter. A particle is a whole run of the model, with its parameters.

At each resampling, the parameters that can change within a run are shrunk towards their mean and
then jittered, which keeps their mean and covariance (Liu and West 2001).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from abms import Population, Simulator
from abms.simulator import stream
from gdn.config.box import Box
from gdn.inference.observation import OBSERVATION_PREFIX, ObservationModel, model_parameters
from gdn.inference.observed_totals import stack_finite
from gdn.support.streams import Stream
from gdn.tables.totals import ObservedTotals

MIN_EFFECTIVE_SHARE = 0.5
"""Particles are resampled when the effective sample size falls below this share of them."""
JITTER = 0.2
"""The standard deviation of the jitter, as a share of the parameters' own."""
QUANTILES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False, kw_only=True)
class ParticleFilter:
    """A worker's task: call it with the index of a run in the data and the filter's number.

    It returns JSON data for each step: a summary of the statistics and then of the parameters.

    observed: `(runs, steps, totals.names)`, with NaN in gaps and for the steps to forecast.
    lengths: `(runs,)`, the number of those steps that each run takes.
    """

    model: Simulator
    totals: ObservedTotals
    observed: np.ndarray
    lengths: np.ndarray
    observation: ObservationModel
    box: Box
    particles: int
    seed: int

    def __call__(self, task: tuple[int, int]) -> list[dict[str, Any]]:
        run, number = task
        model, box = self.model, self.box
        rng = stream(self.seed, Stream.PARTICLE_FILTER, run, number)
        points = box.spread(self.particles, rng)
        fixed = {name: values[run] for name, values in self.totals.parameters.items()}
        state = model.initial(self.particles, rng, fixed | model_parameters(box.named(points)))
        log_weights, log_evidence = np.full(self.particles, -np.log(self.particles)), 0.0
        duplicate_group = np.arange(self.particles)  # Identical copies share a number.
        steps = []
        for step, observed in enumerate(self.observed[run, : self.lengths[run]]):
            if step:
                if _effective_size(log_weights) < MIN_EFFECTIVE_SHARE * self.particles:
                    chosen = _systematic_resample(np.exp(log_weights), rng)
                    state, points = self._liu_west_move(state.take(chosen), points[chosen], rng)
                    duplicate_group = duplicate_group[chosen]
                    log_weights = np.full(self.particles, -np.log(self.particles))
                state = model.advance(state, rng)
            parameters = box.named(points)
            statistics = model.statistics(model.observe(state))
            values = stack_finite(statistics, step=step, parameters=parameters)
            if not np.isnan(observed).all():
                columns = [list(statistics).index(name) for name in self.totals.names]
                log_weights += self.observation.log_likelihood(
                    observed, values[:, columns], parameters
                )
                log_increment = logsumexp(log_weights)
                log_weights -= log_increment
                log_evidence += log_increment
            summary = _weighted_summary(np.c_[values, box.round_whole(points)], np.exp(log_weights))
            duplicate_group = np.unique(
                np.c_[duplicate_group, values], axis=0, return_inverse=True
            )[1].ravel()
            # Copies count as one particle, and so do particles that share an immovable parameter.
            labellings = (duplicate_group, *points.T[~self._is_movable][:1])
            summary["effective"] = min(
                _effective_size_by_label(labels, log_weights) for labels in labellings
            )
            steps.append(summary | {"log_evidence": float(log_evidence)})
        return steps

    @property
    def _is_movable(self) -> np.ndarray:
        """Mark the parameters that can change within a run, `(parameters,)`."""
        movable = self.model.movable_parameters
        return np.array(
            [name in movable or name.startswith(OBSERVATION_PREFIX) for name in self.box.names],
            bool,
        )

    def _liu_west_move(
        self, state: Population, points: np.ndarray, rng: np.random.Generator
    ) -> tuple[Population, np.ndarray]:
        movable = self._is_movable
        if not movable.any():
            return state, points
        unit = self.box.to_unit(points)
        probits = ndtri(unit[:, movable].clip(1e-9, 1 - 1e-9))
        centred = probits - probits.mean(axis=0)
        noise = rng.multivariate_normal(
            np.zeros(movable.sum()), np.atleast_2d(np.cov(centred.T)), len(unit)
        )
        unit[:, movable] = ndtr(probits + (np.sqrt(1 - JITTER**2) - 1) * centred + JITTER * noise)
        points = np.where(movable, self.box.from_unit(unit), points)
        parameters = {**state.parameters, **model_parameters(self.box.named(points))}
        return replace(state, parameters=parameters), points


def _systematic_resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the indices of the resampled particles."""
    positions = (np.arange(len(weights)) + rng.random()) / len(weights)
    return np.minimum(np.searchsorted(weights.cumsum(), positions), len(weights) - 1)


def _effective_size_by_label(labels: np.ndarray, log_weights: np.ndarray) -> float:
    """Return the effective sample size if particles with the same label count as one."""
    _, group = np.unique(labels, return_inverse=True)
    return float(1 / (np.bincount(group, np.exp(log_weights)) ** 2).sum())


def _effective_size(log_weights: np.ndarray) -> float:
    return float(1 / np.exp(2 * log_weights).sum())


def _weighted_summary(values: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Return the mean, variance and `QUANTILES` of each column of `(particles, columns)`."""
    mean = weights @ values
    quantiles = np.quantile(values, QUANTILES, axis=0, weights=weights, method="inverted_cdf")
    variance = weights @ (values - mean) ** 2
    return {"mean": mean.tolist(), "variance": variance.tolist(), "quantiles": quantiles.tolist()}
