"""The opinion model against a plain loop, NetworkX and pandas."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import same_means

import abms
from abms.models.opinions import steady_split


def as_networkx(links):
    """From one run's links, `(edges, 3)`."""
    return nx.Graph(links[:, :2].tolist())


def degrees(graph):
    return [graph.degree[node] for node in sorted(graph)]


def test_opinions_match_a_plain_loop(rng):
    model = abms.builtin("opinions", agents=40)
    start = model.initial(1, rng)
    graph = as_networkx(start.links[0])
    opinion = start["opinion"][0]
    chances = []
    for agent in range(model.agents):
        share_at_1 = np.mean([opinion[neighbour] for neighbour in graph[agent]])
        if opinion[agent] == 1:
            chances.append(start["gamma"][0, agent] * (1 - share_at_1))
        else:
            chances.append(start["mu"][0, agent] * share_at_1)
    assert model.switching(start)[0] == pytest.approx(chances)
    switched = (model.step(start.repeat(5000), rng)["opinion"] != opinion).mean(axis=0)
    assert switched == pytest.approx(chances, abs=0.03)


def test_opinion_graphs_are_those_of_barabasi_and_albert(rng):
    start = abms.builtin("opinions", agents=60).initial(400, rng)
    ours = [as_networkx(links) for links in start.links]
    theirs = [nx.barabasi_albert_graph(n=60, m=2, seed=seed) for seed in range(400)]
    assert {graph.number_of_edges() for graph in ours} == {theirs[0].number_of_edges()}
    assert same_means([degrees(graph) for graph in ours], [degrees(graph) for graph in theirs])


def test_the_steady_split_loss(rng):
    steps_at_consensus = 5
    mean = np.r_[0.5, rng.random(30), np.ones(steps_at_consensus)]
    expected = pd.Series(mean[1:]).rolling(10).var().sum() + steps_at_consensus
    assert steady_split({"mean opinion": mean[None]}) == pytest.approx([expected])
