r"""A masked autoregressive flow on a box, trained on expected loss with an entropy bonus.

Minimising E_q[loss] − T·H(q) has the optimum q(θ) ∝ exp(−E[loss | θ] / T). Its gradient is
E_q[(loss + T log q − baseline) ∇ log q], so the simulator need not be differentiable.
"""

from collections.abc import Mapping

import numpy as np
import torch
import zuko
from torch import Tensor
from torch.nn import functional as F

from gdn.config.box import Box
from gdn.config.sections import ScenarioConfig
from gdn.inference.scenarios.distribution import Distribution
from gdn.inference.scenarios.runner import NotANumber, Runner
from gdn.support.progress import bar

BATCH = 64
LEARNING_RATE = 1.5e-3
STRETCH = 1.7
"""The sigmoid of a normal with this deviation is nearly uniform, which is where training starts."""


class Flow(Distribution):
    """θ = low + width · σ(STRETCH · x), with x from the flow."""

    method = "flow"

    def __init__(
        self, box: Box, seed: int = 0, weights: Mapping[str, np.ndarray] | None = None
    ) -> None:
        self.box = box
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            self.net = zuko.flows.MAF(
                len(box.names), transforms=4, hidden_features=(64, 64)
            ).double()
        for transform in self.net.transform.transforms:
            last = transform.hyper[-1] if hasattr(transform, "hyper") else transform
            for weight in last.parameters():
                torch.nn.init.zeros_(weight)
        if weights is not None:
            own = {name: torch.tensor(weights[name]) for name, _ in self.net.named_parameters()}
            self.net.load_state_dict({**self.net.state_dict(), **own})

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().numpy() for name, weight in self.net.named_parameters()}

    @torch.no_grad()
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = torch.as_tensor(rng.standard_normal((count, len(self.box.names))))
        unit = torch.sigmoid(STRETCH * self.net().transform.inv(noise))
        return self.box.from_unit(unit.clamp(1e-9, 1 - 1e-9).numpy())

    def log_prob(self, points: np.ndarray) -> Tensor:
        """The log density on the box, with the sigmoid's Jacobian."""
        logit = torch.as_tensor(self.box.to_unit(points)).logit(1e-12)
        stretch = (
            F.logsigmoid(logit)
            + F.logsigmoid(-logit)
            + torch.as_tensor(STRETCH * self.box.width).log()
        )
        return self.net().log_prob(logit / STRETCH) - stretch.sum(-1)


def search(
    runner: Runner, losses: np.ndarray, plan: ScenarioConfig, rng: np.random.Generator
) -> tuple[Flow, str]:
    """Train until the budget is spent. The uniform pilot's `losses` set the default temperature."""
    low, least = np.quantile(losses, 0.15), losses.min()
    temperature = plan.temperature or float((low - least) / 5 or losses.std() / 20 or 1)
    flow = Flow(runner.box, int(rng.integers(2**31)))
    adam = torch.optim.Adam(flow.net.parameters())
    updates = max(0, plan.budget - runner.spent) // BATCH
    rate = LEARNING_RATE * (
        1 if len(flow.box.names) > 1 else 10
    )  # In one dimension it is only affine.
    for update in bar(range(updates), "training the flow"):
        points = flow.draw(BATCH, rng)
        try:
            loss = torch.as_tensor(runner(points)[0])
        except NotANumber as error:
            return flow, f"Stopped early: {error} The result is the flow after {update} updates."
        log_q = flow.log_prob(points)
        cost = loss + temperature * log_q.detach()
        adam.zero_grad()
        ((cost - cost.mean()) / temperature * log_q).mean().backward()
        # Clipped, since one run with a huge loss would otherwise undo many updates.
        torch.nn.utils.clip_grad_norm_(flow.net.parameters(), 10.0)
        adam.param_groups[0]["lr"] = rate * min(1, 2 * (1 - update / updates))
        adam.step()
    return (
        flow,
        f"The simulation budget is spent. The flow trained at temperature {temperature:.3g}.",
    )
