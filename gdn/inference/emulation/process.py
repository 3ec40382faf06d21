"""A Gaussian process from parameters to curves: one for each of their principal components."""

import warnings

import numpy as np
from scipy.linalg import cho_solve
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

MAX_COMPONENTS = 12
MAX_RUNS_FOR_KERNEL = 256
"""A kernel's scales are fitted to so many of the runs."""
LENGTH_SCALES = (0.1, 100.0)
"""Their bounds, where a parameter's range has the length 1."""


class GaussianProcess:
    """Call it with coordinates, `(points, axes)`, for its mean curves, `(points, steps, names)`.

    curves: `(runs, steps, names)`, at the runs' `coordinates`.
    scale: `(names,)`, the size of each statistic, in whose units all count alike.
    noise: if known, draws with each run's own noise, `(runs, draws, steps, names)`. The curves
        are then residuals, whose mean is 0 until they show otherwise.

    left_out: like `curves`, how each run differs from the process without it.
    error_share: `(names,)`, the part of that variance which is the process's own, and not chance.
    """

    def __init__(
        self,
        coordinates: np.ndarray,
        curves: np.ndarray,
        *,
        scale: np.ndarray,
        noise: np.ndarray | None = None,
    ) -> None:
        runs = len(curves)
        self.offset = curves.mean(axis=0) * (noise is None)
        scaled = ((curves - self.offset) / scale).reshape(runs, -1)
        _, singular_values, axes = np.linalg.svd(scaled, full_matrices=False)
        self.components: list[tuple[GaussianProcessRegressor, np.ndarray]] = []
        self.left_out, error = curves - self.offset, np.zeros(len(scale))
        for size, axis in list(zip(singular_values / np.sqrt(runs), axes, strict=True))[
            :MAX_COMPONENTS
        ]:
            if size <= 1e-9:
                break
            weights, known = axis / size, np.zeros(runs)
            if noise is not None:
                known = ((noise / scale).reshape(*noise.shape[:2], -1) @ weights).var(axis=1)
            scores = scaled @ weights
            if regressor := _fitted(coordinates, scores, known):
                curve = size * axis.reshape(curves.shape[1:]) * scale
                missed, variance = _left_out(regressor)
                self.left_out -= (scores - missed)[:, None, None] * curve
                error += variance.mean() * (curve**2).mean(axis=0)
                self.components.append((regressor, curve))
        self.error_share = np.minimum(1, error / ((self.left_out**2).mean(axis=(0, 1)) + 1e-300))

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        curves = np.tile(self.offset, (len(coordinates), 1, 1))
        for regressor, curve in self.components:
            curves += regressor.predict(coordinates)[:, None, None] * curve
        return curves


def _fitted(
    coordinates: np.ndarray, scores: np.ndarray, known_noise: np.ndarray
) -> GaussianProcessRegressor | None:
    """None if the `scores`, whose mean square is 1, may well be noise, by the criterion BIC."""
    noise = WhiteKernel(0.1, (1e-6, 10.0))
    smooth = ConstantKernel(1.0, (1e-3, 1e3)) * Matern(
        np.ones(coordinates.shape[1]), LENGTH_SCALES, nu=2.5
    )
    some = np.random.default_rng(0).permutation(len(scores))[:MAX_RUNS_FOR_KERNEL]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        process, only_noise = (
            GaussianProcessRegressor(kernel, alpha=known_noise[some] + 1e-9).fit(
                coordinates[some], scores[some]
            )
            for kernel in (smooth + noise, noise)
        )
    evidence = process.log_marginal_likelihood_value_ - only_noise.log_marginal_likelihood_value_
    if evidence < smooth.n_dims * np.log(len(some)) / 2:
        return None
    of_all = GaussianProcessRegressor(process.kernel_, alpha=known_noise + 1e-9, optimizer=None)
    return of_all.fit(coordinates, scores)


def _left_out(regressor: GaussianProcessRegressor) -> tuple[np.ndarray, np.ndarray]:
    """Each run's residual if it is left out, and the variance of the mean there, in closed form."""
    precision = np.diag(cho_solve((regressor.L_, True), np.eye(len(regressor.L_))))
    noise = regressor.alpha + regressor.kernel_.k2.noise_level
    return regressor.alpha_ / precision, np.maximum(1 / precision - noise, 0)
