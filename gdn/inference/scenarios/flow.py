r"""A masked autoregressive flow on a box, trained on expected loss with an entropy bonus.

Minimising E_q[loss] − T·H(q) has the optimum q(θ) ∝ exp(−E[loss | θ] / T). Its gradient is
E_q[(loss + T log q − baseline) ∇ log q] (REINFORCE), so the simulator need not be differentiable.
"""

from collections.abc import Mapping

import numpy as np
import torch
import zuko
from torch import Tensor
from torch.nn import functional as F

from abms.errors import NotANumber
from gdn.config.box import Box
from gdn.config.sections import ScenarioConfig
from gdn.inference.scenarios.distribution import Distribution
from gdn.inference.scenarios.runner import Runner, ScoredRuns
from gdn.nn.devices import seeded_weights
from gdn.support.progress import bar

RUNS_PER_UPDATE = 64
LEARNING_RATE = 1.5e-3
ONE_PARAMETER_SPEEDUP = 10
"""A flow over one parameter is only affine, and takes a learning rate this many times as high."""
MAX_GRADIENT_NORM = 10.0
"""Without clipping, one run with a huge loss would undo many updates."""
LOGIT_SCALE = 1.7
"""The sigmoid of a normal with this deviation is nearly uniform, which is where training starts."""
EDGE_MARGIN = 1e-9
"""Draws stay this share of a range away from its ends, where the logit is infinite."""


class Flow(Distribution):
    """θ = low + width · σ(LOGIT_SCALE · x), with x from the flow.

    box: the ranges of θ.
    seed: the seed of the network's initial weights.
    weights: what `arrays` gave, to rebuild a trained flow. Without them, x is standard normal.
    """

    method = "flow"

    def __init__(
        self, box: Box, seed: int = 0, weights: Mapping[str, np.ndarray] | None = None
    ) -> None:
        self.box = box
        self.net = _identity_flow(len(box.names), seed)
        if weights is not None:
            trained = {name: torch.tensor(weights[name]) for name, _ in self.net.named_parameters()}
            self.net.load_state_dict({**self.net.state_dict(), **trained})

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().numpy() for name, weight in self.net.named_parameters()}

    @torch.no_grad()
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = torch.as_tensor(rng.standard_normal((count, len(self.box.names))))
        unit = torch.sigmoid(LOGIT_SCALE * self.net().transform.inv(noise))
        return self.box.from_unit(unit.clamp(EDGE_MARGIN, 1 - EDGE_MARGIN).numpy())

    def log_prob(self, points: np.ndarray) -> Tensor:
        """The log density on the box at `(points, parameters)`, `(points,)`."""
        logit = torch.as_tensor(self.box.to_unit(points)).logit(eps=1e-12)
        log_scale = torch.as_tensor(LOGIT_SCALE * self.box.width).log()
        log_jacobian = F.logsigmoid(logit) + F.logsigmoid(-logit) + log_scale  # log dθ/dx
        return self.net().log_prob(logit / LOGIT_SCALE) - log_jacobian.sum(-1)


def _identity_flow(dimensions: int, seed: int) -> zuko.flows.MAF:
    """A flow whose transforms all start as the identity. Torch's global seed is left as it was."""
    with seeded_weights(seed):
        net = zuko.flows.MAF(dimensions, transforms=4, hidden_features=(64, 64)).double()
    for transform in net.transform.transforms:
        # In one dimension, zuko holds the shift and scale directly, with no network to give them.
        output_layer = transform.hyper[-1] if dimensions > 1 else transform
        for weight in output_layer.parameters():
            torch.nn.init.zeros_(weight)
    return net


def search(
    runner: Runner, pilot: ScoredRuns, options: ScenarioConfig, rng: np.random.Generator
) -> tuple[Flow, str]:
    """Train until the budget is spent. Returns the flow and why training ended."""
    temperature = options.temperature or _default_temperature(pilot.finite_losses)
    flow = Flow(runner.box, seed=int(rng.integers(2**31)))
    adam = torch.optim.Adam(flow.net.parameters())
    peak_rate = LEARNING_RATE
    if len(flow.box.names) == 1:
        peak_rate *= ONE_PARAMETER_SPEEDUP
    updates = max(0, options.budget - runner.runs_used) // RUNS_PER_UPDATE
    for update in bar(range(updates), "searching"):
        points = flow.draw(RUNS_PER_UPDATE, rng)
        try:
            losses = torch.as_tensor(runner.losses_at(points))
        except NotANumber as error:
            return flow, f"Stopped early: {error} The result is the flow after {update} updates."
        adam.zero_grad()
        _objective(flow.log_prob(points), losses, temperature).backward()
        torch.nn.utils.clip_grad_norm_(flow.net.parameters(), MAX_GRADIENT_NORM)
        # The rate holds for the first half of training, and then falls linearly to zero.
        adam.param_groups[0]["lr"] = peak_rate * min(1, 2 * (1 - update / updates))
        adam.step()
    ending = f"The simulation budget is spent. The flow trained at temperature {temperature:.3g}."
    return flow, ending


def _default_temperature(uniform_losses: np.ndarray) -> float:
    """Return a fifth of the range of the best 15% of losses, with fallbacks if that is 0."""
    range_of_best = np.quantile(uniform_losses, 0.15) - uniform_losses.min()
    return float(range_of_best / 5 or uniform_losses.std() / 20 or 1)


def _objective(log_q: Tensor, losses: Tensor, temperature: float) -> Tensor:
    """Return a loss with the REINFORCE gradient above, divided by T. Inputs are `(runs,)`."""
    cost = losses + temperature * log_q.detach()
    baseline = cost.mean()
    return ((cost - baseline) / temperature * log_q).mean()
