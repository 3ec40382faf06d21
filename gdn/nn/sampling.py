"""Random draws on the device of their inputs, from an explicit generator."""

from itertools import pairwise

import torch
from torch import Generator, Tensor

MIN_LOG_ODDS = -80
"""Below this, `exp` gives denormal numbers, which are slow."""


def normal(like: Tensor, generator: Generator) -> Tensor:
    return torch.randn(like.shape, generator=generator, device=like.device, dtype=like.dtype)


def uniform(like: Tensor, generator: Generator) -> Tensor:
    return torch.rand(like.shape, generator=generator, device=like.device, dtype=like.dtype)


def draw_class(logits: Tensor, generator: Generator) -> Tensor:
    """One class for each column of logits `(classes, draws)`, by inverse transform sampling.

    Classes come first, because torch is slow along a short last axis.
    """
    cumulative = (logits - logits.amax(0)).clamp_(min=MIN_LOG_ODDS).exp_()
    for earlier, later in pairwise(cumulative.unbind()):
        later += earlier
    point = uniform(cumulative[-1], generator) * cumulative[-1]
    return (cumulative[:-1] <= point).sum(0)


def draw_from_rows(logits: Tensor, index: Tensor, generator: Generator) -> Tensor:
    """One class for each entry of `index`, from that row of `(contexts, classes)`.

    Most draws give their context's likeliest class, so only the others are searched for.
    """
    chances, classes = logits.detach().softmax(-1).sort(-1, descending=True)
    top_chance = chances[:, 0][index]
    drawn = classes[:, 0][index]
    point = uniform(top_chance, generator)
    others = (point >= top_chance).nonzero()[:, 0]
    rows = index[others]
    rank = (chances.cumsum(-1)[rows, :-1] <= point[others, None]).sum(-1)
    drawn[others] = classes[rows, rank]
    return drawn
