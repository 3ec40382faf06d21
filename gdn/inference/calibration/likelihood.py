"""Maximum likelihood by gradient, for a surrogate whose direct head gives exact likelihoods.

The search is in the unit cube: a *unit point* gives each parameter as a share of its range.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy import optimize, stats

from abms.errors import require
from gdn.config.box import Box
from gdn.data.from_tables import transitions_of
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.encoding.transitions import block_chunks
from gdn.inference.calibration.cautions import range_cautions
from gdn.inference.calibration.estimation_result import Solution
from gdn.inference.calibration.intervals import Bounds
from gdn.mechanisms.base.channel import with_past
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel

MAX_ITERATIONS = 100
COST_TOLERANCE = 1e-10

HESSIAN_STEP = 0.02
"""The step of the central differences of the gradient, as a share of each range."""

MIN_CURVATURE = 1e-6
"""The floor on the curvature, so that a flat direction gives a wide but finite interval."""

Inputs = dict[str, torch.Tensor]
CostAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]


class _TransitionBatch:
    """A set of observed transitions that is small enough to score at once.

    This class is the only code here that looks inside the surrogate.

    total: the number of agents' transitions.
    impossible: how many of them are of a kind that the surrogate never saw. They are not scored.
    """

    def __init__(self, model: Surrogate, transitions: Ramification, inputs: Inputs) -> None:
        """`inputs` names the parameters that `log_likelihood` will get; any values will do."""
        after = transitions.next_states(model.schema)
        likelihood = model.likelihood(transitions.states, after, inputs)
        # Equal transitions are scored once, and weighted by how many agents made them.
        distinct_row = likelihood.row[transitions.usable.ravel()]
        counts = model.network.tensor(np.bincount(distinct_row, minlength=len(likelihood.index)))
        self.total = int(counts.sum())
        self.impossible = int(counts[~likelihood.possible].sum())
        self._likelihood = likelihood
        self._possible_counts = counts[likelihood.possible].cpu().double()

    def log_likelihood(self, inputs: Inputs) -> torch.Tensor:
        """The sum over the possible transitions, as a scalar that is differentiable in `inputs`."""
        scores = self._likelihood.distinct(inputs)
        return self._possible_counts @ scores[self._likelihood.possible].cpu().double()


def maximise(model: Surrogate, panel: Panel, *, box: Box, level: float) -> Solution:
    """Find the point of the box under which the table's transitions are most likely.

    Its bounds are Wald's, from the likelihood's curvature.
    """
    centre = np.full(len(box.names), 0.5)
    timeline = Timeline.of_table(panel, panel.blocks)
    transitions = with_past(model.predictor, transitions_of(panel, panel.known), timeline)
    inputs = _inputs_at(torch.as_tensor(centre), box)
    batches = [
        _TransitionBatch(model, piece, inputs)
        for piece in block_chunks(transitions, model.features.degree)
    ]
    total = sum(batch.total for batch in batches)
    impossible = sum(batch.impossible for batch in batches)
    require(impossible < total, f"{panel.name} has no transition that the surrogate knows.")
    warnings = []
    if impossible:
        warnings.append(
            f"{impossible:,} of {total:,} transitions are of a kind that the surrogate never "
            "saw, and are left out."
        )

    if model.draws_agents_jointly:
        warnings.append(
            "This surrogate's agents move together, but the likelihood counts each by itself, so "
            "intervals from its curvature are too narrow."
        )

    def cost_and_gradient(unit_point: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log-likelihood. Gradients add up batch by batch, to bound the memory."""
        variable = torch.tensor(unit_point, requires_grad=True)
        cost = 0.0
        for batch in batches:
            batch_cost = -batch.log_likelihood(_inputs_at(variable, box))
            batch_cost.backward(inputs=[variable])
            cost += batch_cost.item()
        return cost, np.asarray(variable.grad)

    best = optimize.minimize(
        cost_and_gradient,
        centre,
        jac=True,
        bounds=[(0, 1)] * len(centre),
        options={"maxiter": MAX_ITERATIONS, "ftol": COST_TOLERANCE},
    ).x
    errors = _standard_errors(cost_and_gradient, best)
    bounds = _wald_bounds(best, errors, box=box, level=level)
    point = box.from_unit(best)
    cautions = warnings + range_cautions(box, point, bounds)
    return Solution(point=point, interval="wald", bounds=bounds, cautions=cautions)


def _inputs_at(unit_point: torch.Tensor, box: Box) -> Inputs:
    """Each parameter's value at a unit point, as a scalar that carries its gradient."""
    point = torch.as_tensor(box.low) + unit_point * torch.as_tensor(box.width)
    return dict(zip(box.names, point.unbind(), strict=True))


def _standard_errors(cost_and_gradient: CostAndGradient, unit_point: np.ndarray) -> np.ndarray:
    """Return the square roots of the inverse Hessian's diagonal, in units of each range."""
    differences = []
    for shift in HESSIAN_STEP * np.eye(len(unit_point)):
        _, gradient_above = cost_and_gradient(unit_point + shift)
        _, gradient_below = cost_and_gradient(unit_point - shift)
        differences.append(gradient_above - gradient_below)
    hessian = np.array(differences) / (2 * HESSIAN_STEP)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    variances = directions**2 @ (1 / np.maximum(curvatures, MIN_CURVATURE))
    return np.sqrt(variances)


def _wald_bounds(unit_point: np.ndarray, errors: np.ndarray, *, box: Box, level: float) -> Bounds:
    """Normal quantiles of the standard `errors` around a unit point, clipped to the box."""

    def bound(z_score: float) -> np.ndarray:
        return box.from_unit(np.clip(unit_point + z_score * errors, 0, 1))

    two_sided = stats.norm.ppf((1 + level) / 2)
    one_sided = stats.norm.ppf(level)
    return Bounds(
        low=bound(-two_sided),
        high=bound(two_sided),
        at_least=bound(-one_sided),
        at_most=bound(one_sided),
    )
