"""Who influences whom in a Mesa model, if the user does not say."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from abms.adapters.mesa.probing import Probes
from abms.adapters.mesa.space import Layout
from abms.adapters.mesa.ties import OfAttribute, OfSpace, Ties
from abms.graphs.graph import Graph
from abms.schema import Space

SIGHT_WORDS = ("vision", "radius", "sight")
"""An attribute with one of these in its name probably says how far an agent looks."""
USUAL_NEIGHBOURS = 8


@dataclass(frozen=True)
class Network:
    ties: Ties
    is_directed: bool


def networks_in(probes: Probes, *, held_in: Sequence[str]) -> list[Network]:
    """The model's networks, in the order of their labels. `held_in` are attributes of agents."""
    found = list(probes.snapshots[0].ties)
    by_cells, by_graph = OfSpace(by_cells=True), OfSpace(by_cells=False)
    if by_cells in found and by_graph in found:
        only_graph_changes = probes.ties_change(by_graph) and not probes.ties_change(by_cells)
        found.remove(by_cells if only_graph_changes else by_graph)
    networks = []
    for ties in found:
        seen = [snapshot.ties.get(ties, frozenset()) for snapshot in probes.snapshots]
        is_directed = any((other, one) not in pairs for pairs in seen for one, other in pairs)
        networks.append(Network(ties, is_directed))
    return networks + [Network(OfAttribute(name), is_directed=True) for name in held_in]


def default_graph(
    layout: Layout, networks: Sequence[Network], agents: list[Any]
) -> tuple[Graph, str]:
    """The graph, and a sentence that describes it."""
    graph, heard, advice = Graph(), [], "Pass graph= to change that."
    name, sight = _sight_of(agents)
    if layout.graph:
        graph, heard = layout.graph, [f"those in its own cell and {layout.words}"]
        if sight >= 2:
            advice = f"If it looks as far as its `{name}`, pass graph=Graph.grid({int(sight)})."
    elif layout.space and layout.space.size:
        radius = sight or _usual_radius(layout.space, len(agents))
        why = f"its `{name}`" if sight else f"which holds about {USUAL_NEIGHBOURS} at random"
        graph, heard = Graph.radius(radius), [f"those within a radius of {radius:g}, {why}"]
    for label, network in enumerate(networks):
        graph += Graph.links(label)
        if network.is_directed:
            graph += Graph.links(label, reverse=True)
        heard.append(network.ties.words)
    if not heard:
        graph, heard = Graph.everyone(), ["all the others, as there is no space or network"]
    return graph, f"In the graph, an agent hears {'; and '.join(heard)}. {advice}"


def _sight_of(agents: list[Any]) -> tuple[str, float]:
    """The attribute that seems to say how far agents look, and its largest value; or else 0."""
    candidates = [
        (float(value), name)
        for agent in agents
        for name, value in vars(agent).items()
        if isinstance(value, numbers.Real)
        and math.isfinite(value)
        and any(word in name.lower().split("_") for word in SIGHT_WORDS)
    ]
    sight, name = max([(0.0, ""), *candidates])
    return name, sight


def _usual_radius(space: Space, agents: int) -> float:
    """That of a ball with `USUAL_NEIGHBOURS` in it, to two digits."""
    axes = len(space.axes)
    unit_ball = math.pi ** (axes / 2) / math.gamma(axes / 2 + 1)
    volume = USUAL_NEIGHBOURS * math.prod(space.size or ()) / agents
    return float(f"{(volume / unit_ball) ** (1 / axes):.2g}")
