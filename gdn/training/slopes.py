"""Fitting sparse slopes in the parameters, on top of a network's fixed hidden layer.

A few runs show many decisions, but only a few values of the parameters. Most decisions do not
depend on most parameters, so each slope that is not 0 costs a penalty. That penalty is logarithmic,
and so hardly shrinks a large slope. Its strength is chosen by cross-validation over whole runs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from torch import Tensor

from gdn.support.folds import Fitted
from gdn.support.progress import bar

MIN_SETTINGS = 8
"""Runs at fewer settings of the parameters are too few to leave any out."""
FOLDS = 4
STRENGTHS = (5.0, 20.0, 80.0)
"""The fits follow these in turn, each from the one before."""
FEATURES = 6
"""Slopes vary with so many principal components of the hidden layer."""
MIN_VARIANCE_SHARE = 0.03
"""A component with less than this share of the first one's variance is not scaled up in full."""
NEGLIGIBLE_SLOPE = 0.05
"""The penalty grows in proportion to a slope below this size, and with its logarithm above."""
UPDATES_PER_ITERATION = 40
"""A fit makes one iteration of L-BFGS for so many of `training.updates`."""


@dataclass(frozen=True, kw_only=True)
class SlopeProblem:
    """Each *case* has a situation and a *setting* of the parameters, whose terms shift its outputs.

    hidden: `(situations, width)`, the hidden layer.
    block: `(situations,)`, in rising order. Each block has weights of its own.
    information: `(situations,)`, the loss's curvature in a shift, summed over the cases.
    situation: that of each case.
    terms: `(settings, terms)`. The first is 1, and has no penalty.
    directions: the outputs of a case.
    losses: from the cases' shifts, `(cases, directions)`, to losses in nats, which add up.
    """

    hidden: np.ndarray
    block: np.ndarray
    information: np.ndarray
    situation: np.ndarray
    terms: np.ndarray
    setting_of_case: np.ndarray
    setting_of_loss: np.ndarray
    setting_of_run: np.ndarray
    directions: int
    losses: Callable[[Tensor], Tensor]


