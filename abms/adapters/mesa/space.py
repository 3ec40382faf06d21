"""Reading a Mesa model's grid, network or continuous space, and where its agents are.

Mesa has two families of spaces with no common base class, and is not imported here. So a space is
recognised by its attributes and by the name of its class.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.schema import Field, Space

LINK_LABEL = 0


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A Mesa space in the terms of a schema.

    space: None for a network, and for a model without a space.
    axes: the fields that hold an agent's position in `space`.
    graph: who usually interacts in such a space, or None if there is no telling.
    is_network: whether agents sit on the nodes of a network, so that each run has its links.
    """

    space: Space | None = None
    axes: tuple[Field, ...] = ()
    graph: Graph | None = None
    is_network: bool = False


def layout_of(mesa_space: Any) -> Layout:
    """The layout of a model's space, which may be None."""
    if mesa_space is None:
        return Layout()
    if hasattr(mesa_space, "G"):
        return Layout(graph=Graph.links(LINK_LABEL), is_network=True)
    require(
        hasattr(mesa_space, "width") and hasattr(mesa_space, "height"),
        f"Mesa's {type(mesa_space).__name__} is not supported.",
    )
    if hasattr(mesa_space, "x_min"):
        return _plane_layout(mesa_space)
    return _grid_layout(mesa_space)


def _plane_layout(plane: Any) -> Layout:
    space = Space(
        size=(plane.width, plane.height),
        origin=(plane.x_min, plane.y_min),
        wrap=plane.torus,
        absolute=not plane.torus,  # Where there are walls, it matters where an agent is.
    )
    return Layout(space=space, axes=(Field("x", "real"), Field("y", "real")))


def _grid_layout(grid: Any) -> Layout:
    class_name = type(grid).__name__
    space = Space(
        size=(grid.width, grid.height),
        wrap=grid.torus,
        exclusive=getattr(grid, "capacity", None) == 1 or "Single" in class_name,
        absolute=not grid.torus,
    )
    graph = None if "Hex" in class_name else Graph.grid(diagonal="VonNeumann" not in class_name)
    return Layout(space=space, axes=(Field("x", "integer"), Field("y", "integer")), graph=graph)


def place_of(agent: Any) -> Any:
    """An agent's coordinates, or its node in a network. None if it is nowhere."""
    if getattr(agent, "cell", None) is not None:
        return agent.cell.coordinate
    if getattr(agent, "pos", None) is not None:
        return agent.pos
    return getattr(agent, "position", None)


def network_links(mesa_space: Any, agents: Sequence[Any]) -> np.ndarray:
    """Links between agents on one node or on adjacent nodes, as one run's `(1, edges, 3)`."""
    agents_on: dict[Any, list[int]] = {}
    for index, agent in enumerate(agents):
        node = place_of(agent)
        if node is not None:
            agents_on.setdefault(node, []).append(index)
    links = []
    for node, targets in agents_on.items():
        # A node with an edge to itself is among its own neighbours, and must count once.
        for nearby_node in dict.fromkeys([node, *mesa_space.G.neighbors(node)]):
            sources = agents_on.get(nearby_node, [])
            for target in targets:
                links += [(source, target, LINK_LABEL) for source in sources if source != target]
    return np.array(links, np.int32).reshape(1, -1, 3)
