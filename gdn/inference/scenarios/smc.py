"""Approximate Bayesian computation by sequential Monte Carlo (ABC-SMC).

The target is the uniform distribution given that a run's loss is at most ε. Each round shrinks ε,
proposes near the last round's particles, and reweights (Beaumont et al. 2009). Particles live in
the unit box.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from abms.errors import NotANumber
from gdn.config.sections import ScenarioConfig
from gdn.inference.scenarios.distribution import Particles
from gdn.inference.scenarios.runner import Runner, ScoredRuns
from gdn.support.progress import bar

MIN_ACCEPTANCE = 0.005
MIN_TRIES = 2000
"""A round gives up if, after this many runs, it has accepted less than `MIN_ACCEPTANCE` of them."""
OVERSAMPLING = 50
"""Proposals drawn for each one that is wanted, since many may fall outside the box."""
RIDGE = 1e-10
"""Added to the variances, so that the covariance of coinciding particles has a Cholesky factor."""


@dataclass(frozen=True, kw_only=True)
class _Generation:
    """The particles of one round. Their runs' `losses`, `(particles,)`, are at most `threshold`."""

    particles: Particles
    losses: np.ndarray
    threshold: float


class _CannotContinue(Exception):
    """The search ends with its last whole generation. The message is the reason, for the user."""


def search(
    runner: Runner, pilot: ScoredRuns, options: ScenarioConfig, rng: np.random.Generator
) -> tuple[Particles, str]:
    """Start from the better half of the uniform `pilot`. Returns the result and why it ended."""
    goal = -np.inf if options.threshold is None else options.threshold
    generation = _first_generation(runner, pilot, goal)
    reason = "The threshold was reached"
    with bar(None, "searching", options.budget, initial=runner.runs_used) as progress:
        while generation.threshold > goal:
            try:
                generation = _next_generation(runner, generation, options, goal=goal, rng=rng)
            except _CannotContinue as stop:
                reason = str(stop).rstrip(".")
                break
            finally:
                progress.update(runner.runs_used - progress.done)
    ending = f"{reason}. The result holds runs with a loss of at most {generation.threshold:.3g}."
    return generation.particles, ending


def _first_generation(runner: Runner, pilot: ScoredRuns, goal: float) -> _Generation:
    """The pilot's runs with a loss of at most their median, or `goal` if that is greater."""
    threshold = max(float(np.median(pilot.finite_losses)), goal)
    kept = pilot.finite & (pilot.losses <= threshold)
    particles = Particles(
        box=runner.box,
        unit=runner.box.to_unit(pilot.points[kept]),
        weight=np.full(kept.sum(), 1 / kept.sum()),
    )
    return _Generation(particles=particles, losses=pilot.losses[kept], threshold=threshold)


def _shrunk_threshold(generation: _Generation, decay: float) -> float:
    """The threshold times `decay`, or the losses' `decay` quantile if that is lower."""
    # Where losses can be negative, the decay acts on the distance from the least one.
    floor = min(0.0, generation.losses.min())
    decayed = floor + decay * (generation.threshold - floor)
    return min(decayed, np.quantile(generation.losses, decay))


def _next_generation(
    runner: Runner,
    last: _Generation,
    options: ScenarioConfig,
    *,
    goal: float,
    rng: np.random.Generator,
) -> _Generation:
    """Shrink the threshold towards `goal`, and propose near `last` until enough runs meet it."""
    threshold = max(_shrunk_threshold(last, options.decay), goal)
    if threshold >= last.threshold:
        raise _CannotContinue("The loss cannot get smaller")
    kernel = _Kernel(last.particles)
    accepted = np.empty((0, len(runner.box.names)))
    accepted_losses = np.empty(0)
    tries = 0
    while len(accepted) < options.particles:
        count = min(options.particles, options.budget - runner.runs_used)
        if count <= 0:
            raise _CannotContinue("The simulation budget is spent")
        if tries >= MIN_TRIES and len(accepted) < MIN_ACCEPTANCE * tries:
            raise _CannotContinue(f"The acceptance rate collapsed to {len(accepted) / tries:.2%}")
        proposals = kernel.propose(count, rng)
        if not len(proposals):
            raise _CannotContinue("No proposal falls inside the box")
        try:
            losses = runner.losses_at(runner.box.from_unit(proposals))
        except NotANumber as error:
            raise _CannotContinue(f"Stopped early: {error}") from None
        tries += len(losses)
        small_enough = losses <= threshold
        accepted = np.concatenate([accepted, proposals[small_enough]])
        accepted_losses = np.concatenate([accepted_losses, losses[small_enough]])
    # The prior is uniform, so an importance weight is one over the density of the proposals.
    weight = softmax(-kernel.log_density(accepted))
    particles = Particles(box=runner.box, unit=accepted, weight=weight)
    return _Generation(particles=particles, losses=accepted_losses, threshold=threshold)


class _Kernel:
    """The proposals: one of `parents`, plus normal noise shaped like the parents' covariance."""

    def __init__(self, parents: Particles) -> None:
        self.parents = parents
        dimensions = parents.unit.shape[1]
        centred = parents.unit - parents.weight @ parents.unit
        covariance = (parents.weight * centred.T) @ centred + RIDGE * np.eye(dimensions)
        # A wide kernel evens out the weights, but many dimensions need a narrow one to accept.
        widening = min(2, 3 / dimensions)
        self.cholesky = np.linalg.cholesky(covariance * widening)

    def propose(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` points inside the unit box, `(proposals, parameters)`."""
        unit, weight = self.parents.unit, self.parents.weight
        centres = unit[rng.choice(len(unit), OVERSAMPLING * count, p=weight)]
        proposals = centres + rng.standard_normal(centres.shape) @ self.cholesky.T
        inside = ((proposals > 0) & (proposals < 1)).all(axis=1)
        return proposals[inside][:count]

    def log_density(self, unit: np.ndarray) -> np.ndarray:
        """The log density at `(points, parameters)`, up to a constant, `(points,)`."""
        whiten = np.linalg.inv(self.cholesky).T
        squared_distances = cdist(unit @ whiten, self.parents.unit @ whiten, "sqeuclidean")
        return logsumexp(-0.5 * squared_distances, axis=1, b=self.parents.weight)
