"""What every head does: from a context to a distribution over classes and reals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn

CHUNK_DRAWS = 8192
"""Draws made at once: few enough for a processor's cache."""


class Targets(NamedTuple):
    """Class `shares` `(contexts, classes)`, and outcomes as `(contexts, draws, ...)`."""

    shares: Tensor
    classes: Tensor
    reals: Tensor


class Head(nn.Module, ABC):
    """`sizes` counts each token's classes.

    `reals` gives for each real its token, the classes of that token which use it, and the width
    of one integer in its units (0 for a real-valued field).
    """

    uses: Tensor
    quantum: Tensor
    starts: Tensor
    fast = True
    """Whether sampling may take shortcuts that leave the distribution as it is."""

    def __init__(
        self, sizes: Sequence[int], reals: Sequence[tuple[int, list[bool], float]]
    ) -> None:
        super().__init__()
        self.sizes, self.reals, self.classes = list(sizes), len(reals), sum(sizes)
        starts = list(accumulate(sizes, initial=0))[:-1]
        uses = torch.zeros(self.classes, self.reals)
        for i, (token, flags, _) in enumerate(reals):
            uses[starts[token] : starts[token] + len(flags), i] = torch.tensor(flags)
        self.register_buffer("uses", uses, persistent=False)
        self.register_buffer("starts", torch.tensor(starts), persistent=False)
        self.register_buffer("quantum", torch.tensor([r[2] for r in reals]), persistent=False)

    @abstractmethod
    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        """The training loss of each context, `(contexts,)`."""

    @abstractmethod
    def sample(self, context: Tensor, index: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        """Independent classes `(draws, tokens)` and reals `(draws, reals)` for `context[index]`."""

    def log_prob(self, context: Tensor, index: Tensor, classes: Tensor, reals: Tensor) -> Tensor:
        """The exact log-likelihood `(draws,)`, for a head that has one."""
        raise NotImplementedError

    def one_hot(self, classes: Tensor) -> Tensor:
        """All tokens side by side, `(..., classes)`."""
        blank = self.uses.new_zeros(*classes.shape[:-1], self.classes)
        return blank.scatter_(-1, classes + self.starts, 1.0)

    def used(self, classes: Tensor) -> Tensor:
        """1 for each real that these classes use, else 0, as `(..., reals)`."""
        return self.one_hot(classes) @ self.uses

    def log_softmax(self, logits: Tensor) -> Tensor:
        return torch.cat([part.log_softmax(-1) for part in logits.split(self.sizes, -1)], -1)

    def most_likely(self, logits: Tensor) -> Tensor:
        return torch.stack([part.argmax(-1) for part in logits.split(self.sizes, -1)], -1)


def normal(like: Tensor, generator: Generator) -> Tensor:
    return torch.randn(like.shape, generator=generator, device=like.device, dtype=like.dtype)


def uniform(like: Tensor, generator: Generator) -> Tensor:
    return torch.rand(like.shape, generator=generator, device=like.device, dtype=like.dtype)


def draw_class(logits: Tensor, generator: Generator) -> Tensor:
    """One class for each column of `(classes, draws)`, by inverting the distribution function.

    Classes come first, because torch is slow along a short last axis.
    """
    running = (logits - logits.amax(0)).clamp_(min=-80).exp_()
    for k in range(1, len(running)):
        running[k] += running[k - 1]
    point = uniform(running[-1], generator) * running[-1]
    return (running[:-1] <= point).sum(0)


def draw_from_rows(logits: Tensor, index: Tensor, generator: Generator) -> Tensor:
    """One class for each entry of `index`, from that row of `(contexts, classes)`.

    Most agents are in a context with one likely class, so only the others are searched.
    """
    chances, classes = logits.detach().softmax(-1).sort(-1, descending=True)
    top, drawn = chances[:, 0][index], classes[:, 0][index]
    point = uniform(top, generator)
    rest = (point >= top).nonzero()[:, 0]
    rows = index[rest]
    rank = (chances.cumsum(-1)[rows, :-1] <= point[rest, None]).sum(-1)
    drawn[rest] = classes[rows, rank]
    return drawn
