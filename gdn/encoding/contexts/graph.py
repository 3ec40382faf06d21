"""An agent's context is all that the network sees of it: its features and its neighbourhood.

Agents with the same context get the same embedding, so the network runs on a smaller graph that
has one node for each context.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from abms.graphs.neighbours import ranges
from gdn.encoding.contexts.colours import colour_classes

Array = TypeVar("Array")


class Hop(NamedTuple):
    """How many nodes lie within some hops of a subgraph's targets, and the edges into them."""

    nodes: int
    edges: int


@dataclass(frozen=True, kw_only=True)
class Subgraph(Generic[Array]):
    """What a network needs to embed some target nodes, as NumPy arrays or as tensors.

    nodes: `(nodes,)`, each node's number in the whole graph. The targets come first, then the
        nodes one hop away, and so on. Edges are in the same order.
    x: `(nodes, features)`.
    source, target, type: `(edges,)`, with nodes numbered within the subgraph.
    offset: `(edges, edge features)`.
    hops: the sizes for 0 hops (the targets), 1 hop, and so on; one entry for each layer.
    state, flat: for flat input, `flat[state[node]]` holds the features of the node's whole
        population.
    edge_scale: `(nodes with edges,)`, each node's edges per sampled edge; None without sampling.
    """

    nodes: Array
    x: Array
    source: Array
    target: Array
    type: Array
    offset: Array
    hops: list[Hop]
    state: Array
    flat: Array
    edge_scale: Array | None = None


class NeighbourSampling(NamedTuple):
    """Keep `max_edges` of a node's edges, by systematic sampling from a `phase` in [0, 1)."""

    max_edges: int
    phase: float


@dataclass(frozen=True, kw_only=True)
class Contexts:
    """A graph with one node for each context, its edges sorted by target.

    first_edge: `(nodes + 1,)`; the edges `first_edge[i]:first_edge[i + 1]` lead into node `i`.
    colour: `(nodes,)`, equal for nodes that are the same context.
    The other arrays are those of `Subgraph`.
    """

    x: np.ndarray
    first_edge: np.ndarray
    source: np.ndarray
    type: np.ndarray
    offset: np.ndarray
    colour: np.ndarray
    state: np.ndarray
    flat: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    @property
    def degree(self) -> np.ndarray:
        return np.diff(self.first_edge)

    def _edges_into(
        self, nodes: np.ndarray, sampling: NeighbourSampling | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The edges into these nodes, and how many each node has."""
        degree = self.first_edge[nodes + 1] - self.first_edge[nodes]
        if sampling is None:
            return ranges(self.first_edge[nodes], degree), degree
        kept = np.minimum(degree, sampling.max_edges)
        places = ranges(np.zeros_like(kept), kept) + sampling.phase
        strides = np.repeat(degree / np.maximum(kept, 1), kept)
        return np.repeat(self.first_edge[nodes], kept) + (places * strides).astype(int), kept

    def subgraph(
        self, targets: np.ndarray, layers: int, sampling: NeighbourSampling | None = None
    ) -> Subgraph[np.ndarray]:
        """The `layers`-hop neighbourhood of distinct `targets`, at a cost set by its own size."""
        nodes, hops, edge_scale = targets, [], None
        for _ in range(layers):
            edges, degree = self._edges_into(nodes, sampling)
            if sampling is not None:
                full_degree = self.first_edge[nodes + 1] - self.first_edge[nodes]
                edge_scale = (full_degree / np.maximum(degree, 1)).astype(np.float32)
            hops.append(Hop(nodes=len(nodes), edges=len(edges)))
            local_number, one_hop_more = pd.factorize(np.concatenate([nodes, self.source[edges]]))
            source = local_number[len(nodes) :]
            target = np.repeat(np.arange(len(nodes)), degree)
            nodes = one_hop_more
        local_state, states = np.zeros(len(nodes), int), np.zeros(1, int)
        if self.flat.size:
            local_state, states = pd.factorize(self.state[nodes])
        return Subgraph(
            nodes=nodes,
            x=self.x.take(nodes, axis=0),
            source=source,
            target=target,
            type=self.type[edges].astype(np.int64),
            offset=self.offset.take(edges, axis=0),
            hops=hops,
            state=local_state,
            flat=self.flat[states],
            edge_scale=edge_scale,
        )

    def chunks(self, size: int) -> list[np.ndarray]:
        """All nodes, in chunks of about `size` nodes plus edges."""
        nodes = np.arange(len(self))
        cost_so_far = self.first_edge[1:] + nodes
        return np.split(nodes, np.flatnonzero(np.diff(cost_so_far // size)) + 1)

    def merged(self) -> tuple["Contexts", np.ndarray]:
        """The graph with one node for each colour, and each old node's new number."""
        new_number, kept = colour_classes(self.colour)
        edges, degree = self._edges_into(kept)
        contexts = Contexts(
            x=self.x[kept],
            first_edge=np.r_[0, np.cumsum(degree)],
            source=new_number[self.source[edges]],
            type=self.type[edges],
            offset=self.offset[edges],
            colour=self.colour[kept],
            state=self.state[kept],
            flat=self.flat,
        )
        return contexts, new_number


def join(graphs: Sequence[Contexts]) -> Contexts:
    """Several graphs as one, their nodes numbered in order."""
    first_node = np.cumsum([0, *map(len, graphs)])
    first_state = np.cumsum([0, *(len(graph.flat) for graph in graphs)])
    return Contexts(
        x=np.concatenate([graph.x for graph in graphs]),
        first_edge=np.r_[0, np.cumsum(np.concatenate([graph.degree for graph in graphs]))],
        source=np.concatenate([graph.source + first_node[i] for i, graph in enumerate(graphs)]),
        type=np.concatenate([graph.type for graph in graphs]),
        offset=np.concatenate([graph.offset for graph in graphs]),
        colour=np.concatenate([graph.colour for graph in graphs]),
        state=np.concatenate([graph.state + first_state[i] for i, graph in enumerate(graphs)]),
        flat=np.concatenate([graph.flat for graph in graphs]),
    )
