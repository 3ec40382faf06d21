"""Several fits of one network, which differ in a linear map of its embedding."""

import torch
from torch import Tensor, nn


class Refits(nn.Module):
    """Fit `k` adds `[1, embedding] @ projection @ coefficients[k] @ directions` to an embedding.

    projection: `(1 + width, features)`.
    coefficients: `(fits, features, directions)`.
    directions: `(directions, width)`.
    """

    projection: Tensor
    coefficients: Tensor
    directions: Tensor

    def __init__(self, *, projection: Tensor, coefficients: Tensor, directions: Tensor) -> None:
        super().__init__()
        self.register_buffer("projection", projection)
        self.register_buffer("coefficients", coefficients)
        self.register_buffer("directions", directions)

    def __len__(self) -> int:
        return len(self.coefficients)

    def forward(self, embedding: Tensor, fit: Tensor) -> Tensor:
        """`fit`, `(contexts,)`, says which one each row of the `embedding` is for."""
        features = torch.addmm(self.projection[0], embedding, self.projection[1:])
        shifts = torch.bmm(features[:, None], self.coefficients[fit])[:, 0]
        return torch.addmm(embedding, shifts, self.directions)
