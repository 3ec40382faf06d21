r"""A one-pass head with an exact likelihood.

    p(z, r | c) = ∏_k p(z_k | z_<k, c) · ∏_d p(r_d | r_<d, z, c)

Each token is a softmax. Each real is a mixture of logistics, integrated over the width of one
integer where the field is an integer (Salimans et al. 2017).
"""

from collections.abc import Sequence

import torch
from torch import Generator, Tensor, nn
from torch.nn import functional as F

from gdn.nn.head import CHUNK_DRAWS, Head, Targets, draw_class, draw_from_rows, uniform
from gdn.nn.layers import mlp

COMPONENTS = 6
MIN_SCALE = 1e-3


class DirectHead(Head):
    def __init__(
        self, sizes: Sequence[int], reals: Sequence[tuple[int, list[bool], float]], width: int
    ) -> None:
        super().__init__(sizes, reals)
        self.tokens = nn.ModuleList(mlp([width, width, size]) for size in sizes)
        self.mixtures = nn.ModuleList(mlp([width, width, 3 * COMPONENTS]) for _ in reals)
        # What has been drawn is added to the context, for all that is drawn after it.
        told = sizes if reals else sizes[:-1]
        self.tell_token = nn.ModuleList(nn.Embedding(size, width) for size in told)
        self.tell_real = nn.ModuleList(mlp([1, width, width]) for _ in reals[1:])
        for table in self.tell_token.parameters():
            nn.init.normal_(table, std=0.3)

    def _mixture(self, d: int, h: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits, location, scale = self.mixtures[d](h).chunk(3, -1)
        return logits, location, F.softplus(2 * scale - 1) + MIN_SCALE

    def _after_first(self, h: Tensor, classes: Tensor, reals: Tensor) -> Tensor:
        """The log-likelihood of everything but the first token."""
        total = h.new_zeros(classes.shape[:-1])
        for k, tell in enumerate(self.tell_token):
            h = h + tell(classes[..., k])
            if k + 1 < len(self.sizes):
                chances = self.tokens[k + 1](h).log_softmax(-1)
                total = total + chances.gather(-1, classes[..., k + 1, None])[..., 0]
        used = self.used(classes)
        for d, quantum in enumerate(self.quantum.tolist()):
            logits, location, scale = self._mixture(d, h)
            z = (reals[..., d, None] - location) / scale
            if quantum:
                half = quantum / 2 / scale
                each = (
                    F.logsigmoid(z + half) + F.logsigmoid(half - z) + (-(-2 * half).expm1()).log()
                )
            else:
                each = F.logsigmoid(z) + F.logsigmoid(-z) - scale.log()
            total = total + used[..., d] * (logits.log_softmax(-1) + each).logsumexp(-1)
            if d + 1 < self.reals:
                h = h + self.tell_real[d]((used * reals)[..., d, None])
        return total

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        first = (targets.shares[:, : self.sizes[0]] * self.tokens[0](context).log_softmax(-1)).sum(
            1
        )
        return -first - self._after_first(context[:, None], targets.classes, targets.reals).mean(1)

    def log_prob(self, context: Tensor, index: Tensor, classes: Tensor, reals: Tensor) -> Tensor:
        first = self.tokens[0](context).log_softmax(-1)[index, classes[:, 0]]
        if not self.tell_token:
            return first
        return first + self._after_first(context[index], classes, reals)

    def sample(self, context: Tensor, index: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        first = draw_from_rows(self.tokens[0](context), index, generator)
        if not self.tell_token:
            return first[:, None], context.new_zeros(len(index), 0)
        chunks = zip(index.split(CHUNK_DRAWS), first.split(CHUNK_DRAWS), strict=True)
        drawn = [self._rest(context[rows], own, generator) for rows, own in chunks]
        return torch.cat([d[0] for d in drawn]), torch.cat([d[1] for d in drawn])

    def _rest(self, h: Tensor, first: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        tokens = [first]
        for k, tell in enumerate(self.tell_token):
            h = h + tell(tokens[k])
            if k + 1 < len(self.sizes):
                tokens.append(draw_class(self.tokens[k + 1](h).detach().T.contiguous(), generator))
        classes = torch.stack(tokens, -1)
        used, reals = self.used(classes), [h[:, :0]]
        for d, quantum in enumerate(self.quantum.tolist()):
            logits, location, scale = self._mixture(d, h)
            part = draw_class(logits.detach().T.contiguous(), generator)[:, None]
            noise = uniform(h[:, :1], generator).logit(1e-7)
            real = (location.gather(1, part) + scale.gather(1, part) * noise) * used[:, d, None]
            # An integer is told as it will be read: the codec keeps integers on this lattice.
            reals.append((real / quantum).round() * quantum if quantum else real)
            if d + 1 < self.reals:
                h = h + self.tell_real[d](reals[-1])
        return classes, torch.cat(reals, 1)
