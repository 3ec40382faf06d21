r"""Embedding an agent's context by message passing.

    m_ij = W_2 σ(U_t h_i + V h_j + E e_ij)          for an edge j → i of type t
    h_i ← h_i + MLP(h_i, ⨁_t ⨁_a a_j(m_ij))         for each aggregation a

The mean expresses "a share of my neighbours", the maximum "any neighbour", the sum "how many".
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch_geometric.nn import MessagePassing

from gdn.nn.layers import mlp


class GraphInput(NamedTuple):
    """A subgraph as tensors; `gdn.data.contexts.Subgraph` describes the parts."""

    x: Tensor
    source: Tensor
    target: Tensor
    type: Tensor
    offset: Tensor
    hops: list[tuple[int, int]]
    state: Tensor
    flat: Tensor


class TypedMessages(MessagePassing):
    """One round of learned messages, aggregated apart for each edge type."""

    def __init__(
        self, width: int, types: int, offsets: int, aggregations: Sequence[str], degree: float
    ) -> None:
        super().__init__(aggr=list(aggregations))
        size = width // 2
        self.types = types
        self.receiver = nn.Linear(width, types * size)
        self.sender = nn.Linear(width, size, bias=False)
        self.edge = mlp([offsets, size, size]) if offsets else None
        self.mix = nn.Linear(size, size)
        self.merge = mlp([width + types * len(aggregations) * size, width, width])
        scale = torch.tensor([1 / degree if name == "sum" else 1.0 for name in aggregations])
        self.register_buffer("scale", scale.repeat_interleave(size), persistent=False)

    def forward(self, h: Tensor, graph: GraphInput, nodes: int, edges: int) -> Tensor:
        """New states of the first `nodes` nodes, from the first `edges` edges."""
        # Each (receiver, type) pair is a node of its own in a bipartite graph.
        slot = graph.target[:edges] * self.types + graph.type[:edges]
        x = (self.sender(h), self.receiver(h[:nodes]).view(nodes * self.types, -1))
        index = torch.stack([graph.source[:edges], slot])
        # propagate_type: (x: tuple[Tensor, Tensor], offset: Tensor)
        heard = self.propagate(index, x=x, offset=graph.offset[:edges]) * self.scale
        return h[:nodes] + self.merge(torch.cat([h[:nodes], heard.view(nodes, -1)], dim=1))

    def message(self, x_i: Tensor, x_j: Tensor, offset: Tensor) -> Tensor:
        pair = x_i + x_j if self.edge is None else x_i + x_j + self.edge(offset)
        return self.mix(F.silu(pair))


class MessageEncoder(nn.Module):
    """Contexts `(targets, width)` from a subgraph. Without edge types, it sees the agent alone."""

    def __init__(
        self,
        features: int,
        width: int,
        layers: int,
        types: int,
        offsets: int,
        aggregations: Sequence[str],
        degree: float,
    ) -> None:
        super().__init__()
        self.embed = mlp([features, width, width])
        self.rounds = nn.ModuleList(
            TypedMessages(width, types, offsets, aggregations, degree)
            for _ in range(layers if types else 0)
        )

    def forward(self, graph: GraphInput) -> Tensor:
        h = self.embed(graph.x)
        for layer, (nodes, edges) in zip(self.rounds, reversed(graph.hops), strict=False):
            h = layer(h, graph, nodes, edges)
        return h


class FlatEncoder(nn.Module):
    """The ablation without a graph: the agent's own state and those of all agents in a row."""

    def __init__(self, features: int, agents: int, width: int) -> None:
        super().__init__()
        self.own = mlp([features, width, width])
        self.everyone = nn.Linear(features * agents, width)
        self.merge = mlp([2 * width, width, width])

    def forward(self, graph: GraphInput) -> Tensor:
        own = self.own(graph.x)
        # Scaled down, or one Adam step on thousands of inputs would swamp the agent's own state.
        everyone = self.everyone(graph.flat / graph.flat.shape[1] ** 0.5)[graph.state]
        return own + self.merge(torch.cat([own, everyone], dim=1))
