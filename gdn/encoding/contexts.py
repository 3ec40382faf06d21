"""An agent's context is all that the network sees of it: its features and its neighbourhood.

Agents with the same context get the same embedding, so it is computed once. Contexts are told
apart by colour refinement (Weisfeiler-Leman) with 64-bit hashes: after as many rounds as the
network has layers, equal colours mean equal inputs. The network then runs on the quotient graph.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from abms.graphs.graph import Edges, Graph
from abms.graphs.neighbours import ranges
from abms.population import Population
from gdn.config.sections import ModelConfig
from gdn.encoding.features import Features, offsets

CHUNK_SIZE = 2_000_000
"""Agents plus edges that are handled at once."""


class Subgraph(NamedTuple):
    """What a network needs to embed its first `hops[0][0]` nodes.

    `hops[k]` counts the nodes within k hops of those, and the edges into them; both come first.
    With flat input, `flat[state]` is the whole population that a node belongs to.
    """

    nodes: np.ndarray
    x: np.ndarray
    source: np.ndarray
    target: np.ndarray
    type: np.ndarray
    offset: np.ndarray
    hops: list[tuple[int, int]]
    state: np.ndarray
    flat: np.ndarray


@dataclass(frozen=True)
class Contexts:
    """A graph with one node per context. Edges `start[i]:start[i + 1]` lead into node `i`."""

    x: np.ndarray
    start: np.ndarray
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
        return np.diff(self.start)

    def _edges_into(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        degree = self.start[nodes + 1] - self.start[nodes]
        return ranges(self.start[nodes], degree), degree

    def subgraph(self, targets: np.ndarray, layers: int) -> Subgraph:
        """The `layers`-hop neighbourhood of distinct `targets`, at a cost set by its own size."""
        nodes, hops = targets, []
        for _ in range(layers):
            edges, degree = self._edges_into(nodes)
            hops.append((len(nodes), len(edges)))
            local, grown = pd.factorize(np.concatenate([nodes, self.source[edges]]))
            source, target = local[len(nodes) :], np.repeat(np.arange(len(nodes)), degree)
            nodes = grown
        state, states = pd.factorize(self.state[nodes])
        parts = (source, target, self.type[edges].astype(np.int64), self.offset[edges], hops)
        return Subgraph(nodes, self.x[nodes], *parts, state, self.flat[states])

    def chunks(self, budget: int = 100_000) -> list[np.ndarray]:
        """All nodes, in runs with at most about `budget` nodes and edges each."""
        cost = self.start[1:] + np.arange(len(self))
        return np.split(np.arange(len(self)), np.flatnonzero(np.diff(cost // budget)) + 1)

    def merged(self) -> tuple["Contexts", np.ndarray]:
        """The graph with one node per colour, and each old node's new number."""
        index, first = _classes(self.colour)
        edges, degree = self._edges_into(first)
        kept = (index[self.source[edges]], self.type[edges], self.offset[edges], self.colour[first])
        start = np.r_[0, np.cumsum(degree)]
        return Contexts(self.x[first], start, *kept, self.state[first], self.flat), index


def join(parts: Sequence[Contexts]) -> Contexts:
    """Several graphs as one, their nodes numbered in order."""
    nodes = np.cumsum([0, *map(len, parts)])
    states = np.cumsum([0, *(len(p.flat) for p in parts)])
    return Contexts(
        np.concatenate([p.x for p in parts]),
        np.r_[0, np.cumsum(np.concatenate([p.degree for p in parts]))],
        np.concatenate([p.source + n for p, n in zip(parts, nodes, strict=False)]),
        np.concatenate([p.type for p in parts]),
        np.concatenate([p.offset for p in parts]),
        np.concatenate([p.colour for p in parts]),
        np.concatenate([p.state + n for p, n in zip(parts, states, strict=False)]),
        np.concatenate([p.flat for p in parts]),
    )


@dataclass(frozen=True)
class Situation:
    """A population as the network sees it.

    index: `(runs * agents,)`, each agent's context.
    anchor: `(runs * agents,)`, the agent it takes its bearings from, else itself; None if the
        graph has no anchor edges.
    """

    contexts: Contexts
    index: np.ndarray
    anchor: np.ndarray | None