def settings_of(runs: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From rows of parameters, the number of each run's and each case's setting, and their rows."""
    settings, of_runs = np.unique(runs, axis=0, return_inverse=True)
    return of_runs, KDTree(settings).query(cases)[1], settings


def telling_cases(
    count: np.ndarray, loss: np.ndarray, size: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A sample of about this `size`, and the counts for which its cases stand.

    It favours the cases that occur often, and those that were not sure to happen.
    """
    importance = count * np.clip(loss, 0.02, 1)
    chance = np.minimum(1, size * importance / importance.sum())
    while chance.sum() < min(size, len(count)) / 1.2:
        chance = np.minimum(1, 1.2 * chance)
    kept = np.flatnonzero(rng.random(len(count)) < chance)
    return kept, (count / chance)[kept]


def sparse_slopes(
    problem: SlopeProblem, *, updates: int, rng: np.random.Generator
) -> Fitted[Tensor]:
    """Weights `(blocks, terms, 1 + width, directions)`, for the blocks that have situations."""
    objective, iterations = _Objective(problem), max(1, updates // UPDATES_PER_ITERATION)
    fold = rng.permutation(len(problem.terms)) % FOLDS
    # The last fit leaves out no run.
    learns_from = [torch.tensor(fold[problem.setting_of_loss] != n) for n in range(FOLDS + 1)]
    path = [[objective.zeros] * len(learns_from)]
    for strength in bar(STRENGTHS, "fitting the parameters' effects"):
        starts = zip(path[-1], learns_from, strict=True)
        path.append([objective.minimum(*start, strength, iterations) for start in starts])
    fits = min(path[1:], key=lambda each: sum(map(objective.left_out_loss, each, learns_from)))
    *without_fold, of_all = map(objective.weights_of, fits)
    runs = [np.flatnonzero(fold[problem.setting_of_run] == number) for number in range(FOLDS)]
    return Fitted(of_all, list(zip(runs, without_fold, strict=True)))


class _Objective:
    """Its coefficients are `(blocks, features, terms, directions)`, on whitened features."""

    def __init__(self, problem: SlopeProblem) -> None:
        self.problem = problem
        edges = np.flatnonzero(np.diff(problem.block)) + 1
        hidden = np.split(np.insert(problem.hidden, 0, 1, axis=1), edges)
        information = np.split(problem.information + 1e-9, edges)
        self.projections = torch.stack(list(map(_whitening, hidden, information)))
        self.features = [
            torch.tensor(rows, dtype=torch.float32) @ projection
            for rows, projection in zip(hidden, self.projections, strict=True)
        ]
        # Rare situations pay more than their share, or their slopes would be free.
        shares = np.concatenate([np.sqrt(each) / np.sqrt(each).sum() for each in information])
        self.shares = torch.tensor(shares, dtype=torch.float32)
        (blocks, _, features), terms = self.projections.shape, problem.terms.shape[1]
        self.zeros = torch.zeros(blocks, features, terms, problem.directions)
        columns = problem.situation[:, None] * terms + np.arange(terms)
        self.to_shifts = csr_array(
            (
                problem.terms[problem.setting_of_case].ravel(),
                columns.ravel(),
                range(0, columns.size + 1, terms),
            ),
            shape=(len(columns), len(shares) * terms),
            dtype=np.float32,
        )

    def minimum(self, start: Tensor, chosen: Tensor, strength: float, iterations: int) -> Tensor:
        """The coefficients that minimise the `chosen` losses, a mask."""

        def value_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
            coefficients = torch.tensor(flat, dtype=torch.float32, requires_grad=True)
            losses, penalty = self._losses_and_penalty(coefficients.view_as(start))
            value = losses @ chosen.double() + strength * penalty
            (gradient,) = torch.autograd.grad(value, coefficients)
            return value.item(), gradient.double().numpy()

        options = {"maxiter": iterations, "maxcor": 30, "ftol": 0}
        found = minimize(
            value_and_gradient, start.ravel().numpy(), jac=True, method="L-BFGS-B", options=options
        )
        return torch.tensor(found.x, dtype=torch.float32).view_as(start)

    @torch.no_grad()
    def left_out_loss(self, coefficients: Tensor, learned_from: Tensor) -> float:
        return float(self._losses_and_penalty(coefficients)[0][~learned_from].sum())

    def weights_of(self, coefficients: Tensor) -> Tensor:
        return torch.einsum("bwf,bftd->btwd", self.projections, coefficients)

    def _losses_and_penalty(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        by_block = zip(self.features, coefficients.flatten(2), strict=True)
        slopes = torch.cat([features @ own for features, own in by_block])
        slopes = slopes.view(len(slopes), *coefficients.shape[2:])
        shifts = _SparseProduct.apply(self.to_shifts, slopes.flatten(0, 1))
        # A little is added under the root, which has no gradient at 0.
        sizes = (slopes[:, 1:].square().sum(dim=2) + (NEGLIGIBLE_SLOPE / 4) ** 2).sqrt()
        penalty = self.shares @ (sizes / NEGLIGIBLE_SLOPE).log1p().sum(dim=1)
        return self.problem.losses(shifts), penalty


class _SparseProduct(torch.autograd.Function):
    """A SciPy matrix times a tensor. Torch's own sparse gradient is several times as slow."""

    @staticmethod
    def forward(context: Any, matrix: csr_array, dense: Tensor) -> Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ dense.numpy())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(context.matrix.T @ gradient.numpy())


def _whitening(hidden: np.ndarray, information: np.ndarray) -> Tensor:
    """`(1 + width, features)`: to a constant and principal components, each of curvature 1.

    `hidden` begins with a column of ones.
    """
    mean = np.average(hidden, axis=0, weights=information)
    covariance = np.cov(hidden, rowvar=False, aweights=information, bias=True)
    variances, axes = (each[..., -FEATURES:] for each in np.linalg.eigh(covariance))
    components = axes / np.sqrt(np.abs(variances) + MIN_VARIANCE_SHARE * variances[-1] + 1e-3)
    components[0] -= mean @ components
    projection = np.column_stack([np.eye(len(mean))[0], components])
    return torch.tensor(projection / np.sqrt(1 + information.sum()), dtype=torch.float32)
