"""From a population to the contexts of its agents."""

import math
from dataclasses import dataclass

import numpy as np

from abms import Graph, Population
from abms.compiled import compiled
from abms.graphs.graph import Edges
from gdn.config.sections import ModelConfig
from gdn.encoding.contexts import colours
from gdn.encoding.contexts.graph import Contexts
from gdn.encoding.inputs.features import Features, offsets

CHUNK_SIZE = 2_000_000
"""Agents plus edges that are handled at once."""


@dataclass(frozen=True, kw_only=True)
class Situation:
    """The contexts of a population's units. A unit is an agent, numbered `run * agents + agent`.

    index: `(units,)`, each unit's node in `contexts`.
    anchor: `(units,)`, the source of the unit's anchor edge, else itself. A unit with no position
        is placed relative to its anchor. None if the graph has no anchor edges.
    """

    contexts: Contexts
    index: np.ndarray
    anchor: np.ndarray | None


def situation_of(
    population: Population, features: Features, graph: Graph, model: ModelConfig, *, merge: bool
) -> Situation:
    """Build the graph and find each agent's context. Without `merge`, each agent has its own."""
    units = population.runs * population.agents
    is_flat = model.graph == "flat"
    edges = graph.edges(features.schema, population)
    anchor = _anchors(graph, edges, units)
    if is_flat:
        edges = Graph().edges(features.schema, population)
    offset = _edge_features(population, features, graph, edges)
    readings = features.read(population)

    # One unit stands for each context, and the others point to it through `index`.
    if merge:
        colour = colours.initial_colours(readings, units)
        if is_flat:
            colour = colours.with_whole_state(colour, population.agents)
        for _ in range(model.layers):
            colour = colours.refine_colours(colour, edges, offset)
        index, representative = colours.colour_classes(colour)
    else:
        index = representative = np.arange(units)
        colour = np.zeros(units, np.uint64)

    if is_flat:
        flat = features.encode(readings, np.arange(units)).reshape(population.runs, -1)
        state = representative // population.agents
    else:
        flat = np.zeros((1, 0), np.float32)
        state = np.zeros(len(representative), np.int32)

    first_edge, kept_edges = _sort_edges(edges.target, index, representative)
    contexts = Contexts(
        x=features.encode(readings, representative),
        first_edge=first_edge,
        source=index[edges.source[kept_edges]],
        type=edges.type[kept_edges],
        offset=offset[kept_edges],
        colour=colour[representative],
        state=state,
        flat=flat,
    )
    return Situation(contexts=contexts, index=index, anchor=anchor)


def offset_size(features: Features, graph: Graph) -> int:
    """The number of edge features: an offset for each axis and the distance, or none."""
    return len(features.schema.axes) + 1 if graph.offset_types else 0


def run_chunks(population: Population, degree: float) -> list[slice]:
    """Groups of runs, of about equal size, that are small enough to handle at once."""
    runs = population.runs
    largest = max(1, int(CHUNK_SIZE / (population.agents * (1 + degree))))
    size = math.ceil(runs / math.ceil(runs / largest))
    return [slice(first, min(first + size, runs)) for first in range(0, runs, size)]


def _edge_features(
    population: Population, features: Features, graph: Graph, edges: Edges
) -> np.ndarray:
    """`(edges, offset_size)`; zeros for the edge types that carry no offsets."""
    offset = np.zeros((len(edges.source), offset_size(features, graph)), np.float32)
    if offset.size:
        has_offset = np.isin(edges.type, graph.offset_types)
        source, target = edges.source[has_offset], edges.target[has_offset]
        distances = offsets(features.schema, population, source=source, target=target)
        offset[has_offset, :-1] = distances / features.reach
        offset[:, -1] = np.linalg.norm(offset[:, :-1], axis=1)
    return offset


def _anchors(graph: Graph, edges: Edges, units: int) -> np.ndarray | None:
    if not graph.anchor_types:
        return None
    anchor = np.arange(units)
    for edge_type in graph.anchor_types:
        of_type = edges.type == edge_type
        anchor[edges.target[of_type]] = edges.source[of_type]
    return anchor


@compiled()
def _sort_edges(
    target: np.ndarray, index: np.ndarray, representative: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort, by context, of the edges into the contexts' representatives.

    Returns where each context's edges begin, and the edges in their new order.
    """
    first_edge = np.zeros(len(representative) + 1, np.int64)
    for unit in target:
        first_edge[index[unit] + 1] += representative[index[unit]] == unit
    first_edge = np.cumsum(first_edge)
    order = np.empty(first_edge[-1], np.int64)
    next_free = first_edge[:-1].copy()
    for edge, unit in enumerate(target):
        context = index[unit]
        if representative[context] == unit:
            order[next_free[context]] = edge
            next_free[context] += 1
    return first_edge, order
