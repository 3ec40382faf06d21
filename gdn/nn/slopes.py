"""A run's parameters as slopes: what they change is a sum of a low polynomial in each."""

from typing import Any

import torch
from torch import Tensor, nn

Array = Any
"""A NumPy array or a torch tensor."""


def polynomials(scaled: Array) -> list[Array]:
    """Legendre's of the degrees 1 to 3. Each has the mean 0 for values from -1 to 1."""
    return [scaled, 1.5 * scaled**2 - 0.5, 2.5 * scaled**3 - 1.5 * scaled]


class EmbeddingSlopes(nn.Module):
    """Shifts the embedding that an encoder gives at the mean parameters, for a run's own.

    columns: `(parameters,)`, where they are among the encoder's inputs. Their mean there is 0.
    low, high: the ends of their ranges, in the units of those inputs.
    weights: `(terms, 1 + width, directions)`. The first term is 1, and the `polynomials` of each
        parameter follow. A term's slope is linear in the embedding, with the first row as its bias.
    directions: `(directions, width)`, along which the embedding is shifted.
    """

    columns: Tensor
    low: Tensor
    high: Tensor
    weights: Tensor
    directions: Tensor

    def __init__(self, **tensors: Tensor) -> None:
        super().__init__()
        for name in ("columns", "low", "high", "weights", "directions"):
            self.register_buffer(name, tensors[name])

    def forward(self, embedding: Tensor, parameters: Tensor) -> Tensor:
        """`parameters` is `(contexts, parameters)`, as they are in the `columns`."""
        terms = terms_within(parameters, self.low, self.high)
        slopes = self.weights[:, 0] + torch.einsum("cw,twd->ctd", embedding, self.weights[:, 1:])
        return embedding + (terms[:, :, None] * slopes).sum(dim=1) @ self.directions


def terms_within(parameters: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """`(rows, terms)` for `parameters`, `(rows, parameters)`, that have these ranges."""
    scaled = (2 * parameters - low - high) / (high - low)
    of_each = torch.stack(polynomials(scaled), dim=2).flatten(1)
    return torch.cat([of_each.new_ones(len(of_each), 1), of_each], dim=1)
