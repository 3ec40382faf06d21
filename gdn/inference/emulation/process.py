"""Gaussian processes from parameters to curves: one for each principal component of a statistic.

Statistics are kept apart, or one that is mostly noise would blur the components of the others.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

MAX_COMPONENTS = 8
MAX_NOISY_COMPONENTS = 2
"""After so many of a statistic's components that are only noise, the smaller ones are not tried."""
MAX_RUNS_FOR_KERNEL = 256
"""A kernel's scales are fitted to so many of the runs."""
LENGTH_SCALE = (1.5, 1.0)
NOISE_SHARE = (0.1, 2.5)
"""The medians of two log-normal priors, and the standard deviations of their logarithms. A range
has the length 1. Without the priors, few runs are often taken for a wild curve without noise."""


class _Component(NamedTuple):
    """The statistic in `column` has this `curve`, `(steps,)`, times what the `regressor` gives."""

    column: int
    curve: np.ndarray
    regressor: GaussianProcessRegressor


class GaussianProcess:
    """Call it with coordinates, `(points, axes)`, for its mean curves, `(points, steps, names)`.

    curves: `(runs, steps, names)`, at the runs' `coordinates`.
    noise: if known, draws with each run's own noise, `(runs, draws, steps, names)`. The curves
        are then residuals, whose mean is 0 until they clearly show otherwise.

    left_out: like `curves`, how each run differs from the process without it.
    error_share: `(names,)`, the part of that variance which is the process's own, and not chance.
    """

    def __init__(
        self, coordinates: np.ndarray, curves: np.ndarray, *, noise: np.ndarray | None = None
    ) -> None:
        self.offset = curves.mean(axis=0) * (noise is None)
        self.left_out, error = curves - self.offset, np.zeros(curves.shape[2])
        self.components: list[_Component] = []
        for column in range(curves.shape[2]):
            own = (curves - self.offset)[..., column]
            own_noise = None if noise is None else noise[..., column]
            for curve, regressor in _components(coordinates, own, own_noise):
                missed, variance = _left_out(regressor)
                self.left_out[..., column] -= np.outer(regressor.y_train_ - missed, curve)
                error[column] += variance.mean() * (curve**2).mean()
                self.components.append(_Component(column, curve, regressor))
        self.error_share = np.minimum(1, error / ((self.left_out**2).mean(axis=(0, 1)) + 1e-300))

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        curves = np.tile(self.offset, (len(coordinates), 1, 1))
        for column, curve, regressor in self.components:
            curves[..., column] += np.outer(regressor.predict(coordinates), curve)
        return curves

    def variance(self, coordinates: np.ndarray) -> np.ndarray:
        """That of the mean curves, which grows with the distance from the runs."""
        variance = np.zeros((len(coordinates), *self.offset.shape))
        for column, curve, regressor in self.components:
            _, with_noise = regressor.predict(coordinates, return_std=True)
            of_mean = np.maximum(with_noise**2 - regressor.kernel_.k2.noise_level, 0)
            variance[..., column] += np.outer(of_mean, curve**2)
        return variance


def _components(
    coordinates: np.ndarray, curves: np.ndarray, noise: np.ndarray | None
) -> Iterator[tuple[np.ndarray, GaussianProcessRegressor]]:
    """Of one statistic's `curves`, `(runs, steps)`, those that are more than noise."""
    _, singular_values, axes = np.linalg.svd(curves, full_matrices=False)
    sizes, noisy = singular_values[:MAX_COMPONENTS] / np.sqrt(len(curves)), 0
    # The criterion is AIC, or for residuals the stricter BIC.
    nats_per_scale = 1 if noise is None else np.log(len(curves)) / 2
    for size, axis in zip(sizes, axes, strict=False):
        if size <= 1e-9 * sizes[0] or noisy == MAX_NOISY_COMPONENTS:
            return
        known_noise = np.zeros(len(curves)) if noise is None else (noise @ axis / size).var(axis=1)
        if regressor := _fitted(coordinates, curves @ axis / size, known_noise, nats_per_scale):
            yield size * axis, regressor
        else:
            noisy += 1


def _fitted(
    coordinates: np.ndarray, scores: np.ndarray, known_noise: np.ndarray, nats_per_scale: float
) -> GaussianProcessRegressor | None:
    """None if the `scores`, whose mean square is 1, are not likelier than noise by enough."""
    axes, (length, _), (share, _) = coordinates.shape[1], LENGTH_SCALE, NOISE_SHARE
    noise = WhiteKernel(share, (1e-6, 10.0))
    smooth = ConstantKernel(1.0, (1e-3, 1e3)) * Matern(np.full(axes, length), (0.02, 100), nu=2.5)
    some = np.random.default_rng(0).permutation(len(scores))[:MAX_RUNS_FOR_KERNEL]
    alpha, priors = known_noise[some] + 1e-9, [(1.0, np.inf), *[LENGTH_SCALE] * axes, NOISE_SHARE]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        only_noise = GaussianProcessRegressor(noise, alpha=alpha).fit(
            coordinates[some], scores[some]
        )
        process = GaussianProcessRegressor(
            smooth + noise, alpha=alpha, optimizer=partial(_likeliest_with_priors, priors)
        ).fit(coordinates[some], scores[some])
    evidence = process.log_marginal_likelihood_value_ - only_noise.log_marginal_likelihood_value_
    if evidence < smooth.n_dims * nats_per_scale:
        return None
    of_all = GaussianProcessRegressor(process.kernel_, alpha=known_noise + 1e-9, optimizer=None)
    return of_all.fit(coordinates, scores)


def _likeliest_with_priors(
    priors: list[tuple[float, float]],
    loss: Callable[..., Any],
    start: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, float]:
    """An optimiser for scikit-learn, whose `loss` takes the logarithms of a kernel's scales."""
    medians, deviations = np.transpose(priors)

    def with_priors(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), scores = loss(logarithms), (logarithms - np.log(medians)) / deviations
        return value + scores @ scores / 2, gradient + scores / deviations

    best = minimize(with_priors, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    return best, loss(best)[0]


def _left_out(regressor: GaussianProcessRegressor) -> tuple[np.ndarray, np.ndarray]:
    """Each run's residual if it is left out, and the variance of the mean there, in closed form."""
    precision = np.diag(cho_solve((regressor.L_, True), np.eye(len(regressor.L_))))
    noise = regressor.alpha + regressor.kernel_.k2.noise_level
    return regressor.alpha_ / precision, np.maximum(1 / precision - noise, 0)
