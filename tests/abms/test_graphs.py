"""Graph rules against all pairs, and merged contexts against unmerged ones."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import abms
from abms import Field, Graph, InputError, Population, Schema, Space
from abms.simulator import run
from gdn.config.sections import ModelConfig
from gdn.encoding.codec import Codec
from gdn.encoding.contexts import situation_of
from gdn.encoding.features import Features
from gdn.surrogate.network import Network

seeds = st.integers(0, 10**6)


def world(seed, kind, size, wrap):
    rng = np.random.default_rng(seed)
    position = rng.random((2, 14, 2)) * size
    position = np.floor(position) if kind == "integer" else position
    position[rng.random((2, 14)) < 0.2] = np.nan
    fields = [Field(axis, kind, optional=True) for axis in "xy"] + [Field("team", "integer")]
    values = {
        "x": position[..., 0],
        "y": position[..., 1],
        "team": rng.integers(3, size=(2, 14)) * 1.0,
    }
    schema = Schema(fields, space=Space(size=size, wrap=wrap))
    return schema, Population(values, present=rng.random((2, 14)) < 0.9)


def gaps(schema, population):
    position = population.stack("xy").reshape(28, 2)
    gap = np.abs(position[:, None] - position)
    return np.minimum(gap, schema.space.size - gap) if schema.space.wrap else gap


def all_pairs(population, linked):
    here = population.here.ravel()
    pairs = itertools.permutations(range(28), 2)
    return [(j, i) for j, i in pairs if j // 14 == i // 14 and here[i] and here[j] and linked[j, i]]


def found(graph, schema, population):
    return sorted(zip(*graph.edges(schema, population)[:2], strict=True))


@given(
    seeds,
    st.tuples(st.integers(1, 7), st.sampled_from([2, 5, 9000])),
    st.booleans(),
    st.integers(0, 2),
    st.booleans(),
)
def test_grid(seed, size, wrap, reach, diagonal):
    schema, population = world(seed, "integer", size, wrap)
    distance = (np.max if diagonal else np.sum)(gaps(schema, population), axis=-1)
    assert found(Graph.grid(reach, diagonal=diagonal), schema, population) == all_pairs(
        population, distance <= reach
    )


@given(seeds, st.booleans(), st.floats(0.1, 4))
def test_radius(seed, wrap, radius):
    schema, population = world(seed, "real", (5, 3), wrap)
    distance = np.linalg.norm(gaps(schema, population), axis=-1)
    assert found(Graph.radius(radius), schema, population) == all_pairs(
        population, distance <= radius
    )


@given(seeds, st.booleans(), st.integers(1, 20))
def test_nearest(seed, wrap, k):
    schema, population = world(seed, "real", (5, 3), wrap)
    distance = np.linalg.norm(gaps(schema, population), axis=-1)
    pairs = all_pairs(population, ~np.isnan(distance))
    near = [
        sorted((p for p in pairs if p[1] == i), key=distance.__getitem__)[:k] for i in range(28)
    ]
    assert found(Graph.nearest(k), schema, population) == sorted(itertools.chain(*near))


@given(seeds)
def test_groups_and_everyone(seed):
    schema, population = world(seed, "real", (5, 3), False)
    team = population["team"].ravel()
    assert found(Graph.group("team"), schema, population) == all_pairs(
        population, team[:, None] == team
    )
    assert found(Graph.everyone(), schema, population) == all_pairs(population, np.ones((28, 28)))


def test_networks_and_functions_give_typed_edges():
    schema, population = (
        Schema([Field("a", "real")]),
        Population({"a": np.array([[3.0, 1, 2]] * 2)}),
    )
    graph = Graph.network(nx.DiGraph([("ann", "bo")])) + Graph.function(
        lambda s: [(s["a"].argmin(), 2)]
    )
    assert np.transpose(graph.edges(schema, population)).tolist() == [
        [0, 1, 0],
        [3, 4, 0],
        [1, 2, 1],
        [4, 5, 1],
    ]
    with pytest.raises(InputError, match="outside 0..2"):
        Graph.network([(0, 3)]).edges(schema, population)


def test_a_graph_too_dense_to_hold_is_refused():
    with pytest.raises(InputError, match="limit"):
        Graph.everyone().edges(
            Schema([Field("a", "real")]), Population({"a": np.zeros((1, 20_000))})
        )


def untrained(model, graph, state, config):
    torch.manual_seed(0)
    features = Features.fit(model.schema, graph, [state], list(model.parameters)[:1])
    return features, Network(config, features, Codec.blank(features).fit([]), graph, state.agents)


@pytest.mark.parametrize("options", [{}, {"layers": 2}, {"layers": 3}, {"graph": "flat"}])
@pytest.mark.parametrize("offsets", [False, True])
def test_merging_contexts_changes_no_embedding(options, offsets, rng):
    model, config = (
        abms.builtin("predator-prey", size=9, agents=120, alive=40),
        ModelConfig(**options),
    )
    state = model.initial(3, rng, {"predator_near_die": [0.1, 0.2, 0.2]})
    state = list(run(model, state, 2, rng))[-1]
    graph = Graph.grid(offsets=offsets) + Graph(model.graph.rules[1:])
    features, network = untrained(model, graph, state, config)
    merged, plain = (situation_of(state, features, graph, config, merge) for merge in (True, False))
    assert len(merged.contexts) < len(plain.contexts) == 360
    expected = network.embed_all(plain.contexts)
    torch.testing.assert_close(network.embed_all(merged.contexts)[merged.index], expected)
    some = np.array([200, 5, 31])
    torch.testing.assert_close(
        network.embed(plain.contexts.subgraph(some, config.layers)), expected[some]
    )


def test_message_passing_matches_its_equation(rng):
    model, config = abms.builtin("schelling", size=5, agents=9), ModelConfig(width=8)
    state, graph = model.initial(1, rng), Graph.grid(offsets=False) + Graph.group("color")
    features, network = untrained(model, graph, state, config)
    contexts = situation_of(state, replace(features), graph, config, merge=False).contexts
    layer, edges = network.encoder.rounds[0], np.transpose(graph.edges(model.schema, state))
    h = network.encoder.embed(torch.tensor(contexts.x))
    for i, ours in enumerate(network.embed_all(contexts)):
        heard = []
        for kind, own in enumerate(layer.receiver(h[i]).chunk(2)):
            senders = [j for j, to, t in edges if to == i and t == kind]
            m = layer.mix(torch.nn.functional.silu(own + layer.sender(h[senders])))
            heard += (
                [m.mean(0), m.amax(0), m.sum(0) / features.degree] if senders else [torch.zeros(12)]
            )
        torch.testing.assert_close(ours, h[i] + layer.merge(torch.cat([h[i], *heard])))
