r"""Embedding an agent's context by message passing.

    m_ij = W_2 σ(U_t h_i + V h_j + E e_ij)          for an edge j → i of type t
    h_i ← h_i + MLP(h_i, ⨁_t ⨁_a a_j(m_ij))         for each aggregation a

The mean expresses "a share of my neighbours", the maximum "any neighbour", the sum "how many".

This is PyTorch Geometric's `MessagePassing` in plain torch, which loads seconds sooner and trains
faster. A test shows that the two agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from gdn.encoding.contexts.graph import Hop
from gdn.nn.layers import mlp


class GraphInput(NamedTuple):
    """A subgraph as tensors; `gdn.encoding.contexts.graph.Subgraph` describes the parts."""

    x: Tensor
    source: Tensor
    target: Tensor
    type: Tensor
    offset: Tensor
    hops: list[Hop]
    state: Tensor
    flat: Tensor
    thinning: Tensor | None = None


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


class TypedMessages(nn.Module):
    """One round of the equations above. U is `receiver`, V `sender`, E `edge` and W_2 `mix`."""

    scale: Tensor
    is_sum: Tensor

    def __init__(self, width: int, edges: EdgeLayout) -> None:
        super().__init__()
        self.aggregations = list(edges.aggregations)
        message_size = width // 2
        self.types = edges.types
        self.receiver = nn.Linear(width, edges.types * message_size)
        self.sender = nn.Linear(width, message_size, bias=False)
        self.edge = mlp([edges.offsets, message_size, message_size]) if edges.offsets else None
        self.mix = nn.Linear(message_size, message_size)
        heard_size = edges.types * len(edges.aggregations) * message_size
        self.merge = mlp([width + heard_size, width, width])
        is_sum = torch.tensor([name == "sum" for name in edges.aggregations])
        self.register_buffer("is_sum", is_sum.repeat_interleave(message_size), persistent=False)
        scale = torch.where(self.is_sum, 1 / edges.degree, 1.0)
        self.register_buffer("scale", scale, persistent=False)

    def forward(self, h: Tensor, graph: GraphInput, hop: Hop) -> Tensor:
        """New states `(hop.nodes, width)` of the first nodes, from the first `hop.edges` edges."""
        nodes, edges = hop
        # Each pair of a receiver and an edge type is a node of its own in a bipartite graph, so
        # that the types are aggregated apart.
        inbox = graph.target[:edges] * self.types + graph.type[:edges]
        x_i = self.receiver(h[:nodes]).view(nodes * self.types, -1).index_select(0, inbox)
        x_j = self.sender(h).index_select(0, graph.source[:edges])
        messages = self.message(x_i, x_j, graph.offset[:edges])
        heard = aggregate(messages, inbox, nodes * self.types, self.aggregations) * self.scale
        if graph.thinning is not None:  # A sum over a sample of the neighbours stands for all.
            heard = heard * (
                1
                + self.is_sum * (graph.thinning[:nodes, None].repeat_interleave(self.types, 0) - 1)
            )
        return h[:nodes] + self.merge(torch.cat([h[:nodes], heard.view(nodes, -1)], dim=1))

    def message(self, x_i: Tensor, x_j: Tensor, offset: Tensor) -> Tensor:
        pair = x_i + x_j if self.edge is None else self.edge(offset).add_(x_i).add_(x_j)
        return self.mix(F.silu(pair))


def aggregate(messages: Tensor, inbox: Tensor, inboxes: int, kinds: Sequence[str]) -> Tensor:
    """From `(edges, size)` to `(inboxes, kinds * size)`. An empty inbox gives 0."""
    counts = torch.bincount(inbox, minlength=inboxes)
    pooled = {}
    if {"sum", "mean"} & set(kinds):
        pooled["sum"] = messages.new_zeros(inboxes, messages.shape[1]).index_add_(
            0, inbox, messages
        )
        pooled["mean"] = pooled["sum"] / counts.clamp(min=1)[:, None]
    if "max" in kinds and messages.requires_grad and messages.device.type == "cpu":
        # This kernel notes where each maximum was, so its gradient is several times as fast.
        first_edges = counts.cumsum(0) - counts
        pooled["max"] = F.embedding_bag(
            inbox.argsort(stable=True), messages, first_edges, mode="max"
        )
    elif "max" in kinds:
        empty, index = (
            messages.new_zeros(inboxes, messages.shape[1]),
            inbox[:, None].expand_as(messages),
        )
        pooled["max"] = empty.scatter_reduce(0, index, messages, "amax", include_self=False)
    return torch.cat([pooled[kind] for kind in kinds], dim=1)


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

    def forward(self, graph: GraphInput) -> Tensor:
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

    def forward(self, graph: GraphInput) -> Tensor:
        of_agent = self.own(graph.x)
        # Scaled down, or one Adam step on thousands of inputs would swamp the agent's own state.
        of_everyone = self.everyone(graph.flat / graph.flat.shape[1] ** 0.5)[graph.state]
        return of_agent + self.merge(torch.cat([of_agent, of_everyone], dim=1))
