"""Small models with one known mechanism each, to test what the verdict makes of them."""

import numpy as np
import pandas as pd

import abms
import gdn
from abms import Field, Graph, Schema

STATE = Schema([Field("state", "categorical", categories=[False, True])])
BRIEF = {"training": {"updates": 100, "batch": 128}, "model.head": "direct", "wandb.mode": "off"}


def ring(agents):
    return [(agent, (agent + 1) % agents) for agent in range(agents)]


def _model(step, agents, graph=None, parameters=None, **hidden):
    def initial(rng):
        return {"state": rng.random(agents) < 0.3} | {k: make(rng) for k, make in hidden.items()}

    return abms.from_functions(STATE, graph or Graph(), initial, step, parameters=parameters)


def copiers(agents=60):
    """Nothing hidden: an agent takes its left neighbour's state with the chance `pull`."""

    def step(state, rng, pull):
        copied = np.where(rng.random(agents) < pull, np.roll(state["state"], 1), state["state"])
        return {"state": copied ^ (rng.random(agents) < 0.05)}

    return _model(step, agents, Graph.network(ring(agents), directed=True), {"pull": 0.5})


def loners(agents=60):
    """Agents have neighbours, and ignore them."""

    def step(state, rng):
        return {"state": state["state"] ^ (rng.random(agents) < 0.2)}

    return _model(step, agents, Graph.network(ring(agents)))


def shoppers(agents=200):
    """A shared shock: by one coin a step, all buy with a chance of 0.9 or of 0.1."""

    def step(state, rng):
        return {"state": rng.random(agents) < rng.choice([0.1, 0.9])}

    return _model(step, agents)


def sleepers(agents=60):
    """Memory: agents fall asleep at random, and wake after exactly five steps."""

    def step(state, rng):
        slept = (state["slept"] + 1) * state["state"]
        asleep = np.where(state["state"], slept < 5, rng.random(agents) < 0.2)
        return {"state": asleep, "slept": slept}

    return _model(step, agents, slept=lambda rng: rng.integers(5, size=agents))


def followers(agents=60):
    """Turn-taking: one after another, agents toss a coin or copy the one who has just acted."""

    def step(state, rng):
        tosses = rng.random(agents) < 0.4
        tosses[0] = True
        leader = np.maximum.accumulate(np.where(tosses, np.arange(agents), 0))
        return {"state": (rng.random(agents) < 0.5)[leader]}

    return _model(step, agents, Graph.network(ring(agents)))


def table_of(model, runs=20, steps=20, seed=0):
    return gdn.forecast(model, runs=runs, steps=steps, seed=seed)


def ring_edges(agents=60):
    return pd.DataFrame(ring(agents), columns=["source", "target"])


def causes(metrics):
    return [finding["cause"] for finding in metrics["diagnostics"]]


def failed(metrics):
    return [check for check in metrics["checks"] if not check["passed"]]
