"""How each agent's expected outcome depends on its own class, and on its neighbours' classes.

A network has only seen whole classes, so its slope at one says little about the next. In place of
that slope, each class is put in, for the agent and for one neighbour at a time, and the outcomes
are subtracted. That is the exact derivative by the chance of that class.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from abms.graphs.graph import Edges
from abms.graphs.neighbours import ranges
from gdn.encoding.contexts import colours
from gdn.encoding.contexts.graph import Contexts
from gdn.predictor.network import NeuralNetwork
from gdn.surrogate.gradients.outcomes import expected_outcomes
from gdn.surrogate.gradients.tensors import gradient_only

MAX_MESSAGES = 100_000
"""If the changed neighbourhoods would have more edges in a step, a random share stands for all."""
MAX_KNOWN = 300_000


class Switch(NamedTuple):
    """An input that is one of a few classes.

    columns: where it is among the features.
    options: `(classes, columns)`, the features of each class.
    weights: `(units, classes)`, one-hots with gradients.
    """

    columns: np.ndarray
    options: np.ndarray
    weights: Tensor


class Differences:
    """It keeps the outcomes that it has computed, as like units and edges recur in most models."""

    def __init__(self, network: NeuralNetwork) -> None:
        self.network = network
        self._known: dict[bytes, tuple[pd.Index, Tensor]] = {}

    def expected(
        self, contexts: Contexts, switches: Sequence[Switch], rng: np.random.Generator
    ) -> Tensor:
        """`expected_outcomes` with the switches' gradients. Each unit has a context of its own."""
        target = np.repeat(np.arange(len(contexts)), contexts.degree)
        of_units, of_edges = _colours(contexts, target, layers=self.network.layers)
        which = np.concatenate([each.columns for each in switches]).tobytes()
        keys, outcomes = self._known.get(which, (pd.Index(of_units[:0]), torch.empty(0)))
        units, edges = (_first_unknown(each, keys) for each in (of_units, of_edges))
        share = min(1, MAX_MESSAGES / max(1, contexts.degree[target[edges]].sum()))
        edges, known_before = edges[rng.random(len(edges)) < share], len(keys)
        if len(units) or len(edges):
            keys = keys.append(pd.Index(np.concatenate([of_units[units], of_edges[edges]])))
            new = self._tried(contexts, switches, units=units, edges=edges, target=target)
            outcomes = torch.cat([outcomes, new])
            self._known[which] = keys, outcomes
        if len(keys) > MAX_KNOWN:
            del self._known[which]

        row = keys.get_indexer(of_edges)
        source, target, row = contexts.source[row >= 0], target[row >= 0], row[row >= 0]
        weights = gradient_only(torch.cat([each.weights for each in switches], dim=1))[..., None]
        own = outcomes[keys.get_indexer(of_units)]
        of_neighbours = (weights[source] * outcomes[row, 1:]).sum(1)
        of_neighbours = (
            of_neighbours / torch.tensor(np.where(row < known_before, 1.0, share)).float()[:, None]
        )
        expected = own[:, 0] + (weights * own[:, 1:]).sum(1)
        return expected.index_add(0, torch.from_numpy(target), of_neighbours)

    @torch.no_grad()
    def _tried(
        self,
        contexts: Contexts,
        switches: Sequence[Switch],
        *,
        units: np.ndarray,
        edges: np.ndarray,
        target: np.ndarray,
    ) -> Tensor:
        """`(units + edges, 1 + classes, outputs)`: the outcome, then what each class adds to it.

        A unit takes the class itself. Of an edge the source does, and the outcome is the target's.
        """
        network, size = self.network, len(contexts)
        graph = _with_copies(contexts, np.r_[units, target[edges], contexts.source[edges]])
        receivers, senders = size + len(units) + np.arange(2 * len(edges)).reshape(2, -1)
        graph.source[graph.first_edge[receivers] + edges - contexts.first_edge[target[edges]]] = (
            senders
        )
        subgraph = graph.subgraph(size + np.arange(len(units) + len(edges)), network.layers)
        is_changed = (subgraph.nodes >= size) & ~np.isin(subgraph.nodes, receivers)
        outcomes = [expected_outcomes(network.head, network.embed(subgraph))]
        for columns, options, _ in switches:
            for option in options:
                x = subgraph.x.copy()
                x[np.ix_(is_changed, columns)] = option
                embedding = network.embed(replace(subgraph, x=x))
                outcomes.append(expected_outcomes(network.head, embedding) - outcomes[0])
        return torch.stack(outcomes, dim=1).cpu()


def _colours(
    contexts: Contexts, target: np.ndarray, *, layers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Hashes, which are equal for the units, and for the edges, that have the same outcomes."""
    edges = Edges(source=contexts.source, target=target, type=contexts.type)
    colour = of_sender = colours.initial_colours(list(contexts.x.T), len(contexts))
    for _ in range(layers):
        of_sender, colour = colour, colours.refine_colours(colour, edges, contexts.offset)
    ends = (colour[target], of_sender[edges.source])
    halves = [half for each in ends for half in each.view(np.uint32).reshape(-1, 2).T]
    return colour, colours.initial_colours([*halves, edges.type, *contexts.offset.T], len(target))


def _first_unknown(colour: np.ndarray, known: pd.Index) -> np.ndarray:
    first = colours.colour_classes(colour)[1]
    return first[known.get_indexer(colour[first]) < 0]


def _with_copies(contexts: Contexts, nodes: np.ndarray) -> Contexts:
    """The graph with a copy of each of these nodes, which has the same edges into it."""
    nodes = np.concatenate([np.arange(len(contexts)), nodes])
    degree = contexts.degree[nodes]
    edges = ranges(contexts.first_edge[nodes], degree)
    return replace(
        contexts,
        x=contexts.x[nodes],
        first_edge=np.r_[0, np.cumsum(degree)],
        source=contexts.source[edges],
        type=contexts.type[edges],
        offset=contexts.offset[edges],
        state=contexts.state[nodes],
    )
