"""Reading a Mesa model's space: its shape, its property layers, and where its agents are.

Mesa has two families of spaces with no common base class.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from abms.adapters.mesa.kinds import is_a
from abms.errors import require
from abms.graphs.graph import Graph
from abms.graphs.rules import HexRule
from abms.schema import Space

SPACE_CLASSES = ("DiscreteSpace", "_Grid", "ContinuousSpace", "NetworkGrid")
AXES = ("x", "y", "z")
EMPTY_LAYER = "empty"
"""The property layer in which Mesa itself records the free cells."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A Mesa space in the terms of a schema.

    space: None for a network, and for a model without a space.
    graph, description: on a grid, the graph of adjacent cells and a phrase that describes it.
    """

    space: Space | None = None
    kind_of_axes: Literal["integer", "real"] = "real"
    graph: Graph | None = None
    description: str = ""


def space_of(model: Any) -> Any:
    """The model's `grid` or `space`, or else any attribute that is a space, or None."""
    usual = [getattr(model, "grid", None), getattr(model, "space", None)]
    for each in (*usual, *vars(model).values()):
        if is_a(each, *SPACE_CLASSES):
            return each
    return None


def has_nodes(mesa_space: Any) -> bool:
    """Whether the space is a network, in which only connections say what is adjacent."""
    is_irregular = is_a(mesa_space, "DiscreteSpace") and not is_a(mesa_space, "Grid")
    return is_irregular or is_a(mesa_space, "NetworkGrid")


def nodes_of(network: Any) -> dict[Any, int]:
    """A number for each node of a network."""
    is_of_cells = is_a(network, "DiscreteSpace")
    nodes = [cell.coordinate for cell in network.all_cells] if is_of_cells else network.G
    return {node: number for number, node in enumerate(nodes)}


def node_links_of(network: Any) -> np.ndarray:
    """`(links, 2)`: the number of a node's neighbour, and its own. First, it is its own."""
    nodes = nodes_of(network)
    if is_a(network, "DiscreteSpace"):
        around = {
            cell.coordinate: [each.coordinate for each in cell.connections.values()]
            for cell in network.all_cells
        }
    else:
        around = network.G.adj
    pairs = [
        (nodes[other], number)
        for node, number in nodes.items()
        for other in dict.fromkeys([node, *around[node]])
    ]
    return np.array(pairs, np.int32).reshape(-1, 2)


def layout_of(mesa_space: Any) -> Layout:
    if is_a(mesa_space, "VoronoiGrid"):
        axes = _axes(len(mesa_space.centroids_coordinates[0]))
        return Layout(space=Space(axes, absolute=True))
    if mesa_space is None or has_nodes(mesa_space):
        return Layout()
    if is_a(mesa_space, "ContinuousSpace"):
        return _plane_layout(mesa_space)
    return _grid_layout(mesa_space)


def _axes(dimensions: int) -> tuple[str, ...]:
    require(dimensions <= 3, f"The Mesa model's space has {dimensions} axes; the limit is 3.")
    return AXES[:dimensions]


def _plane_layout(plane: Any) -> Layout:
    origin = plane.dimensions[:, 0] if hasattr(plane, "dimensions") else (plane.x_min, plane.y_min)
    space = Space(
        _axes(len(origin)),
        size=tuple(plane.size),
        origin=tuple(origin),
        wrap=plane.torus,
        absolute=not plane.torus,  # Where there are walls, it matters where an agent is.
    )
    return Layout(space=space)


def _grid_layout(grid: Any) -> Layout:
    size = tuple(getattr(grid, "dimensions", None) or (grid.width, grid.height))
    space = Space(
        _axes(len(size)),
        size=size,
        wrap=grid.torus,
        exclusive=getattr(grid, "capacity", None) == 1 or is_a(grid, "SingleGrid"),
        absolute=not grid.torus,
    )
    if is_a(grid, "HexGrid", "_HexGrid"):
        graph, description = Graph((_hex_rule(grid),)), "the six cells around"
    elif is_a(grid, "OrthogonalVonNeumannGrid"):
        graph, description = Graph.grid(diagonal=False), "the cells beside it"
    else:
        graph, description = Graph.grid(), "the cells around it"
    return Layout(space=space, kind_of_axes="integer", graph=graph, description=description)


def _hex_rule(grid: Any) -> HexRule:
    """The rule for a hex grid. Mesa's older grids offset columns, and its newer ones rows."""
    if is_a(grid, "_HexGrid"):
        axis, around = 0, list(grid.get_neighborhood((0, 0)))
    else:
        axis, around = 1, [cell.coordinate for cell in grid[0, 0].connections.values()]
    return HexRule(axis=axis, lean=1 if (1, 1) in around else -1, offsets=True)


def position_of(agent: Any) -> Any:
    """An agent's coordinates, or its node in a network. None if it has no position."""
    if (cell := getattr(agent, "cell", None)) is not None and hasattr(cell, "coordinate"):
        return cell.coordinate
    return getattr(agent, "pos", None)


def positions_of(mesa_space: Any, agents: list[Any], dimensions: int) -> np.ndarray:
    """`(agents, dimensions)`, with NaN for an agent without a position."""
    positions = [position_of(agent) for agent in agents]
    if is_a(mesa_space, "VoronoiGrid"):  # From Mesa 3.5 on, a cell's coordinate is its number.
        centres = mesa_space.centroids_coordinates
        positions = [centres[each] if isinstance(each, int) else each for each in positions]
    nowhere = (np.nan,) * dimensions
    rows = [nowhere if position is None else position for position in positions]
    return np.array(rows, float).reshape(len(agents), dimensions)


def layers_of(mesa_space: Any, *, copy: bool = True) -> dict[str, np.ndarray]:
    """Each of a grid's property layers."""
    if is_a(mesa_space, "_PropertyGrid"):
        layers = mesa_space.properties
    else:
        layers = getattr(mesa_space, "_mesa_property_layers", {})
    array = np.array if copy else np.asarray
    return {name: array(layer.data) for name, layer in layers.items() if name != EMPTY_LAYER}
