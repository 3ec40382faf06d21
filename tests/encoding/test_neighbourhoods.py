"""Summaries of neighbours, against counts by hand."""

import numpy as np
import pytest

from abms import Field, Graph, Schema
from abms.graphs.rules import GroupRule
from abms.population import Population
from abms.schema import Space
from gdn.encoding.summaries.neighbourhoods import neighbourhood_summaries


def summaries_of(schema, graph, **values):
    state = Population({name: np.asarray(each)[None] for name, each in values.items()})
    edges = graph.edges(schema, state)
    summaries = neighbourhood_summaries(schema, graph, state, edges, np.arange(state.agents))
    return {summary.label: values for summary, values in summaries.items()}


def test_a_thinned_group_has_no_counts_and_the_world_is_no_neighbour():
    schema = Schema(
        [
            Field("town", "integer", static=True),
            Field("ill", "categorical", categories=[False, True]),
            Field("price", "real", world=True),
        ]
    )
    agent = np.arange(410)
    values = {"town": 1.0 * (agent >= 400), "ill": agent % 2, "price": np.ones(410)}
    thinned = summaries_of(
        schema, Graph((GroupRule(field="town", sampled_neighbours=160),)), **values
    )
    for name, in_small_town in (("number of neighbours", 9), ("neighbours with ill = True", 4)):
        assert np.isnan(thinned[name][:400]).all() and thinned[name][-1] == in_small_town
    assert thinned["share of neighbours with ill = True"][:400] == pytest.approx(0.5, abs=0.02)
    assert not any("price" in name for name in thinned)
    assert summaries_of(schema, Graph.group("town"), **values)["number of neighbours"][0] == 399


def test_neighbours_positions_are_seen_from_the_agent():
    schema = Schema([Field("x", "real")], space=Space(["x"], size=[10], wrap=True))
    offsets = summaries_of(schema, Graph.radius(2), x=[0.5, 9.5, 5.0])["mean x of neighbours"]
    assert offsets == pytest.approx([-1, 1, np.nan], nan_ok=True)
