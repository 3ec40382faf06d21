"""One bootstrap particle filter. A particle is a whole run of the model, with its parameters.

Parameters that each step reads anew are moved a little at each resampling, towards their mean and
then at random, which keeps their mean and covariance (Liu and West 2001).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from abms.population import Population
from abms.simulator import Simulator, stream
from gdn.config.box import Box
from gdn.inference.observation import PREFIX, Observation, of_the_model
from gdn.inference.observed_totals import finite_columns
from gdn.support.streams import Stream
from gdn.tables.totals import Totals

RESAMPLE_BELOW = 0.5
JITTER = 0.2
"""As a share of the parameters' spread."""
QUANTILES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Filter:
    """The task of filtering, to be called with the numbers of the data's run and of the filter.

    observed: `(runs, steps, totals.names)`, with NaN in gaps and for the steps to forecast.
    lengths: `(runs,)`, how many of those steps each run takes.

    Its result has, for each step, JSON data on the columns: the statistics, and then the
        parameters.
    """

    model: Simulator
    totals: Totals
    observed: np.ndarray
    lengths: np.ndarray
    observation: Observation
    box: Box
    particles: int
    seed: int

    def __call__(self, task: tuple[int, int]) -> list[dict[str, Any]]:
        run, number = task
        model, box = self.model, self.box
        rng = stream(self.seed, Stream.PARTICLE_FILTER, run, number)
        points = box.spread(self.particles, rng)
        fixed = {name: values[run] for name, values in self.totals.parameters.items()}
        state = model.initial(self.particles, rng, fixed | of_the_model(box.named(points)))
        log_weights, log_evidence = np.full(self.particles, -np.log(self.particles)), 0.0
        kin = np.arange(self.particles)  # Copies that have not yet differed share a number.
        steps = []
        for step, observed in enumerate(self.observed[run, : self.lengths[run]]):
            if step:
                if _effective(log_weights) < RESAMPLE_BELOW * self.particles:
                    chosen = _resampled(np.exp(log_weights), rng)
                    state, points = self._jittered(state.take(chosen), points[chosen], rng)
                    kin = kin[chosen]
                    log_weights = np.full(self.particles, -np.log(self.particles))
                state = model.advance(state, rng)
            parameters = box.named(points)
            statistics = model.statistics(model.observe(state))
            values = finite_columns(statistics, step=step, parameters=parameters)
            if not np.isnan(observed).all():
                columns = [list(statistics).index(name) for name in self.totals.names]
                log_weights += self.observation.log_likelihood(
                    observed, values[:, columns], parameters
                )
                gain = logsumexp(log_weights)
                log_weights, log_evidence = log_weights - gain, log_evidence + gain
            summary = _weighted_summary(np.c_[values, box.snapped(points)], np.exp(log_weights))
            kin = np.unique(np.c_[kin, values], axis=0, return_inverse=True)[1].ravel()
            summary["effective"] = min(
                _distinct(labels, log_weights) for labels in (kin, *points.T[~self._is_movable][:1])
            )
            steps.append(summary | {"log_evidence": float(log_evidence)})
        return steps

    @property
    def _is_movable(self) -> np.ndarray:
        """`(parameters,)`."""
        movable = self.model.movable_parameters
        return np.array(
            [name in movable or name.startswith(PREFIX) for name in self.box.names], bool
        )

    def _jittered(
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
        parameters = {**state.parameters, **of_the_model(self.box.named(points))}
        return replace(state, parameters=parameters), points


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The particles that systematic resampling keeps."""
    marks = (np.arange(len(weights)) + rng.random()) / len(weights)
    return np.minimum(np.searchsorted(weights.cumsum(), marks), len(weights) - 1)


def _distinct(labels: np.ndarray, log_weights: np.ndarray) -> float:
    """The effective number of particles, if those with the same label count as one."""
    _, group = np.unique(labels, return_inverse=True)
    return float(1 / (np.bincount(group, np.exp(log_weights)) ** 2).sum())


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / np.exp(2 * log_weights).sum())


def _weighted_summary(values: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Of `(particles, columns)`: each column's mean, variance and `QUANTILES`."""
    mean = weights @ values
    quantiles = np.quantile(values, QUANTILES, axis=0, weights=weights, method="inverted_cdf")
    variance = weights @ (values - mean) ** 2
    return {"mean": mean.tolist(), "variance": variance.tolist(), "quantiles": quantiles.tolist()}
