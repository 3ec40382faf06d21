"""The networks of a Mesa model: its space, a NetworkX graph, or references between agents.

Each is read as `(source, target)` pairs of indices into the present agents, where the source is a
neighbour of the target.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.space import has_nodes, position_of, space_of

Pairs = list[tuple[int, int]]
BY_ORDER = "(order)"
"""Stands in for an attribute name where node k of a graph is simply the k-th agent."""


class LinkSource(ABC):
    @abstractmethod
    def pairs(self, model: Any, agents: list[Any]) -> Pairs: ...

    @property
    @abstractmethod
    def description(self) -> str:
        """A phrase for the user that says who an agent's neighbours are."""


@dataclass(frozen=True)
class SpaceLinks(LinkSource):
    """Links agents on the same or adjacent nodes, by the cells' connections or the space's `G`."""

    by_cells: bool

    @property
    def description(self) -> str:
        return "its neighbours in the network"

    def pairs(self, model: Any, agents: list[Any]) -> Pairs:
        if self.by_cells:
            cells = [getattr(agent, "cell", None) for agent in agents]
            return _linked_pairs(cells, lambda cell: [cell, *cell.connections.values()])
        graph = space_of(model).G
        positions = [position_of(agent) for agent in agents]
        return _linked_pairs(positions, lambda node: [node, *graph.adj.get(node, ())])


@dataclass(frozen=True)
class GraphLinks(LinkSource):
    """The model's NetworkX graph `name`. Its nodes are agents, or their attribute `key`."""

    name: str
    key: str

    @property
    def description(self) -> str:
        how = f"nodes are taken to be agents or their `{self.key}`"
        if self.key == BY_ORDER:
            how = "node k is taken to be the k-th agent"
        return f"its neighbours in `{self.name}`, whose {how}"

    def pairs(self, model: Any, agents: list[Any]) -> Pairs:
        graph = getattr(model, self.name)
        keys = _node_keys(agents, self.key)
        nodes = [agent if agent in graph else key for agent, key in zip(agents, keys, strict=True)]
        return _linked_pairs(nodes, lambda node: graph.adj.get(node, ()))


@dataclass(frozen=True)
class AttributeLinks(LinkSource):
    """Links each agent to the agents that its attribute `name` refers to."""

    name: str

    @property
    def description(self) -> str:
        return f"its `{self.name}`"

    def pairs(self, model: Any, agents: list[Any]) -> Pairs:
        return _linked_pairs(agents, lambda agent: agents_in(getattr(agent, self.name, None)))


def agents_in(value: Any) -> list[Any]:
    if is_a(value, "Agent"):
        return [value]
    if isinstance(value, list | tuple | set | frozenset | Mapping) or is_a(value, "AgentSet"):
        return [each for each in value if is_a(each, "Agent")]
    return []


def link_sources_of(model: Any) -> list[LinkSource]:
    """The networks in a new model's space and NetworkX graphs. Agents' attributes are not searched.

    A network of cells is listed twice, by its cells and by its graph, since a model may change only
    one of the two.
    """
    space, agents = space_of(model), list(model.agents)
    found: list[LinkSource] = []
    if has_nodes(space) and is_a(space, "DiscreteSpace"):
        found.append(SpaceLinks(by_cells=True))
    of_space = getattr(space, "G", None) if has_nodes(space) else None
    if of_space is not None:
        found.append(SpaceLinks(by_cells=False))
    for name, value in vars(model).items():
        is_graph = hasattr(type(value), "is_directed") and hasattr(value, "adj")
        if is_graph and value is not of_space and (key := _node_attribute(value, agents)):
            found.append(GraphLinks(name, key))
    return found


def _node_attribute(graph: Any, agents: list[Any]) -> str | None:
    """The agent attribute that a graph's nodes match, or None if its nodes are not agents."""
    nodes = set(graph)
    if nodes and all(is_a(node, "Agent") for node in nodes):
        return "unique_id"
    names = dict.fromkeys(name for agent in agents for name in vars(agent))
    likely = [name for name in names if "node" in name.lower().split("_")]
    # An empty graph takes the first key whose values are distinct.
    for key in (*likely, "unique_id", *names, BY_ORDER):
        values = [value for value in _node_keys(agents, key) if value is not None]
        is_whole = key != BY_ORDER or len(nodes) == len(agents)
        if values and nodes <= set(values) and len(set(values)) == len(values) and is_whole:
            return key
    return None


def _node_keys(agents: list[Any], key: str) -> list[Any]:
    if key == BY_ORDER:
        return [agent.unique_id - 1 for agent in agents]  # Mesa counts from 1.
    values = [getattr(agent, key, None) for agent in agents]
    return [value if isinstance(value, Hashable) else None for value in values]


def _linked_pairs(nodes: list[Any], neighbours_of: Callable[[Any], Iterable[Any]]) -> Pairs:
    """Link distinct agents on neighbouring nodes. `nodes` has each agent's node, or None."""
    agents_on: dict[Any, list[int]] = {}
    for index, node in enumerate(nodes):
        if node is not None:
            agents_on.setdefault(node, []).append(index)
    return [
        (source, target)
        for node, targets in agents_on.items()
        for neighbour in dict.fromkeys(neighbours_of(node))
        for source in agents_on.get(neighbour, ())
        for target in targets
        if source != target
    ]
