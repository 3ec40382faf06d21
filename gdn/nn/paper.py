r"""The network of Cozzi et al. (2025), appendix A and table 1, as published.

    g_i = MLP(z_i, ⨁_j z_j)
    c_i = MLP(z_i) + MLP(g_i) + MLP(τ)
    β_τ = 1e-4 + (0.02 − 1e-4)(1 − cos(πτ / τ_max)) / 2

The denoiser predicts the noise on one-hot classes and standardised values, and sampling takes
every step. This schedule leaves ᾱ at 0.37, although sampling starts from pure noise.
"""

import math
from collections.abc import Sequence
from functools import partial

import torch
from torch import Generator, Tensor, nn
from torch_geometric.nn import SimpleConv

from gdn.nn.gnn import GraphInput
from gdn.nn.head import Head, Targets, normal, uniform
from gdn.nn.layers import mlp

CONDITION = 256
HIDDEN = (128, 256, 1024, 1024, 256, 128)
_activation = partial(nn.LeakyReLU, 0.1)


class PaperEncoder(nn.Module):
    """The agent's own features beside its graph embedding."""

    def __init__(self, features: int, aggregation: str) -> None:
        super().__init__()
        self.gather = SimpleConv(aggr=aggregation)
        self.net = mlp([2 * features, 32, 64, 128, CONDITION], _activation)
        for weight in (p for p in self.parameters() if p.ndim == 2):
            nn.init.kaiming_uniform_(weight, a=0.1)

    def forward(self, graph: GraphInput) -> Tensor:
        nodes, edges = graph.hops[0]
        heard = self.gather(graph.x, torch.stack([graph.source, graph.target])[:, :edges])
        own = graph.x[:nodes]
        return torch.cat([own, self.net(torch.cat([own, heard[:nodes]], 1))], 1)


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.LayerNorm(inputs), _activation(), nn.Linear(inputs, outputs))
        self.condition = nn.Sequential(_activation(), nn.Linear(CONDITION, outputs))
        self.second = nn.Sequential(_activation(), nn.Linear(outputs, outputs))
        self.skip = nn.Identity() if inputs == outputs else nn.Linear(inputs, outputs)

    def forward(self, h: Tensor, condition: Tensor) -> Tensor:
        return self.skip(h) + self.second(self.first(h) + self.condition(condition))


class PaperHead(Head):
    beta: Tensor
    alpha_bar: Tensor
    clock: Tensor

    def __init__(
        self,
        sizes: Sequence[int],
        reals: Sequence[tuple[int, list[bool], float]],
        features: int,
        tau_max: int,
    ) -> None:
        super().__init__(sizes, reals)
        tau = torch.arange(1, tau_max + 1)
        beta = 1e-4 + (0.02 - 1e-4) * (1 - torch.cos(math.pi * tau / tau_max)) / 2
        angle = tau[:, None] * 1e-4 ** torch.linspace(0, 1, CONDITION // 2)
        self.register_buffer("beta", beta, persistent=False)
        self.register_buffer("alpha_bar", (1 - beta).cumprod(0), persistent=False)
        self.register_buffer("clock", torch.cat([angle.sin(), angle.cos()], 1), persistent=False)
        self.time = mlp([CONDITION] * 3, _activation)
        self.own = mlp([features, *[CONDITION] * 3], _activation)
        self.graph = mlp([CONDITION] * 4, _activation)
        self.enter = nn.Linear(self.classes + self.reals, HIDDEN[0])
        self.blocks = nn.ModuleList(map(_Block, HIDDEN, HIDDEN[1:]))
        self.leave = nn.Sequential(_activation(), nn.Linear(HIDDEN[-1], self.classes + self.reals))
        for weight in (p for p in self.parameters() if p.ndim == 2):
            nn.init.xavier_uniform_(weight)

    def _condition(self, context: Tensor) -> Tensor:
        return self.own(context[:, :-CONDITION]) + self.graph(context[:, -CONDITION:])

    def _noise(self, x: Tensor, condition: Tensor) -> Tensor:
        h = self.enter(x)
        for block in self.blocks:
            h = block(h, condition)
        return self.leave(h)

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        x0 = torch.cat([self.one_hot(targets.classes), targets.reals], -1)
        tau = (uniform(x0[..., 0], generator) * len(self.beta)).long()
        epsilon, alpha_bar = normal(x0, generator), self.alpha_bar[tau, None]
        x = alpha_bar.sqrt() * x0 + (1 - alpha_bar).sqrt() * epsilon
        condition = self._condition(context)[:, None] + self.time(self.clock)[tau]
        return ((self._noise(x, condition) - epsilon) ** 2).mean((1, 2))

    def sample(self, context: Tensor, index: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        condition, times = self._condition(context), self.time(self.clock)
        drawn = []
        for rows in index.split(2048):
            own = condition[rows]
            x = normal(own.new_empty(len(rows), self.classes + self.reals), generator)
            for tau in reversed(range(len(self.beta))):
                beta, alpha_bar = self.beta[tau], self.alpha_bar[tau]
                noise = self._noise(x, own + times[tau])
                x = (x - beta / (1 - alpha_bar).sqrt() * noise) / (1 - beta).sqrt()
                if tau:
                    variance = beta * (1 - self.alpha_bar[tau - 1]) / (1 - alpha_bar)
                    x = x + variance.sqrt() * normal(x, generator)
            drawn.append(x)
        one_hot, reals = torch.cat(drawn).split([self.classes, self.reals], 1)
        return self.most_likely(one_hot), reals
