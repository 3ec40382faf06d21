"""The noise schedule of the diffusion head, and the denoising steps that sampling visits."""

import math

import torch
from torch import Tensor

TAU_POWER = 1.5
"""Training and sampling visit τ = τ_max · u^TAU_POWER for uniform u, which favours small τ."""


def cosine_schedule(tau_max: int) -> Tensor:
    """ᾱ for τ = 0..τ_max.

    >>> cosine_schedule(2).tolist()
    [1.0, 0.5, 0.0]
    """
    angle = torch.linspace(0, math.pi, tau_max + 1, dtype=torch.double)
    return ((1 + torch.cos(angle)) / 2).float()


def strided_steps(tau_max: int, steps: int) -> list[int]:
    """The τ that sampling visits: closer together near 0, where the fine detail is made.

    >>> strided_steps(100, 5), strided_steps(3, 3)
    ([100, 72, 47, 26, 9, 0], [3, 2, 1, 0])
    """
    return [k + round((tau_max - steps) * (k / steps) ** TAU_POWER) for k in range(steps, -1, -1)]
