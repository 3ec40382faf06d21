"""Sequential Monte Carlo with a shrinking threshold.

The target is the uniform distribution given that a run's loss is at most ε. Each round shrinks ε,
proposes near the last round's particles, and reweights (Beaumont et al. 2009).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from gdn.config.sections import ScenarioConfig
from gdn.inference.scenarios.distribution import Particles
from gdn.inference.scenarios.runner import NotANumber, Runner
from gdn.support.progress import bar

MIN_ACCEPTANCE = 0.005


def search(
    runner: Runner,
    pilot: np.ndarray,
    losses: np.ndarray,
    plan: ScenarioConfig,
    rng: np.random.Generator,
) -> tuple[Particles, str]:
    """Start from the better half of the uniform `pilot`. Returns the result and why it ended."""
    box, goal = runner.box, -np.inf if plan.threshold is None else plan.threshold
    threshold = max(float(np.median(losses)), goal)
    kept = losses <= threshold
    best = Particles(box, box.to_unit(pilot[kept]), np.full(kept.sum(), 1 / kept.sum()))
    losses, reason = losses[kept], "The threshold was reached"
    with bar(None, "simulating", plan.budget, initial=runner.spent) as progress:
        while threshold > goal:
            # Where losses can be negative, the decay acts on the distance from the least one.
            floor = min(0.0, losses.min())
            shrunk = min(floor + plan.decay * (threshold - floor), np.quantile(losses, plan.decay))
            if shrunk >= threshold:
                reason = "The loss cannot get smaller"
                break
            found, why = _round(runner, best, max(shrunk, goal), plan, rng)
            progress.update(runner.spent - progress.n)
            if found is None:
                reason = why
                break
            (best, losses), threshold = found, max(shrunk, goal)
    return (
        best,
        f"{reason.rstrip('.')}. The result holds runs with a loss of at most {threshold:.3g}.",
    )


def _round(
    runner: Runner, old: Particles, threshold: float, plan: ScenarioConfig, rng: np.random.Generator
) -> tuple[tuple[Particles, np.ndarray] | None, str]:
    size = old.unit.shape[1]
    centred = old.unit - old.weight @ old.unit
    covariance = (old.weight * centred.T) @ centred + 1e-10 * np.eye(size)
    # Wide in few dimensions, which evens out the weights; narrower in many, to be accepted at all.
    root = np.linalg.cholesky(covariance * min(2, 3 / size))
    units, losses, tried = np.empty((0, size)), np.empty(0), 0
    while len(units) < plan.particles:
        count = min(plan.particles, plan.budget - runner.spent)
        if count <= 0:
            return None, "The simulation budget is spent"
        if tried >= 2000 and len(units) < MIN_ACCEPTANCE * tried:
            return None, f"The acceptance rate collapsed to {len(units) / tried:.2%}"
        proposed = old.unit[rng.choice(len(old.unit), 50 * count, p=old.weight)]
        proposed = proposed + rng.standard_normal(proposed.shape) @ root.T
        proposed = proposed[((proposed > 0) & (proposed < 1)).all(axis=1)][:count]
        if not len(proposed):
            return None, "No proposal falls inside the box"
        try:
            own = runner(runner.box.from_unit(proposed))[0]
        except NotANumber as error:
            return None, f"Stopped early: {error}"
        tried += len(own)
        units, losses = (
            np.r_[units, proposed[own <= threshold]],
            np.r_[losses, own[own <= threshold]],
        )
    white = np.linalg.inv(root).T
    kernel = -0.5 * cdist(units @ white, old.unit @ white, "sqeuclidean")
    return (
        Particles(runner.box, units, softmax(-logsumexp(kernel, axis=1, b=old.weight))),
        losses,
    ), ""
