"""A mixture of logistics, the distribution of one real number."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.nn import functional as F

from gdn.nn.sampling import draw_class, uniform

DEVIATION_PER_SCALE = torch.pi / 3**0.5
"""The standard deviation of a logistic whose scale is 1."""


class Mixture(NamedTuple):
    """Each array is `(..., components)`."""

    logits: Tensor
    location: Tensor
    scale: Tensor

    def log_prob(self, value: Tensor, width: Tensor | None) -> Tensor:
        """The log-density at `value`, `(..., 1)`, or the log-mass on an integer of this `width`."""
        z = (value - self.location) / self.scale
        if width is None:
            of_components = F.logsigmoid(z) + F.logsigmoid(-z) - self.scale.log()
        else:
            # log(σ(z + half) − σ(z − half)), in a form that keeps its precision in the tails.
            half = width / 2 / self.scale
            of_components = (
                F.logsigmoid(z + half) + F.logsigmoid(half - z) + (-(-2 * half).expm1()).log()
            )
        return (self.logits.log_softmax(-1) + of_components).logsumexp(-1)

    def sample(self, generator: Generator) -> Tensor:
        """`(draws, 1)`, for arrays `(draws, components)`."""
        component = draw_class(self.logits.detach().T.contiguous(), generator)[:, None]
        noise = uniform(self.logits[:, :1], generator).logit(1e-7)
        return self.location.gather(1, component) + self.scale.gather(1, component) * noise
