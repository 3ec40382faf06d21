"""A user's own models, as input for the `test_interface_*.py` files.

Those files stand for programs that were written against release 0.1.0, which must work for ever.
Add tests for what later releases add; if one of these tests fails, mend the product and not the
test. They use the public interface only, and so does this file.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import abms

STORED = Path(__file__).parents[1] / "formats/1"
AGENTS = 6
TINY_TRAINING = {
    "ramification": {"runs": 4, "steps": 2, "branches": 2},
    "model": {"width": 8},
    "training": {"updates": 2, "batch": 32},
    "evaluation": {"steps": 2, "runs": 2, "branches": 2},
    "wandb": {"mode": "off"},
}
# Enough to learn that walkers move by their pace, for any pace from 0 to 2.
WALKER_TRAINING = {
    **TINY_TRAINING,
    "ramification": {"runs": 24, "steps": 3, "branches": 4, "box": {"pace": [0, 2]}},
    "model": {"head": "direct", "width": 16},
    "training": {"updates": 80, "batch": 64, "learning_rate": 0.01},
}


class Walkers(abms.Simulator):
    """Agents start near a distance of 0, and add `pace` and normal `noise` to it in each step."""

    schema = abms.Schema([abms.Field("distance", "real")])
    graph = abms.Graph.everyone()

    def __init__(self, agents=AGENTS):
        self.agents = agents

    @property
    def parameters(self):
        return {"pace": 1.0, "noise": 0.2}

    @property
    def losses(self):
        return {"stay-home": stay_home}

    def initial(self, runs, rng, parameters=None):
        distance = rng.normal(0, 0.1, (runs, self.agents))
        return abms.Population({"distance": distance}, parameters=self.per_run(runs, parameters))

    def step(self, state, rng):
        pace = state.parameters["pace"][:, None]
        noise = state.parameters["noise"][:, None]
        move = rng.normal(pace, noise, (state.runs, state.agents))
        return state.advanced({"distance": state["distance"] + move})


def each_to_the_next(state):
    return [(agent, agent + 1) for agent in range(len(state["distance"]) - 1)]


class WalkersInLine(Walkers):
    """Walkers whose graph is a function, which a model file cannot hold."""

    graph = abms.Graph.function(each_to_the_next)


LINE = WalkersInLine.graph
WALKERS = Walkers()


def _first_flock(rng):
    return {
        "x": [0, 2],
        "gold": [4, 4],
        "rain": 0.0,
        "edges": [(0, 1)],
        "cells": {"grass": np.zeros(4)},
    }


def _next_flock(state, rng, growth, most_given):
    ids, x = state["agent"], state["x"]
    gift = rng.integers(int(most_given) + 1)
    gold = np.r_[state["gold"], 0]
    gold[:2] = [4 - gift, 4 + gift]
    return {
        "agent": np.r_[ids, ids.max() + 1],
        "parent": np.r_[state["parent"], ids[0]],
        "x": np.r_[(x + 1) % 4, x[0]],
        "gold": gold,
        "rain": rng.random(),
        "edges": [(ids[0], ids.max() + 1)],
        "cells": {"grass": state["cells"]["grass"] + rng.normal(growth, 0.05, 4)},
    }


def flock(*, directed=False):
    """Two agents with 8 gold between them, on a ring of four cells whose grass grows by `growth`.

    In each step the first agent is left with 4 gold less a gift of up to `most_given`, and has a
    child, to whom the only edge runs. `rain` is set from outside, and does nothing.
    """
    schema = abms.Schema(
        [
            abms.Field("x", "integer"),
            abms.Field("gold", "integer", low=0),
            abms.Field("rain", "real", world=True, given=True),
        ],
        space=abms.Space(["x"], size=[4], wrap=True),
        conserved=[abms.Conserved("gold")],
        entering=True,
        cells=[abms.Field("grass", "real")],
    )
    return abms.from_functions(
        schema,
        abms.Graph.links(),
        _first_flock,
        _next_flock,
        parameters={"growth": 1.0, "most_given": 2},
        directed=directed,
    )


def stay_home(series):
    """A loss that is least at a pace of 0."""
    return np.abs(series["mean distance"][:, -1])


def walk_far(series):
    """A loss that falls as the pace grows."""
    return np.exp(-series["mean distance"][:, -1] / 4)


def line_edges():
    """The edges of `LINE`, as an edge list."""
    return pd.DataFrame({"source": range(AGENTS - 1), "target": range(1, AGENTS)})


def assert_is_a_verdict(verdict):
    assert isinstance(verdict["passed"], bool) and verdict["text"]
    assert isinstance(verdict["reasons"], list)


def mean_move(trajectories):
    """The mean change of distance in one step, which estimates the pace."""
    return trajectories.groupby("step")["distance"].mean().diff().mean()
