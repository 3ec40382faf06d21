"""The default graph of a Mesa model, inferred from its space and networks."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from abms.adapters.mesa.networks import AttributeLinks, LinkSource, SpaceLinks
from abms.adapters.mesa.probing import Probes
from abms.adapters.mesa.space import Layout
from abms.graphs.graph import Graph
from abms.schema import Space

VISION_WORDS = ("vision", "radius", "sight")
"""An attribute with one of these words in its name probably says how far an agent looks."""
DEFAULT_NEIGHBOURS = 8


def networks_in(probes: Probes, *, held_in: Sequence[str]) -> dict[LinkSource, bool]:
    """Whether each network is directed, in label order. `held_in` are attributes of agents."""
    found = list(probes.snapshots[0].links)
    by_cells, by_graph = SpaceLinks(by_cells=True), SpaceLinks(by_cells=False)
    if by_cells in found and by_graph in found:
        only_graph_changes = probes.links_change(by_graph) and not probes.links_change(by_cells)
        found.remove(by_cells if only_graph_changes else by_graph)
    networks = {}
    for source in found:
        seen = [snapshot.links.get(source, frozenset()) for snapshot in probes.snapshots]
        networks[source] = any((other, one) not in pairs for pairs in seen for one, other in pairs)
    return networks | {AttributeLinks(name): True for name in held_in}


def default_graph(
    layout: Layout, networks: dict[LinkSource, bool], agents: list[Any]
) -> tuple[Graph, str]:
    """The graph, and a sentence that describes it."""
    graph, phrases, advice = Graph(), [], "Pass graph= to change that."
    name, vision = _vision_of(agents)
    if layout.graph:
        graph, phrases = layout.graph, [f"those in its own cell and {layout.description}"]
        if vision >= 2:
            advice = f"If it looks as far as its `{name}`, pass graph=Graph.grid({int(vision)})."
    elif layout.space and layout.space.size:
        radius = vision or _default_radius(layout.space, len(agents))
        why = f"its `{name}`" if vision else f"which holds about {DEFAULT_NEIGHBOURS} at random"
        graph, phrases = Graph.radius(radius), [f"those within a radius of {radius:g}, {why}"]
    for label, (source, is_directed) in enumerate(networks.items()):
        graph += Graph.links(label)
        if is_directed:
            graph += Graph.links(label, reverse=True)
        phrases.append(source.description)
    if not phrases:
        graph, phrases = Graph.everyone(), ["all the others, as there is no space or network"]
    return graph, f"In the graph, an agent gets messages from {'; and '.join(phrases)}. {advice}"


def _vision_of(agents: list[Any]) -> tuple[str, float]:
    """The attribute that seems to say how far agents look, and its largest value; or else 0."""
    candidates = [
        (float(value), name)
        for agent in agents
        for name, value in vars(agent).items()
        if isinstance(value, numbers.Real)
        and math.isfinite(value)
        and any(word in name.lower().split("_") for word in VISION_WORDS)
    ]
    vision, name = max([(0.0, ""), *candidates])
    return name, vision


def _default_radius(space: Space, agents: int) -> float:
    """The radius that holds `DEFAULT_NEIGHBOURS` agents on average, to two digits."""
    axes = len(space.axes)
    unit_ball = math.pi ** (axes / 2) / math.gamma(axes / 2 + 1)
    volume = DEFAULT_NEIGHBOURS * math.prod(space.size or ()) / agents
    return float(f"{(volume / unit_ball) ** (1 / axes):.2g}")
