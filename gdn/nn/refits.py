"""Several fits of one network, which differ in a linear map of its embedding."""

import torch
from torch import Tensor, nn

MAX_LENGTH = 6.0
"""Standardised features are cut to this length, or a new kind of context could be thrown far."""


def features_of(embedding: Tensor, projection: Tensor) -> Tensor:
    return torch.addmm(projection[0], embedding, projection[1:]).renorm(2, 0, MAX_LENGTH)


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
        features = features_of(embedding, self.projection)
        shifts = features.new_empty(len(features), len(self.directions))
        of_fits = fit.argsort().split(fit.bincount(minlength=len(self)).tolist())
        for rows, coefficients in zip(of_fits, self.coefficients, strict=True):
            if len(rows):
                shifts[rows] = features[rows] @ coefficients
        return torch.addmm(embedding, shifts, self.directions)
