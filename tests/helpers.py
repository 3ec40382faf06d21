from pathlib import Path

import numpy as np
import pytest

import abms
from abms import Field, Graph, Schema
from benchmarks.common import DATA

ROOT = Path(__file__).parents[1]
PREDATOR_PREY = ROOT / "checkpoints/predator-prey-psi1.safetensors"
SCHELLING = ROOT / "checkpoints/schelling-xi2.safetensors"
QUICK = {"evaluation": {"steps": 3, "runs": 8, "branches": 20}, "wandb.mode": "off"}
TINY = [
    *("--config", "predator-prey/psi1", "--simulator.agents", "200", "--simulator.alive", "60"),
    *("--ramification.branches", "10", "--ramification.steps", "3", "--training.updates", "40"),
    *("--evaluation.steps", "3", "--evaluation.runs", "4", "--evaluation.branches", "10"),
]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are absent")


def drifters():
    """Heads adds `pace` to x, with noise of 0.2; counts grow by Poisson(30); tokens get lost."""

    def initial(rng):
        return {
            "coin": ["tails"] * 40,
            "x": rng.normal(0, 2, 40),
            "count": [0] * 40,
            "token": [1] * 40,
        }

    def step(state, rng, pace):
        heads = rng.random(40) < 0.3
        return {
            "coin": np.where(heads, "heads", "tails"),
            "x": state["x"] + heads * (pace + rng.normal(0, 0.2, 40)),
            "count": state["count"] + rng.poisson(30, 40),
            "token": np.where(rng.random(40) < 0.5, np.nan, state["token"]),
        }

    fields = [
        Field("coin", "categorical", categories=["tails", "heads"]),
        Field("x", "real"),
        Field("count", "integer", low=0),
        Field("token", "integer", optional=True),
    ]
    return abms.from_functions(Schema(fields), Graph(), initial, step, parameters={"pace": 1.0})


class Normal(abms.Simulator):
    """One agent whose value is drawn from N(mean, sd²) at each step; NaN above `breaks_at`."""

    schema = Schema([Field("value", "real")])
    graph = Graph()
    parameters = {"mean": 1.0, "sd": 1.0, "idle": 0.5}

    def __init__(self, breaks_at=np.inf):
        self.breaks_at = breaks_at

    def initial(self, runs, rng, parameters=None):
        given = self.per_run(runs, parameters)
        return abms.Population(self.draw(given, rng), parameters=given)

    def step(self, state, rng):
        return state.advanced(self.draw(state.parameters, rng))

    def draw(self, given, rng):
        value = rng.normal(given["mean"], given["sd"])
        return {"value": np.where(given["mean"] > self.breaks_at, np.nan, value)[:, None]}

    def statistics(self, population):
        return {"value": population["value"][:, 0]}


def same_means(a, b, sigmas=4.5):
    """Whether two samples `(draws, ...)` have the same means, within sampling error."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
    return bool((np.abs(a.mean(axis=0) - b.mean(axis=0)) <= sigmas * error + 1e-9).all())
