"""Surrogates of Mesa models."""

from functools import partial

import numpy as np
import pytest
from helpers import QUICK
from mesa.examples import Schelling, VirusOnNetwork
from mesa_models import Ward

import abms
import gdn
from abms import Population
from abms.simulator import run
from gdn.api.sizing import adjust_config_for_mesa
from gdn.config.loading import load_config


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
    settings = {"width": 10, "height": 10, "homophily": 0.5}
    model = abms.from_mesa(Schelling, ["type", "happy"], parameters=settings)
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
        "model.without": ["memory", "population", "shocks", "rounds"],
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
        "model": {"layers": 2, "without": ["memory", "population", "shocks", "rounds"]},
    }
    scores = gdn.fit(model, config={**QUICK, **config}).metrics["heldout"]["state"]
    assert scores["surrogate"] < 0.95 * scores["markov"]


@pytest.mark.slow
def test_a_models_class_is_fitted_as_it_is(rng):
    config = {"ramification": {"runs": 40, "steps": 4, "branches": 2}, "training.updates": 150}
    surrogate = gdn.fit(
        Ward, config={**QUICK, **config, "ramification.box": {"chance": [0.1, 0.3]}}
    )
    assert surrogate.parameters == {"chance": 0.2}
    after = surrogate.step(Population({"health": np.zeros((200, 20), int)}), rng)
    assert after["health"].mean() == pytest.approx(0.2, abs=0.03)


def test_a_costly_model_gets_fewer_runs_unless_they_are_set():
    costly = abms.from_mesa(Ward, ["health"], parameters={"beds": 2000})
    usual, chosen = load_config(None), load_config({"ramification.runs": 77})
    assert (
        adjust_config_for_mesa(abms.from_mesa(Ward, ["health"]), usual).evaluation
        == usual.evaluation
    )
    assert (
        adjust_config_for_mesa(costly, usual).ramification.branches
        == 1
        < usual.ramification.branches
    )
    assert adjust_config_for_mesa(costly, chosen).ramification == chosen.ramification


def test_faulty_statistics_are_refused_before_training(monkeypatch):
    monkeypatch.setattr("gdn.training.fitting.Training.run", lambda *_: pytest.fail("It trained."))
    model = abms.from_mesa(Ward, statistics=lambda state: {"ill": sum(state["helth"] == "ILL")})
    with pytest.raises((KeyError, abms.InputError), match="helth"):
        gdn.fit(model)
