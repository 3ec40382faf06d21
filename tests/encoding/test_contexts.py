"""Merging equal contexts changes nothing that the network computes."""

import numpy as np
import pytest
import torch

import abms
from abms import Graph
from abms.simulator import run
from gdn.config.sections import ModelConfig
from gdn.encoding.contexts.situation import situation_of
from gdn.encoding.inputs.features import Features
from gdn.encoding.inputs.kinds import Input
from gdn.encoding.outcomes.codec import Codec
from gdn.predictor.predictor import Predictor


def untrained(model, graph, state, config):
    features = Features.fit(model.schema, graph, [state], parameters=list(model.parameters)[:1])
    codec = Codec.unfitted(features).fit([])
    predictor = Predictor.untrained(
        config, graph=graph, features=features, codec=codec, agents=state.agents
    )
    return features, predictor.network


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
    merged, plain = (
        situation_of(state, features, graph, config, merge=merge) for merge in (True, False)
    )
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
    contexts = situation_of(state, features, graph, config, merge=False).contexts
    layer, edges = network.encoder.rounds[0], np.transpose(graph.edges(model.schema, state))
    h = network.encoder.embed(torch.tensor(contexts.x))
    for i, ours in enumerate(network.embed_all(contexts)):
        heard = []
        for kind, receiver in enumerate(layer.receiver(h[i]).chunk(2)):
            senders = [j for j, to, t in edges if to == i and t == kind]
            m = layer.mix(torch.nn.functional.silu(receiver + layer.sender(h[senders])))
            heard += (
                [m.mean(0), m.amax(0), m.sum(0) / features.degree] if senders else [torch.zeros(12)]
            )
        torch.testing.assert_close(ours, h[i] + layer.merge(torch.cat([h[i], *heard])))


def test_a_new_input_tells_agents_apart_without_being_listed_twice(rng):
    class Parity(Input):
        def read(self, population):
            return np.arange(population.runs * population.agents) % 2

        def encode(self, values):
            return values[:, None]

    class WithParity(Features):
        inputs = [Parity()]

    model = abms.builtin("schelling", size=5, agents=9)
    state = model.initial(1, rng)
    features = WithParity.fit(model.schema, Graph(), [state])
    situation = situation_of(state, features, Graph(), ModelConfig(), merge=True)
    assert len(situation.contexts) == 2
    assert situation.contexts.x[situation.index, 0].tolist() == [0, 1, 0, 1, 0, 1, 0, 1, 0]
