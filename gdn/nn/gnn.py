r"""Embedding an agent's context by message passing.

    m_ij = W_2 σ(U_t h_i + V h_j + E e_ij)          for an edge j → i of type t
    h_i ← h_i + MLP(h_i, ⨁_t ⨁_a a_j(m_ij))         for each aggregation a

The mean expresses "a share of my neighbours", the maximum "any neighbour", the sum "how many".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch_geometric.nn import MessagePassing

from gdn.encoding.contexts.graph import Hop, Subgraph
from gdn.nn.layers import mlp
from gdn.nn.pooling import Pooling


@dataclass(frozen=True, kw_only=True)
class EdgeLayout:
    """What a layer needs to know of the graph.

    types: the number of edge types.
    offsets: the number of edge features, which may be 0.
    aggregations: some of "mean", "max" and "sum".
    degree: the mean number of edges into an agent, by which a sum is divided.
    """

    types: int
    offsets: int
    aggregations: Sequence[str]
    degree: float


class TypedMessages(MessagePassing):
    """One layer of the equations above. U is `receiver`, V `sender`, E `edge` and W_2 `mix`."""

    scale: Tensor
    is_sum: Tensor

    def __init__(self, width: int, edges: EdgeLayout) -> None:
        super().__init__(aggr=Pooling(edges.aggregations))
        message_size = width // 2
        self.types = edges.types
        self.receiver = nn.Linear(width, edges.types * message_size)
        self.sender = nn.Linear(width, message_size, bias=False)
        self.edge = mlp([edges.offsets, message_size, message_size]) if edges.offsets else None
        self.mix = nn.Linear(message_size, message_size)
        aggregated_size = edges.types * len(edges.aggregations) * message_size
        self.merge = mlp([width + aggregated_size, width, width])
        is_sum = torch.tensor([name == "sum" for name in edges.aggregations])
        self.register_buffer("is_sum", is_sum.repeat_interleave(message_size), persistent=False)
        scale = torch.where(self.is_sum, 1 / edges.degree, 1.0)
        self.register_buffer("scale", scale, persistent=False)

    def forward(self, h: Tensor, graph: Subgraph[Tensor], hop: Hop) -> Tensor:
        """New states `(hop.nodes, width)` of the first nodes, from the first `hop.edges` edges."""
        nodes, edges = hop
        own = h[:nodes]
        # Each pair of a receiver and an edge type is a node of its own in a bipartite graph, so
        # that the types are aggregated apart.
        inbox = graph.target[:edges] * self.types + graph.type[:edges]
        receivers = self.receiver(own).view(nodes * self.types, -1)
        aggregated = self.scale * self.propagate(
            torch.stack([graph.source[:edges], inbox]),
            x=(self.sender(h), receivers),
            offset=graph.offset[:edges],
        )
        if graph.edge_scale is not None:  # Scale a sum over sampled neighbours up to all of them.
            factor = graph.edge_scale[:nodes, None].repeat_interleave(self.types, 0)
            aggregated = aggregated * torch.where(self.is_sum, factor, 1.0)
        return own + self.merge(torch.cat([own, aggregated.view(nodes, -1)], dim=1))

    def propagate(self, *arguments: Any, **named: Any) -> Tensor:
        """Overridden only so that no code is generated, into a temporary file that would stay."""
        return super().propagate(*arguments, **named)

    def message(self, x_i: Tensor, x_j: Tensor, offset: Tensor) -> Tensor:
        pair = x_i + x_j if self.edge is None else self.edge(offset).add_(x_i).add_(x_j)
        return self.mix(F.silu(pair))


class MessageEncoder(nn.Module):
    """From a subgraph with `features` per node to its targets' embeddings, `(targets, width)`.

    Without edge types it has no layers, and sees the agent alone.
    """

    def __init__(self, *, features: int, width: int, layers: int, edges: EdgeLayout) -> None:
        super().__init__()
        self.embed = mlp([features, width, width])
        self.rounds = nn.ModuleList(
            TypedMessages(width, edges) for _ in range(layers if edges.types else 0)
        )

    def forward(self, graph: Subgraph[Tensor]) -> Tensor:
        h = self.embed(graph.x)
        # Each layer needs one hop less than the one before it.
        for layer, hop in zip(self.rounds, reversed(graph.hops), strict=False):
            h = layer(h, graph, hop)
        return h


class FlatEncoder(nn.Module):
    """The ablation without a graph: the agent's own features and those of all `agents` in a row."""

    def __init__(self, *, features: int, agents: int, width: int) -> None:
        super().__init__()
        self.own = mlp([features, width, width])
        self.everyone = nn.Linear(features * agents, width)
        self.merge = mlp([2 * width, width, width])

    def forward(self, graph: Subgraph[Tensor]) -> Tensor:
        of_agent = self.own(graph.x)
        # Scaled down, or one Adam step on thousands of inputs would swamp the agent's own state.
        of_everyone = self.everyone(graph.flat / graph.flat.shape[1] ** 0.5)[graph.state]
        return of_agent + self.merge(torch.cat([of_agent, of_everyone], dim=1))
