"""The contract of every simulator, and the dilemma, firms and opinions against plain loops."""

import copy
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import same_means
from scipy import optimize

import abms
from abms.labels import labelled, stored
from abms.models import MODELS
from abms.models.firms import best_effort, reconsider
from abms.models.opinions import steady_split
from abms.simulator import run, stream


@pytest.mark.parametrize("name", MODELS)
def test_every_simulator_keeps_the_contract(name):
    model = abms.builtin(name)
    start = model.initial(1, stream(0)).repeat(6)
    kept = copy.deepcopy(start)
    first, again = (list(run(model, start, 4, stream(1)))[-1] for _ in range(2))
    for field in model.schema.fields:
        np.testing.assert_array_equal(start[field.name], kept[field.name])
        np.testing.assert_array_equal(first[field.name], again[field.name])
        checked = stored(model.schema, field, labelled(model.schema, first, 0)[field.name], "")
        np.testing.assert_array_equal(checked, first[field.name][0])
    for key, hidden in start.hidden.items():
        np.testing.assert_array_equal(hidden, kept.hidden[key])
    runs = np.nan_to_num(first.stack(model.schema.names)).reshape(6, -1)
    assert len(np.unique(runs, axis=0)) > 1, "branches must not share their draws"
    assert first.time == 4 and not first.hidden
    assert all(values.shape == (6,) for values in model.statistics(first).values())
    assert model.graph.edges(model.schema, first).source.size


def plain_economy(strength, recency, rounds, chance):
    scores, rates = [[strength, strength] for _ in range(4)], []
    payoff = {(1, 1): 20, (1, 0): 0, (0, 1): 25, (0, 0): 5}
    for _ in range(rounds):
        actions = [int(chance.random() < own[1] / sum(own)) for own in scores]
        a, b, c, d = chance.sample(range(4), 4)
        for me, you in ((a, b), (b, a), (c, d), (d, c)):
            scores[me] = [(1 - recency) * score for score in scores[me]]
            scores[me][actions[me]] += payoff[actions[me], actions[you]]
        rates.append(actions)
    return rates


def test_the_dilemma_matches_a_plain_loop_for_each_parameter_set(rng):
    model, chance, sets = abms.builtin("dilemma"), random.Random(0), [(25, 0.1), (3, 0.6)]
    strength, recency = np.repeat(sets, 6000, axis=0).T
    start = model.initial(12_000, rng, {"prior_strength": strength, "recency": recency})
    fast = np.stack([state["cooperate"] for state in run(model, start, 7, rng)], axis=1)
    for own, given in zip(np.split(fast, 2), sets, strict=True):
        plain = np.array([plain_economy(*given, 8, chance) for _ in range(3000)])
        assert same_means(own, plain) and same_means(own[..., :1] * own, plain[..., :1] * plain)


def utility(effort, others, size, preference, a, b, beta):
    total = others + effort
    return ((a * total + b * total**beta) / size) ** preference * (1 - effort) ** (1 - preference)


def test_equation_7_is_the_optimum_at_beta_2(rng):
    for others, preference, a, b in rng.uniform(0.01, [3, 0.99, 5, 5], (100, 4)):
        rest = (others, 3, preference, a, b, 2)
        found = optimize.minimize_scalar(lambda e, rest=rest: -utility(e, *rest), bounds=(0, 1))
        assert best_effort(others, preference, a, b) == pytest.approx(found.x, abs=1e-4)


def test_firms_match_a_plain_loop_event_by_event(rng):
    effort, preference, order = rng.random(30), rng.random(30), rng.integers(30, size=400)
    firm, fast = list(range(30)), (effort.copy(), np.arange(30))
    reconsider(order, *fast, preference, 1.0, 2.0, 1.5)
    for event, i in enumerate(order):
        options = []
        for option in (firm[i], firm[i - 1], firm[(i + 1) % 30], 100 + event):
            others = [effort[j] for j in range(30) if j != i and firm[j] == option]
            e = best_effort(float(sum(others)), preference[i], 1.0, 2.0)
            options.append(
                (utility(e, sum(others), len(others) + 1, preference[i], 1, 2, 1.5), option, e)
            )
        _, firm[i], effort[i] = max(options, key=lambda each: round(each[0], 10))
    assert fast[0] == pytest.approx(effort, abs=1e-9)
    assert (np.equal.outer(fast[1], fast[1]) == np.equal.outer(firm, firm)).all()
    assert 1 < len(set(firm)) < 30


def test_workers_reconsider_at_their_own_rates(rng):
    model = abms.builtin("firms", agents=20, preference_a=50)  # Such workers never keep an effort.
    start = model.initial(1, rng).repeat(3000)
    changed = (list(run(model, start, 10, rng))[-1]["effort"] != start["effort"]).mean(axis=0)
    assert changed == pytest.approx(1 - np.exp(-start["rate"][0]), abs=0.035)


def test_opinions_match_a_plain_loop(rng):
    model = abms.builtin("opinions", agents=40)
    start = model.initial(1, rng)
    graph, opinion, chances = nx.Graph(start.links[0, :, :2].tolist()), start["opinion"][0], []
    for i in range(40):
        share = np.mean([opinion[j] for j in graph[i]])
        chances.append(
            start["gamma"][0, i] * (1 - share) if opinion[i] else start["mu"][0, i] * share
        )
    assert model.switching(start)[0] == pytest.approx(chances)
    switched = (model.step(start.repeat(5000), rng)["opinion"] != opinion).mean(axis=0)
    assert switched == pytest.approx(chances, abs=0.03)


def test_opinion_graphs_are_those_of_barabasi_and_albert(rng):
    links = abms.builtin("opinions", agents=60).initial(400, rng).links
    ours = [nx.Graph(own[:, :2].tolist()) for own in links]
    theirs = [nx.barabasi_albert_graph(60, 2, seed) for seed in range(400)]
    assert {graph.number_of_edges() for graph in ours} == {theirs[0].number_of_edges()}
    assert same_means(
        *([[g.degree[i] for i in range(60)] for g in side] for side in (ours, theirs))
    )


def test_the_steady_split_loss(rng):
    mean = np.r_[0.5, rng.random(30), np.ones(5)]
    expected = pd.Series(mean[1:]).rolling(10).var().sum() + 5
    assert steady_split({"mean opinion": mean[None]}) == pytest.approx([expected])
