r"""The network of Cozzi et al. (2025), appendix A and table 1.

    g_i = MLP(z_i, ⨁_j z_j)
    c_i = MLP(z_i) + MLP(g_i) + MLP(τ)
    β_τ = 1e-4 + (0.02 − 1e-4)(1 − cos(πτ / τ_max)) / 2

The denoiser predicts the noise on one-hot classes and standardised values, and sampling takes
every step. This schedule leaves ᾱ at 0.37, although sampling starts from pure noise.

It differs from the paper as follows. Each block has an activation before each of its two main
linear layers, where table 1 has none; so has the output layer. And τ is drawn for each agent, where
algorithm 1 draws one for the whole batch.
"""

import math
from functools import partial

import torch
from torch import Generator, Tensor, nn
from torch_geometric.nn import SimpleConv

from gdn.encoding.contexts.graph import Subgraph
from gdn.encoding.outcomes.layout import OutcomeLayout, Rounding
from gdn.nn.devices import batch_size_on
from gdn.nn.head import Draws, Head, Targets
from gdn.nn.layers import mlp
from gdn.nn.sampling import normal, uniform

CONDITION = 256
"""The width of the conditioning vector c."""
HIDDEN = (128, 256, 1024, 1024, 256, 128)
BETA_RANGE = (1e-4, 0.02)
CHUNK_DRAWS = 2048
_activation = partial(nn.LeakyReLU, 0.1)


class PaperEncoder(nn.Module):
    """The agent's own features beside its graph embedding, `(targets, features + CONDITION)`."""

    def __init__(self, *, features: int, aggregation: str) -> None:
        super().__init__()
        self.gather = SimpleConv(aggr=aggregation)
        self.net = mlp([2 * features, 32, 64, 128, CONDITION], _activation)
        for weight in (p for p in self.parameters() if p.ndim == 2):
            nn.init.kaiming_uniform_(weight, a=0.1)

    def forward(self, graph: Subgraph[Tensor]) -> Tensor:
        nodes, edges = graph.hops[0]
        aggregated = self.gather(graph.x, torch.stack([graph.source, graph.target])[:, :edges])
        z = graph.x[:nodes]
        return torch.cat([z, self.net(torch.cat([z, aggregated[:nodes]], 1))], 1)


class _Block(nn.Module):
    """One conditioned residual block of the denoiser."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.LayerNorm(inputs), _activation(), nn.Linear(inputs, outputs))
        self.condition = nn.Sequential(_activation(), nn.Linear(CONDITION, outputs))
        self.second = nn.Sequential(_activation(), nn.Linear(outputs, outputs))
        self.skip = nn.Identity() if inputs == outputs else nn.Linear(inputs, outputs)

    def forward(self, h: Tensor, condition: Tensor) -> Tensor:
        return self.skip(h) + self.second(self.first(h) + self.condition(condition))


class PaperHead(Head):
    """The published denoiser. `features` counts an agent's inputs; `tau_max` the noise levels."""

    beta: Tensor
    alpha_bar: Tensor
    time_features: Tensor

    def __init__(self, layout: OutcomeLayout, *, features: int, tau_max: int) -> None:
        super().__init__(layout)
        tau = torch.arange(1, tau_max + 1)
        low, high = BETA_RANGE
        beta = low + (high - low) * (1 - torch.cos(math.pi * tau / tau_max)) / 2
        angle = tau[:, None] * 1e-4 ** torch.linspace(0, 1, CONDITION // 2)
        self.constant("beta", beta)
        self.constant("alpha_bar", (1 - beta).cumprod(0))
        self.constant("time_features", torch.cat([angle.sin(), angle.cos()], 1))
        self.time = mlp([CONDITION] * 3, _activation)
        self.own = mlp([features, *[CONDITION] * 3], _activation)
        self.graph = mlp([CONDITION] * 4, _activation)
        self.enter = nn.Linear(self.class_count + self.real_count, HIDDEN[0])
        self.blocks = nn.ModuleList(map(_Block, HIDDEN, HIDDEN[1:]))
        self.leave = nn.Sequential(
            _activation(), nn.Linear(HIDDEN[-1], self.class_count + self.real_count)
        )
        for weight in (p for p in self.parameters() if p.ndim == 2):
            nn.init.xavier_uniform_(weight)

    def _condition(self, context: Tensor) -> Tensor:
        return self.own(context[:, :-CONDITION]) + self.graph(context[:, -CONDITION:])

    def _predict_noise(self, x: Tensor, condition: Tensor) -> Tensor:
        h = self.enter(x)
        for block in self.blocks:
            h = block(h, condition)
        return self.leave(h)

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        x0 = torch.cat([self.one_hot(targets.classes), targets.reals], -1)
        tau = (uniform(x0[..., 0], generator) * len(self.beta)).long()
        epsilon, alpha_bar = normal(x0, generator), self.alpha_bar[tau, None]
        x = alpha_bar.sqrt() * x0 + (1 - alpha_bar).sqrt() * epsilon
        condition = self._condition(context)[:, None] + self.time(self.time_features)[tau]
        return ((self._predict_noise(x, condition) - epsilon) ** 2).mean((1, 2))

    def sample(
        self, context: Tensor, index: Tensor, generator: Generator, rounding: Rounding | None = None
    ) -> Draws:
        condition, times = self._condition(context), self.time(self.time_features)
        drawn = []
        for rows in index.split(batch_size_on(index.device, CHUNK_DRAWS)):
            of_rows = condition[rows]
            x = normal(of_rows.new_empty(len(rows), self.class_count + self.real_count), generator)
            for tau in reversed(range(len(self.beta))):
                beta, alpha_bar = self.beta[tau], self.alpha_bar[tau]
                noise = self._predict_noise(x, of_rows + times[tau])
                x = (x - beta / (1 - alpha_bar).sqrt() * noise) / (1 - beta).sqrt()
                if tau:
                    variance = beta * (1 - self.alpha_bar[tau - 1]) / (1 - alpha_bar)
                    x = x + variance.sqrt() * normal(x, generator)
            drawn.append(x)
        one_hot, reals = torch.cat(drawn).split([self.class_count, self.real_count], 1)
        return Draws(classes=self.most_likely(one_hot), reals=reals)
