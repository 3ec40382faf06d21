"""Summaries of each agent's neighbours."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from abms import Field, Graph, Population, Schema
from abms.graphs.graph import Edges
from abms.graphs.rules import AllPairsRule, LinksRule, Rule
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Summaries, Summary, input_id
from gdn.encoding.summaries.groups import mean_by

MAX_LABELS = 8
"""Neighbours are counted by at most so many classes of a category."""


def neighbourhood_summaries(
    schema: Schema, graph: Graph, state: Population, edges: Edges, units: np.ndarray
) -> Summaries:
    """Counts, shares and means over each type of edge into the chosen units, each `(units,)`.

    Counts are NaN for a unit whose neighbours are only a sample of its group. A mean position is
    measured from the unit's own.
    """
    place_of_unit = np.full(state.runs * state.agents, -1)
    place_of_unit[units] = np.arange(len(units))
    summaries: Summaries = {}
    for edge_type, rule in enumerate(graph.rules):
        chosen = (edges.type == edge_type) & (place_of_unit[edges.target] >= 0)
        source, target = edges.source[chosen], edges.target[chosen]
        total_by_unit = partial(np.bincount, place_of_unit[target], minlength=len(units))
        mean_by_unit = partial(mean_by, place_of_unit[target], groups=len(units), empty=np.nan)
        is_sample = _has_sampled_neighbours(schema, rule, state, units)
        who = neighbours_in_words(graph, edge_type)
        degree = Summary(f"number of {who}", input_id("count", edge_type))
        summaries[degree] = np.where(is_sample, np.nan, total_by_unit())
        for field in (each for each in schema.fields if not each.world):
            name, values = field.name, state[field.name].ravel()
            mean = Summary(f"mean {name} of {who}", input_id("mean", edge_type, name), mean_of=name)
            if name in schema.axes:
                if rule.has_offsets and not field.static:
                    offsets = change_of(schema, name, values[target], values[source])
                    summaries[mean] = mean_by_unit(offsets)
            elif not field.categorical:
                summaries[mean] = mean_by_unit(values[source])
            for key, words, holds in _conditions(field, values[source], own=values[target]):
                count = Summary(f"{who} with {words}", input_id("count", edge_type, name, key))
                share = Summary(f"share of {count.label}", input_id("share", edge_type, name, key))
                summaries[count] = np.where(is_sample, np.nan, total_by_unit(holds))
                summaries[share] = mean_by_unit(holds.astype(float))
    return summaries


def _conditions(
    field: Field, theirs: np.ndarray, *, own: np.ndarray
) -> Iterator[tuple[str | int, str, np.ndarray]]:
    """What neighbours are counted by: each condition's id, its words, and who meets it."""
    for code, label in enumerate(field.categories[:MAX_LABELS]):
        yield code, f"{field.name} = {label}", theirs == code
    if field.categorical and field.static:
        yield "same", f"the same {field.name}", theirs == own
        yield "other", f"another {field.name}", theirs != own


def neighbours_in_words(graph: Graph, edge_type: int) -> str:
    if len(graph.rules) == 1:
        return "neighbours"
    rule, direction = graph.rules[edge_type], ""
    if isinstance(rule, LinksRule):
        direction = " named" if rule.reverse else " naming it"
    return f"neighbours ({edge_type + 1}: {rule.kind}{direction})"


def _has_sampled_neighbours(
    schema: Schema, rule: Rule, state: Population, units: np.ndarray
) -> np.ndarray:
    """Whether each unit's group is so large that the rule links only to a sample of it."""
    is_sample = np.zeros((state.runs, state.agents), bool)
    if (
        isinstance(rule, AllPairsRule)
        and rule.sampled_neighbours
        and state.agents > rule.sampled_neighbours
    ):
        for run, groups in enumerate(rule.groups(schema, state)):
            labels, sizes = np.unique(groups, return_counts=True)
            is_sample[run] = np.isin(groups, labels[sizes > rule.sampled_neighbours])
    return is_sample.ravel()[units]
