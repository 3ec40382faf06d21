"""Summaries of each agent's neighbours, named in words."""

import numpy as np

from abms.graphs.graph import Edges, Graph
from abms.graphs.rules import CrowdRule, LinksRule, Rule
from abms.population import Population
from abms.schema import Schema
from gdn.encoding.changes import change_of

MAX_LABELS = 8


def neighbourhood_summaries(
    schema: Schema, graph: Graph, state: Population, edges: Edges, units: np.ndarray
) -> dict[str, np.ndarray]:
    """Counts, shares and means over each type of edge into the chosen units, each `(units,)`.

    Counts are NaN for a unit that hears only a few members of its group. A mean position is
    measured from the unit's own.
    """
    place_of_unit = np.full(state.runs * state.agents, -1)
    place_of_unit[units] = np.arange(len(units))
    summaries = {}
    for edge_type, rule in enumerate(graph.rules):
        chosen = (edges.type == edge_type) & (place_of_unit[edges.target] >= 0)
        source, target = edges.source[chosen], edges.target[chosen]
        over = _OverEdges(place_of_unit[target], len(units))
        is_sample = _hears_a_sample(schema, rule, state, units)
        who = neighbours_in_words(graph, edge_type)
        summaries[f"number of {who}"] = np.where(
            is_sample, np.nan, over.total(np.ones(len(source)))
        )
        for field in schema.fields:
            if field.world:
                continue
            values = state[field.name].ravel()
            if field.name in schema.axes:
                if rule.has_offsets and not field.static:
                    offsets = change_of(schema, field.name, values[target], values[source])
                    summaries[f"mean {field.name} of {who}"] = over.mean(offsets)
                continue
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
                summaries[f"{who} with {words}"] = np.where(is_sample, np.nan, over.total(holds))
                summaries[f"share of {who} with {words}"] = over.mean(holds.astype(float))
    return summaries


def neighbours_in_words(graph: Graph, edge_type: int) -> str:
    if len(graph.rules) == 1:
        return "neighbours"
    rule, direction = graph.rules[edge_type], ""
    if isinstance(rule, LinksRule):
        direction = " named" if rule.reverse else " naming it"
    return f"neighbours ({edge_type + 1}: {rule.kind}{direction})"


def _hears_a_sample(schema: Schema, rule: Rule, state: Population, units: np.ndarray) -> np.ndarray:
    """Whether each unit's group is so large that the rule thins it."""
    is_sample = np.zeros((state.runs, state.agents), bool)
    if isinstance(rule, CrowdRule) and rule.speakers and state.agents > rule.speakers:
        for run, groups in enumerate(rule.groups(schema, state)):
            labels, sizes = np.unique(groups, return_counts=True)
            is_sample[run] = np.isin(groups, labels[sizes > rule.speakers])
    return is_sample.ravel()[units]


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
