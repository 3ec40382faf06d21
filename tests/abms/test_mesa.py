"""Simulators made from Mesa's own example models."""

import copy
from functools import partial

import numpy as np
import pytest
from helpers import QUICK, same_means
from mesa.examples.basic.boid_flockers.model import BoidFlockers
from mesa.examples.basic.schelling.model import Schelling
from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

import abms
import gdn
from abms import Field, InputError
from abms.simulator import run, series, stream


def share_of_alike_neighbours(model, population):
    """By the model's graph, as `(runs, agents)`; 0 for an agent without neighbours."""
    edges = model.graph.edges(model.schema, population)
    types = population["type"].ravel()
    is_alike = types[edges.source] == types[edges.target]
    alike = np.bincount(edges.target, weights=is_alike, minlength=types.size)
    neighbours = np.bincount(edges.target, minlength=types.size)
    return (alike / np.maximum(neighbours, 1)).reshape(population.runs, population.agents)


@pytest.mark.slow
def test_mesas_schelling_is_read_as_it_runs_and_learned(rng):
    model = abms.from_mesa(partial(Schelling, 10, 10, homophily=0.5), ["type", "happy"])
    assert model.schema.space.exclusive
    assert model.schema["type"].static
    assert not model.schema["happy"].static

    before, after = run(model, model.initial(5, rng), steps=1, rng=rng)
    assert len(set(before.here.sum(axis=1))) > 1, "runs of different sizes are padded"
    happy = share_of_alike_neighbours(model, after) >= 0.5
    assert (happy == after["happy"])[after.here].all()

    config = {
        "ramification": {"runs": 20, "steps": 4, "branches": 2},
        "training": {"updates": 250, "batch": 128},
    }
    surrogate = gdn.fit(model, config={**QUICK, **config})
    forecast = surrogate.step(before, rng)
    moved = (forecast.stack("xy") != before.stack("xy")).any(axis=-1)
    assert (moved == (before["happy"] == 0))[before.here].mean() > 0.97
    for cells, present in zip(forecast.stack("xy"), forecast.here, strict=True):
        assert len(np.unique(cells[present], axis=0)) == present.sum()


@pytest.mark.slow
def test_mesas_virus_is_seeded_and_learned():
    make_model = partial(VirusOnNetwork, num_nodes=60, avg_node_degree=4, initial_outbreak_size=5)
    model = abms.from_mesa(make_model, ["state"])
    assert model.schema["state"].categories == ("SUSCEPTIBLE", "INFECTED", "RESISTANT")
    assert gdn.forecast(model, steps=3, runs=2).equals(gdn.forecast(model, steps=3, runs=2))
    config = {
        "ramification": {"runs": 30, "steps": 6, "branches": 3},
        "training.updates": 250,
        "model.layers": 2,
    }
    scores = gdn.fit(model, config={**QUICK, **config}).metrics["heldout"]["state"]
    assert scores["surrogate"] < 0.95 * scores["markov"]


def test_branches_of_a_live_mesa_model_are_independent(rng):
    live = VirusOnNetwork(num_nodes=30, avg_node_degree=4, initial_outbreak_size=8, seed=1)
    model = abms.from_mesa(live, ["state"], branch=True)
    start = model.initial(1, rng)
    branches = model.step(start.repeat(60), rng)
    assert model.can_branch
    assert len(np.unique(branches["state"], axis=0)) > 50
    assert live.steps == start.hidden["live"][0].model.steps == 0

    fresh_runs = run(model, model.initial(60, stream(1)), steps=1, rng=rng)
    infected_in_fresh_runs = series(model, fresh_runs)["state = INFECTED"][:, 1]
    assert same_means(model.statistics(branches)["state = INFECTED"], infected_in_fresh_runs)


def test_a_large_grid_is_copied_despite_the_recursion_limit(rng):
    happy = Field("happy", "categorical", categories=[False, True])
    model = abms.from_mesa(partial(Schelling, 40, 40), [happy], branch=True)
    branches = model.step(model.initial(1, rng).repeat(2), rng)
    assert model.can_branch
    assert not np.array_equal(branches["x"][0], branches["x"][1])


def test_a_model_that_cannot_be_copied_falls_back_and_says_so(monkeypatch):
    def fail(_):
        raise RecursionError

    monkeypatch.setattr(copy, "deepcopy", fail)
    with pytest.warns(UserWarning, match="independent runs"):
        assert not abms.from_mesa(VirusOnNetwork, ["state"], branch=True).can_branch


def test_mesa_mistakes():
    with pytest.raises(InputError, match="Did you mean 'state'"):
        abms.from_mesa(VirusOnNetwork, ["stat"])
    with pytest.raises(InputError, match="graph="):
        abms.from_mesa(partial(BoidFlockers, 5), ["speed"])
