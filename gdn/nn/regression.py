r"""A linear model of the outcome, to which the network adds.

    offsets = ∑_g gate_g(x) · [1, x] W_g

The first gate is 1, and each other is 1 in one class of a changing category. So an input can act
differently in each class. The offsets are added to the classes' logits and to the reals' locations.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class Regression(nn.Module):
    """Its weights are fitted before the network's, and stay fixed while that trains.

    gates: `(gates - 1,)`, the columns of `x` that are gates.
    weights: `(1 + inputs, gates, classes + reals)`. Any further columns of `x` have no effect.
    deviations: `(reals,)`, the standard deviations of the residuals.
    """

    gates: Tensor
    weights: Tensor
    deviations: Tensor

    def __init__(self, *, gates: Tensor, weights: Tensor, deviations: Tensor) -> None:
        super().__init__()
        self.register_buffer("gates", gates)
        self.register_buffer("weights", weights)
        self.register_buffer("deviations", deviations)

    def forward(self, x: Tensor) -> Tensor:
        weights, is_open = self.weights, F.pad(x[:, self.gates.long()], (1, 0), value=1.0)
        by_gate = torch.addmm(
            weights[0].flatten(), x[:, : len(weights) - 1], weights[1:].flatten(1)
        )
        return torch.bmm(is_open[:, None], by_gate.view(len(x), *weights.shape[1:]))[:, 0]
