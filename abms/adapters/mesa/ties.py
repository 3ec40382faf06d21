"""The networks of a Mesa model: its space, a NetworkX graph, or agents who hold each other.

Each is read as `(source, target)` pairs of indices into the present agents. The target is the one
who has the source as its neighbour.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.space import has_nodes, place_of, space_of

Pairs = list[tuple[int, int]]
ORDER = "(order)"
"""The key of a graph whose node k is the k-th agent."""


class Ties(ABC):
    @abstractmethod
    def pairs(self, model: Any, agents: list[Any]) -> Pairs: ...

    @property
    @abstractmethod
    def words(self) -> str:
        """Who the neighbours are."""


@dataclass(frozen=True)
class OfSpace(Ties):
    """Agents on one node or on adjacent nodes, by the cells' connections or the space's `G`."""

    by_cells: bool

    @property
    def words(self) -> str:
        return "its neighbours in the network"

    def pairs(self, model: Any, agents: list[Any]) -> Pairs:
        if self.by_cells:
            cells = [getattr(agent, "cell", None) for agent in agents]
            return _along(cells, lambda cell: [cell, *cell.connections.values()])
        graph = space_of(model).G
        places = [place_of(agent) for agent in agents]
        return _along(places, lambda node: [node, *graph.adj.get(node, ())])


@dataclass(frozen=True)
class OfGraph(Ties):
    """The model's NetworkX graph `name`. Its nodes are agents, or their attribute `key`."""

    name: str
    key: str

    @property
    def words(self) -> str:
        how = f"nodes are taken to be agents or their `{self.key}`"
        if self.key == ORDER:
            how = "node k is taken to be the k-th agent"
        return f"its neighbours in `{self.name}`, whose {how}"

    def pairs(self, model: Any, agents: list[Any]) -> Pairs:
        graph = getattr(model, self.name)
        keys = _keys(agents, self.key)
        nodes = [agent if agent in graph else key for agent, key in zip(agents, keys, strict=True)]
        return _along(nodes, lambda node: graph.adj.get(node, ()))


@dataclass(frozen=True)
class OfAttribute(Ties):
    """The agent, or agents, that each holds in its attribute `name`."""

    name: str

    @property
    def words(self) -> str:
        return f"its `{self.name}`"

    def pairs(self, model: Any, agents: list[Any]) -> Pairs:
        return _along(agents, lambda agent: agents_in(getattr(agent, self.name, None)))


def agents_in(value: Any) -> list[Any]:
    if is_a(value, "Agent"):
        return [value]
    if isinstance(value, list | tuple | set | frozenset | Mapping) or is_a(value, "AgentSet"):
        return [each for each in value if is_a(each, "Agent")]
    return []


def ties_of(model: Any) -> list[Ties]:
    """Those of a model at its start, but for its agents' attributes.

    A network of cells is listed both ways, since a model may change its cells or its graph alone.
    """
    space, agents = space_of(model), list(model.agents)
    found: list[Ties] = []
    if has_nodes(space) and is_a(space, "DiscreteSpace"):
        found.append(OfSpace(by_cells=True))
    of_space = getattr(space, "G", None) if has_nodes(space) else None
    if of_space is not None:
        found.append(OfSpace(by_cells=False))
    for name, value in vars(model).items():
        is_graph = hasattr(type(value), "is_directed") and hasattr(value, "adj")
        if is_graph and value is not of_space and (key := _key_of(value, agents)):
            found.append(OfGraph(name, key))
    return found


def _key_of(graph: Any, agents: list[Any]) -> str | None:
    """What a graph's nodes are of the agents; None if it is a graph of something else."""
    nodes = set(graph)
    if nodes and all(is_a(node, "Agent") for node in nodes):
        return "unique_id"
    names = dict.fromkeys(name for agent in agents for name in vars(agent))
    likely = [name for name in names if "node" in name.lower().split("_")]
    for key in (*likely, "unique_id", *names, ORDER):  # An empty graph takes the first that can be.
        values = [value for value in _keys(agents, key) if value is not None]
        is_whole = key != ORDER or len(nodes) == len(agents)
        if values and nodes <= set(values) and len(set(values)) == len(values) and is_whole:
            return key
    return None


def _keys(agents: list[Any], key: str) -> list[Any]:
    if key == ORDER:
        return [agent.unique_id - 1 for agent in agents]  # Mesa counts from 1.
    values = [getattr(agent, key, None) for agent in agents]
    return [value if isinstance(value, Hashable) else None for value in values]


def _along(nodes: list[Any], neighbours_of: Callable[[Any], Iterable[Any]]) -> Pairs:
    """Pairs of different agents, given each one's node, or None, and each node's neighbours."""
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
