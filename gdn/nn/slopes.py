"""A run's parameters as slopes: what they change is a sum of a low polynomial in each."""

from typing import Any

import torch
from torch import Tensor, nn

Array = Any
"""A NumPy array or a torch tensor."""


def polynomials(values: Array, low: float, high: float) -> list[Array]:
    """Legendre's of the degrees 1 to 3, for a parameter's `values` and its range.

    A parameter that cannot be negative, such as a rate, mostly matters more near 0. So its square
    root is taken first.
    """
    if low >= 0:
        offset = high / 50  # Keeps the gradient finite at 0.
        values = (values.clip(0) + offset) ** 0.5
        low, high = (low + offset) ** 0.5, (high + offset) ** 0.5
    scaled = (2 * values - low - high) / ((high - low) or 1)
    return [scaled, 1.5 * scaled**2 - 0.5, 2.5 * scaled**3 - 1.5 * scaled]


class EmbeddingSlopes(nn.Module):
    """Shifts the embedding that an encoder gives at the mean parameters, for a run's own.

    columns: `(parameters,)`, where they are among the encoder's inputs. They are standardised.
    scales: `(parameters, 4)`, each one's mean and spread, and the two ends of its range.
    weights: `(terms, 1 + width, directions)`. The first term is 1, and the `polynomials` of each
        parameter follow. A term's slope is linear in the embedding, with the first row as its bias.
    directions: `(directions, width)`, along which the embedding is shifted.
    """

    columns: Tensor
    scales: Tensor
    weights: Tensor
    directions: Tensor

    def __init__(self, **tensors: Tensor) -> None:
        super().__init__()
        for name in ("columns", "scales", "weights", "directions"):
            self.register_buffer(name, tensors[name])

    def forward(self, embedding: Tensor, parameters: Tensor) -> Tensor:
        """`parameters` is `(contexts, parameters)`, as they are in the `columns`."""
        terms = terms_of_inputs(parameters, self.scales)
        slopes = self.weights[:, 0] + torch.einsum("cw,twd->ctd", embedding, self.weights[:, 1:])
        return embedding + (terms[:, :, None] * slopes).sum(dim=1) @ self.directions


def terms_of_inputs(inputs: Tensor, scales: Tensor) -> Tensor:
    """`(rows, terms)` for standardised `inputs`, `(rows, parameters)`; see `EmbeddingSlopes`."""
    terms = [inputs.new_ones(len(inputs))]
    for column, (mean, spread, low, high) in zip(inputs.T, scales.tolist(), strict=True):
        terms += polynomials(mean + spread * column, low, high)
    return torch.stack(terms, dim=1)