def situation_of(
    population: Population, features: Features, graph: Graph, model: ModelConfig, merge: bool = True
) -> Situation:
    """Build the graph and find each agent's context. Without `merge`, each agent has its own."""
    schema, cells = features.schema, population.runs * population.agents
    flat = model.graph == "flat"
    edges = graph.edges(schema, population)
    anchor = anchors(graph, edges, cells)
    if flat:
        edges = Graph().edges(schema, population)
    offset = np.zeros((len(edges.source), offset_size(features, graph)), np.float32)
    if offset.size:
        shown = np.isin(edges.type, graph.offset_types)
        seen = offsets(schema, population, edges.source[shown], edges.target[shown])
        offset[shown, :-1] = seen / features.reach
        offset[:, -1] = np.linalg.norm(offset[:, :-1], axis=1)
    if merge:
        colour = _own_colour(population, features, flat)
        for _ in range(model.layers):
            colour = _refine(colour, *edges, offset.view(np.uint32))
        index, first = _classes(colour)
    else:
        index = first = np.arange(cells)
        colour = np.zeros(cells, np.uint64)
    start, order = _sort_edges(edges.target, index, first)
    if flat:
        everyone = features.encode(population, np.arange(cells)).reshape(population.runs, -1)
        state = first // population.agents
    else:
        everyone, state = np.zeros((1, 0), np.float32), np.zeros(len(first), np.int32)
    kept = (index[edges.source[order]], edges.type[order], offset[order], colour[first])
    contexts = Contexts(features.encode(population, first), start, *kept, state, everyone)
    return Situation(contexts, index, anchor)


def anchors(graph: Graph, edges: Edges, cells: int) -> np.ndarray | None:
    anchor = None
    for kind in graph.anchor_types:
        anchor = np.arange(cells) if anchor is None else anchor
        anchor[edges.target[edges.type == kind]] = edges.source[edges.type == kind]
    return anchor


def offset_size(features: Features, graph: Graph) -> int:
    """The number of edge features: an offset per axis and the distance, or none."""
    return len(features.schema.axes) + 1 if graph.offset_types else 0


def run_chunks(runs: int, agents: int, degree: float) -> list[slice]:
    """Groups of runs that are small enough to handle at once."""
    size = max(1, int(CHUNK_SIZE / (agents * (1 + degree))))
    size = -(-runs // -(-runs // size))
    return [slice(first, min(first + size, runs)) for first in range(0, runs, size)]


def _classes(colour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's class, and the first node of each class."""
    index, distinct = pd.factorize(colour)
    first = np.empty(len(distinct), np.int64)
    first[index[::-1]] = np.arange(len(index))[::-1]
    return index, first


def _own_colour(population: Population, features: Features, by_state: bool) -> np.ndarray:
    colour = np.ones((population.runs, population.agents), np.uint64)
    of_run = np.ones(population.runs, np.uint64)
    for field in features.schema.fields:
        values = population[field.name]
        if not features.hides(field):
            _absorb(colour.ravel(), values.ravel().astype(float).view(np.uint64))
        elif field.optional:
            _absorb(colour.ravel(), field.absent(values).ravel().astype(np.uint64))
    for name in features.parameters:
        given = population.parameters.get(name, np.zeros(population.runs))
        _absorb(of_run, given.astype(float).view(np.uint64))
    if by_state:
        with np.errstate(over="ignore"):
            _absorb(
                of_run, (colour * np.arange(1, 2 * population.agents, 2, dtype=np.uint64)).sum(1)
            )
    if by_state or features.parameters:
        _absorb(colour.ravel(), np.repeat(of_run, population.agents))
    return colour.ravel()


@numba.njit(cache=True, inline="always")
def _mix(h: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    h = (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return h ^ (h >> np.uint64(31))


@numba.njit(cache=True)
def _absorb(colour: np.ndarray, bits: np.ndarray) -> None:
    for i in range(len(colour)):
        colour[i] = _mix(_mix(colour[i]) + bits[i])


@numba.njit(cache=True)
def _refine(
    colour: np.ndarray, source: np.ndarray, target: np.ndarray, kind: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """A colour from each node's own and the multiset of its incoming edges."""
    refined = np.empty_like(colour)
    for i in range(len(colour)):
        refined[i] = _mix(colour[i])
    for e in range(len(source)):
        h = _mix(colour[source[e]] + np.uint64(kind[e] + 1))
        for k in range(offset.shape[1]):
            h = _mix(h + np.uint64(offset[e, k]))
        refined[target[e]] += h
    return refined


@numba.njit(cache=True)
def _sort_edges(
    target: np.ndarray, index: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort, by class, of the edges into the first node of each class."""
    start = np.zeros(len(first) + 1, np.int64)
    for t in target:
        start[index[t] + 1] += first[index[t]] == t
    start = np.cumsum(start)
    order, free = np.empty(start[-1], np.int64), start[:-1].copy()
    for e, t in enumerate(target):
        if first[index[t]] == t:
            order[free[index[t]]] = e
            free[index[t]] += 1
    return start, order
