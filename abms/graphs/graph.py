"""Who influences whom, as rules of the state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from abms.errors import require
from abms.graphs.rules import (
    AllPairsRule,
    EdgeFunction,
    EveryoneRule,
    FunctionRule,
    GridRule,
    GroupRule,
    LinksRule,
    NearestRule,
    NetworkRule,
    RadiusRule,
    Rule,
    as_pairs,
)
from abms.population import Population
from abms.schema import Schema

MAX_SAMPLED_NEIGHBOURS = 256
"""A surrogate gets messages from all members of a group up to this size, and else from a sample."""
MIN_SAMPLED_NEIGHBOURS = 8
"""The sample shrinks as the group grows, to bound the number of edges, but not below this size."""
R = TypeVar("R", bound=Rule)


class Edges(NamedTuple):
    """Directed edges; agent `i` of run `r` is numbered `r * agents + i`."""

    source: np.ndarray
    target: np.ndarray
    type: np.ndarray


@dataclass(frozen=True, eq=False)
class Graph:
    """Rules that give edges from the agents who influence to the agents influenced.

    Add graphs to get several types of edge; `Graph()` has none. With `offsets`, an edge tells
    the surrogate where the neighbour is. On an `anchor` edge, an agent without a position is
    placed relative to the source, as a newborn is placed next to its parent.

    >>> len((Graph.grid() + Graph.group("household")).rules)
    2
    """

    rules: tuple[Rule, ...] = ()

    def __add__(self, other: "Graph") -> "Graph":
        return Graph(self.rules + other.rules)

    @classmethod
    def grid(cls, reach: int = 1, *, diagonal: bool = True, offsets: bool = True) -> "Graph":
        """Agents in the same cell or up to `reach` away: Moore, or else von Neumann."""
        require(0 <= reach <= 100, "A grid graph's reach is between 0 and 100.")
        return cls((GridRule(reach=reach, diagonal=diagonal, offsets=offsets),))

    @classmethod
    def radius(cls, radius: float, *, offsets: bool = True) -> "Graph":
        """Agents at most `radius` away."""
        require(radius > 0, "A graph's radius must be positive.")
        return cls((RadiusRule(radius=float(radius), offsets=offsets),))

    @classmethod
    def nearest(cls, k: int, *, offsets: bool = True) -> "Graph":
        """The `k` nearest agents."""
        require(k >= 1, "A nearest-neighbour graph needs k of at least 1.")
        return cls((NearestRule(k=int(k), offsets=offsets),))

    @classmethod
    def group(cls, field: str) -> "Graph":
        """Agents with the same value of `field`."""
        return cls((GroupRule(field=field),))

    @classmethod
    def everyone(cls) -> "Graph":
        """All other agents."""
        return cls((EveryoneRule(),))

    @classmethod
    def network(cls, edges: Any, *, directed: bool | None = None) -> "Graph":
        """A fixed NetworkX graph, whose k-th node is agent k, or `(source, target)` index pairs.

        Pairs count as undirected unless `directed`; a NetworkX graph says which it is.
        """
        if hasattr(edges, "is_directed"):  # A NetworkX graph, told without importing NetworkX.
            directed = edges.is_directed() if directed is None else directed
            index = {node: i for i, node in enumerate(edges.nodes)}
            edges = [(index[a], index[b]) for a, b in edges.edges()]
        pairs = as_pairs(edges)
        if not directed:
            pairs = np.concatenate([pairs, pairs[:, ::-1]])
        return cls((NetworkRule(pairs=np.unique(pairs, axis=0)),))

    @classmethod
    def links(cls, label: int = 0, *, reverse: bool = False) -> "Graph":
        """The edges with this label that each run carries in `Population.links`."""
        return cls((LinksRule(label=label, reverse=reverse),))

    @classmethod
    def function(cls, function: EdgeFunction, *, anchor: bool = False) -> "Graph":
        """Your own rule, from one run's fields to `(source, target)` index pairs."""
        name = getattr(function, "__name__", "function")
        return cls((FunctionRule(name=name, anchor=anchor, function=function),))

    def edges(self, schema: Schema, population: Population) -> Edges:
        """All edges between agents who are present. An edge's type is its rule's number."""
        no_edges = np.empty(0, np.int64)
        of_rules = [rule.find(schema, population) for rule in self.rules]
        source = np.concatenate([no_edges, *(sources for sources, _ in of_rules)])
        target = np.concatenate([no_edges, *(targets for _, targets in of_rules)])
        counts = [len(sources) for sources, _ in of_rules]
        types = np.repeat(np.arange(len(self.rules), dtype=np.int8), counts)
        if population.present is None:
            return Edges(source=source, target=target, type=types)
        keep = population.present.ravel()[source] & population.present.ravel()[target]
        return Edges(source=source[keep], target=target[keep], type=types[keep])

    def thinned(self, schema: Schema, states: Sequence[Population]) -> "Graph":
        """The same graph with neighbour sampling, sized for the largest groups in `states`."""
        rules = list(self.rules)
        for number, rule in enumerate(rules):
            if isinstance(rule, AllPairsRule) and rule.sampled_neighbours is None:
                largest = max(1, *(rule.largest_group(schema, state) for state in states))
                affordable = MAX_SAMPLED_NEIGHBOURS**2 // largest
                count = np.clip(affordable, MIN_SAMPLED_NEIGHBOURS, MAX_SAMPLED_NEIGHBOURS)
                rules[number] = replace(rule, sampled_neighbours=int(count))
        return Graph(tuple(rules))

    @property
    def crowds(self) -> list[AllPairsRule]:
        """The rules that join all pairs, of a run or of a group."""
        return [rule for rule in self.rules if isinstance(rule, AllPairsRule)]

    def rules_of(self, kind: type[R]) -> list[R]:
        """The rules of one class."""
        return [rule for rule in self.rules if isinstance(rule, kind)]

    def types_with(self, option: str) -> list[int]:
        """The edge types whose rule has `option` switched on."""
        return [number for number, rule in enumerate(self.rules) if rule.options().get(option)]

    @property
    def offset_types(self) -> list[int]:
        """The edge types that tell where the neighbour is."""
        return [number for number, rule in enumerate(self.rules) if rule.has_offsets]

    @property
    def anchor_types(self) -> list[int]:
        """The edge types on which an agent without a position is placed relative to the source."""
        return [number for number, rule in enumerate(self.rules) if rule.is_anchor]
