"""The sampler's draws against exact posteriors."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from learning import PLAIN, from_rows, from_simulator, model_of

import gdn
from abms import Field, Graph, Population
from abms.errors import InputError

pytestmark = pytest.mark.slow
STEPS = 4


@pytest.fixture(scope="module")
def line():
    """Three agents in a line pass on an illness."""

    def step(state, rng):
        ill = state["ill"].astype(int)
        risk = 1 - 0.95 * 0.4 ** np.array([ill[1], ill[0] + ill[2], ill[1]])
        return {"ill": rng.random(3) < np.where(ill, 0.6, risk)}

    fields = [Field("ill", "categorical", categories=[False, True])]
    graph = Graph.network([(0, 1), (1, 2)])
    simulator = model_of(fields, lambda rng: {"ill": rng.random(3) < 0.3}, step, graph)
    return from_simulator(simulator, "diffusion", **PLAIN, **{"training.updates": 100})


def test_an_unseen_neighbours_chances_are_those_of_all_paths_summed(line, rng, tmp_path):
    states = np.array(list(product([0, 1], repeat=3)), np.int16)
    draws = line.draws(Population({"ill": states}), np.arange(24), 20_000, rng)
    ill_next = draws.after["ill"].mean(axis=1).reshape(8, 1, 3)
    move = np.where(states, ill_next, 1 - ill_next).prod(axis=2)
    at_first = line.first_states.start.population["ill"].mean()
    paths = np.array(list(product(range(8), repeat=STEPS)))
    chance = np.where(states, at_first, 1 - at_first).prod(axis=1)[paths[:, 0]]
    chance *= move[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    seen = pd.DataFrame({"step": [0, 1, 2, 3, 3], "agent": [0, 0, 0, 0, 2]})
    seen["ill"] = [False, False, True, True, False]
    chance *= (states[paths][:, seen["step"], seen["agent"]] == seen["ill"].to_numpy()).all(axis=1)
    exact = np.tensordot(chance / chance.sum(), states[paths], 1)

    runs = pd.concat([seen.assign(run=run) for run in range(20)])
    filled = gdn.assimilate(runs, model=line, config={"assimilation.sweeps": 24}, out=tmp_path)
    found = filled.groupby(["step", "agent"])["ill = True"].mean().unstack()
    np.testing.assert_allclose(found, exact, atol=0.04)
    assert exact[1, 1] > at_first + 0.2 and filled["observed"].sum() == 100
    assert "Single agents" in (tmp_path / "report.html").read_text()


def test_a_table_without_holes_or_with_a_start_is_refused(line):
    whole = gdn.forecast(line, steps=2, runs=1)
    with pytest.raises(InputError, match="no holes"):
        gdn.assimilate(whole, model=line)
    with pytest.raises(InputError, match="leave out start"):
        gdn.assimilate(whole[1:], model=line, start=whole)


@pytest.mark.parametrize("head", ["direct", "diffusion"])
def test_a_gap_in_a_random_walk_is_a_brownian_bridge(head, rng):
    def step(state, rng):
        return {"level": state["level"] + rng.normal(size=50)}

    walk = model_of([Field("level", "real")], lambda rng: {"level": rng.normal(0, 9, 50)}, step)
    model = from_simulator(walk, head, **PLAIN, **{"training.updates": 120})
    ends = pd.DataFrame({"step": [0, 4] * 30, "agent": np.arange(60) // 2, "level": [0, 4.0] * 30})
    filled = gdn.assimilate(ends, model=model, config={"assimilation.sweeps": 12})
    by_step = filled.groupby("step").mean()
    np.testing.assert_allclose(by_step["level"], range(5), atol=0.15)
    deviations = (by_step["level_high"] - by_step["level_low"]) / (2 * 1.645)
    learned = model.step(Population({"level": np.full((1, 5000), 2.0)}), rng)["level"].std()
    np.testing.assert_allclose(deviations / learned, np.sqrt([0, 3 / 4, 1, 3 / 4, 0]), atol=0.15)


def test_what_follows_from_the_rest_is_filled_in_exactly_and_each_run_keeps_its_agents(rng):
    run, step, place = np.indices((2, 8, 20)).reshape(3, -1)
    agent, (wage, benefit) = 100 * run + place, rng.normal(30, 5, (2, len(run)))
    whole = pd.DataFrame({"run": run, "step": step, "agent": agent, "wage": wage})
    whole = whole.assign(benefit=benefit, income=wage + benefit, age=20 + 2 * place + step)
    edges = whole.query("step == 0 and agent % 100 > 0").eval("target = agent - 1")
    edges = edges.rename(columns={"agent": "source"})[["run", "source", "target"]]
    model = from_rows(whole, edges=edges, **PLAIN, **{"training.updates": 20})
    is_late, is_never_seen = (step < 3) & (place < 5), agent == 107
    holes = whole.assign(wage=whole["wage"].mask(rng.random(len(run)) < 0.3))
    holes = holes[~is_late & ~is_never_seen]
    filled = gdn.assimilate(holes, model=model, edges=edges, config={"assimilation.sweeps": 4})
    assert filled["agent"].tolist() == agent.tolist()
    np.testing.assert_allclose(filled["wage"][holes.index], wage[holes.index])
    np.testing.assert_allclose(filled["age"][~is_never_seen], whole["age"][~is_never_seen])
