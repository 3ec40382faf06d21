"""Graph rules against a plain search through all pairs of agents."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abms import Field, Graph, InputError, Population, Schema, Space
from abms.graphs.rules import rule_of_kind

RUNS = 2
AGENTS = 14
ALL_AGENTS = RUNS * AGENTS
seeds = st.integers(0, 10**6)


def random_world(seed, *, kind="real", size=(5, 3), wrap=False):
    """A schema and a population in three teams. Some agents are nowhere, and some have left."""
    rng = np.random.default_rng(seed)
    position = rng.random((RUNS, AGENTS, 2)) * size
    if kind == "integer":
        position = np.floor(position)
    position[rng.random((RUNS, AGENTS)) < 0.2] = np.nan
    fields = [Field(axis, kind, optional=True) for axis in "xy"] + [Field("team", "integer")]
    values = {
        "x": position[..., 0],
        "y": position[..., 1],
        "team": rng.integers(3, size=(RUNS, AGENTS)).astype(float),
    }
    schema = Schema(fields, space=Space(size=size, wrap=wrap))
    return schema, Population(values, present=rng.random((RUNS, AGENTS)) < 0.9)


def gaps(schema, population):
    """How far any two agents are apart along each axis, `(ALL_AGENTS, ALL_AGENTS, 2)`."""
    position = population.stack("xy").reshape(ALL_AGENTS, 2)
    gap = np.abs(position[:, None] - position)
    return np.minimum(gap, schema.space.size - gap) if schema.space.wrap else gap


def pairs_where(linked, population):
    """The sorted pairs of present agents in one run for which `linked[source, target]` holds."""
    present = population.here.ravel()
    pairs = []
    for source, target in itertools.permutations(range(ALL_AGENTS), 2):
        same_run = source // AGENTS == target // AGENTS
        if same_run and present[source] and present[target] and linked[source, target]:
            pairs.append((source, target))
    return pairs


def pairs_of(graph, schema, population):
    edges = graph.edges(schema, population)
    return sorted(zip(edges.source, edges.target, strict=True))


@given(
    seed=seeds,
    size=st.tuples(st.integers(1, 7), st.sampled_from([2, 5, 9000])),
    wrap=st.booleans(),
    reach=st.integers(0, 2),
    diagonal=st.booleans(),
)
def test_grid(seed, size, wrap, reach, diagonal):
    schema, population = random_world(seed, kind="integer", size=size, wrap=wrap)
    gap = gaps(schema, population)
    distance = gap.max(axis=-1) if diagonal else gap.sum(axis=-1)
    expected = pairs_where(distance <= reach, population)
    assert pairs_of(Graph.grid(reach, diagonal=diagonal), schema, population) == expected


@given(seed=seeds, wrap=st.booleans(), radius=st.floats(0.1, 4))
def test_radius(seed, wrap, radius):
    schema, population = random_world(seed, wrap=wrap)
    distance = np.linalg.norm(gaps(schema, population), axis=-1)
    expected = pairs_where(distance <= radius, population)
    assert pairs_of(Graph.radius(radius), schema, population) == expected


@given(seed=seeds, wrap=st.booleans(), k=st.integers(1, 20))
def test_nearest(seed, wrap, k):
    schema, population = random_world(seed, wrap=wrap)
    distance = np.linalg.norm(gaps(schema, population), axis=-1)
    candidates = pairs_where(~np.isnan(distance), population)
    expected = []
    for agent in range(ALL_AGENTS):
        incoming = [(source, target) for source, target in candidates if target == agent]
        expected += sorted(incoming, key=lambda pair: distance[pair])[:k]
    assert pairs_of(Graph.nearest(k), schema, population) == sorted(expected)


@given(seed=seeds)
def test_groups_and_everyone(seed):
    schema, population = random_world(seed)
    team = population["team"].ravel()
    teammates = pairs_where(team[:, None] == team, population)
    assert pairs_of(Graph.group("team"), schema, population) == teammates
    all_pairs = pairs_where(np.ones((ALL_AGENTS, ALL_AGENTS)), population)
    assert pairs_of(Graph.everyone(), schema, population) == all_pairs


def test_networks_and_functions_give_typed_edges():
    def from_the_least_to_agent_2(state):
        return [(state["a"].argmin(), 2)]

    schema = Schema([Field("a", "real")])
    population = Population({"a": np.array([[3.0, 1, 2], [3.0, 1, 2]])})
    graph = Graph.network(nx.DiGraph([("ann", "bo")])) + Graph.function(from_the_least_to_agent_2)
    edges = graph.edges(schema, population)
    assert edges.source.tolist() == [0, 3, 1, 4]
    assert edges.target.tolist() == [1, 4, 2, 5]
    assert edges.type.tolist() == [0, 0, 1, 1]
    with pytest.raises(InputError, match="outside 0..2"):
        Graph.network([(0, 3)]).edges(schema, population)


def test_a_graph_too_dense_to_hold_is_refused():
    schema = Schema([Field("a", "real")])
    crowd = Population({"a": np.zeros((1, 20_000))})
    with pytest.raises(InputError, match="limit"):
        Graph.everyone().edges(schema, crowd)


def test_files_store_the_sample_size_as_speakers():
    stored = {"speakers": 8, "field": "town"}
    rule = rule_of_kind("group", stored)
    assert rule.sampled_neighbours == 8
    assert list(rule.options().items()) == list(stored.items())
    assert rule_of_kind("group", {"field": "town"}).options() == {"field": "town"}
