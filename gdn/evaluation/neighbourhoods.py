"""Summaries of each agent's neighbours, named in words, to plot behaviour against."""

import numpy as np

from abms.graphs.graph import Edges, Graph
from abms.graphs.rules import LinksRule
from abms.population import Population
from abms.schema import Schema

MAX_LABELS = 8


def neighbourhood_summaries(
    schema: Schema, graph: Graph, state: Population, edges: Edges, units: np.ndarray
) -> dict[str, np.ndarray]:
    """Counts, shares and means over each type of edge into the chosen units, each `(units,)`."""
    place_of_unit = np.full(state.runs * state.agents, -1)
    place_of_unit[units] = np.arange(len(units))
    summaries = {}
    for edge_type in range(len(graph.rules)):
        chosen = (edges.type == edge_type) & (place_of_unit[edges.target] >= 0)
        source, target = edges.source[chosen], edges.target[chosen]
        over = _OverEdges(place_of_unit[target], len(units))
        who = neighbours_in_words(graph, edge_type)
        summaries[f"number of {who}"] = over.total(np.ones(len(source)))
        for field in schema.fields:
            if field.name in schema.axes:
                continue
            values = state[field.name].ravel()
            if not field.categorical:
                summaries[f"mean {field.name} of {who}"] = over.mean(values[source])
                continue
            conditions = {
                f"{field.name} = {label}": values[source] == code
                for code, label in enumerate(field.categories[:MAX_LABELS])
            }
            if field.static:
                conditions[f"the same {field.name}"] = values[source] == values[target]
                conditions[f"another {field.name}"] = values[source] != values[target]
            for words, holds in conditions.items():
                summaries[f"{who} with {words}"] = over.total(holds)
                summaries[f"share of {who} with {words}"] = over.mean(holds.astype(float))
    return summaries


def neighbours_in_words(graph: Graph, edge_type: int) -> str:
    if len(graph.rules) == 1:
        return "neighbours"
    rule, direction = graph.rules[edge_type], ""
    if isinstance(rule, LinksRule):
        direction = " named" if rule.reverse else " naming it"
    return f"neighbours ({edge_type + 1}: {rule.kind}{direction})"


class _OverEdges:
    """Totals and means of a value on each edge, by the edge's `target` among `units` units."""

    def __init__(self, target: np.ndarray, units: int) -> None:
        self.target = target
        self.units = units

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.target, values.astype(float), self.units).astype(float)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """NaN values are left out, and a unit with no others gets NaN."""
        count = self.total(~np.isnan(values))
        return np.where(count > 0, self.total(np.nan_to_num(values)) / np.maximum(count, 1), np.nan)
