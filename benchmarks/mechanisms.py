"""Models without mechanisms, on which none may switch itself on; and a very large crowd."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import abms
import gdn
from abms import Field, Graph, Schema
from abms.simulator import stream
from benchmarks.common import isolated, main, timed
from gdn.api.sources import Observed, Simulated
from gdn.config.loading import load_config
from gdn.config.sections.learning import SWITCHES
from gdn.discovery.surrogate import train
from gdn.tables.panel_reading import read_panel

Rows = list[list[Any]]
AGENTS, SEEDS = 60, 10
CROWDS = ((5, 100_000), (60, 10_000))
"""Each as its runs and agents."""
RING = [(agent, (agent + 1) % AGENTS) for agent in range(AGENTS)]
DISTRICT = Field("district", "integer", static=True)


def _of_neighbours(values: np.ndarray) -> np.ndarray:
    return (np.roll(values, 1) + np.roll(values, -1)) / 2


def fires() -> abms.Simulator:
    """Trees on a ring catch fire from their neighbours, burn out and grow again, all by chance."""

    def initial(rng: np.random.Generator) -> dict[str, Any]:
        return {"tree": rng.integers(3, size=AGENTS), "district": np.arange(AGENTS) // 10}

    def step(state: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        tree = state["tree"]
        chance = np.choose(tree, [0.02 + 0.7 * _of_neighbours(1.0 * (tree == 1)), 0.4, 0.2])
        return {"tree": (tree + (rng.random(AGENTS) < chance)) % 3}

    schema = Schema([Field("tree", "categorical", categories=[0, 1, 2]), DISTRICT])
    return abms.from_functions(schema, Graph.network(RING), initial, step)


def heat() -> abms.Simulator:
    """A number spreads along a ring and fades, with noise."""

    def initial(rng: np.random.Generator) -> dict[str, Any]:
        return {"heat": rng.normal(size=AGENTS), "district": np.arange(AGENTS) // 10}

    def step(state: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        mixed = 0.5 * state["heat"] + 0.4 * _of_neighbours(state["heat"])
        return {"heat": mixed + rng.normal(0, 0.5, AGENTS)}

    schema = Schema([Field("heat", "real"), DISTRICT])
    return abms.from_functions(schema, Graph.network(RING), initial, step)


def switched_on(
    simulator: abms.Simulator, seed: int, *, as_table: bool, **settings: Any
) -> set[str]:
    """The kinds of mechanism that training finds, with default settings but for those given."""
    config = load_config({"seed": seed, "table.direction": "undirected", **settings})
    if as_table:
        table = gdn.forecast(simulator, runs=30, steps=25, seed=seed)
        edges = pd.DataFrame(RING, columns=["source", "target"])
        data = Observed(read_panel(table, config.table, edges), config).data
    else:
        data = Simulated(simulator, config).data
    return {mechanism["kind"] for mechanism in train(data, config).mechanisms} - {"constraints"}


def false_alarms() -> Rows:
    """In how many of ten seeds each mechanism is on. Odd seeds learn from a table of runs."""
    rows: Rows = [["model", *SWITCHES]]
    for model in (fires, heat):
        counts = Counter(
            kind
            for seed in range(SEEDS)
            for kind in switched_on(model(), seed, as_table=seed % 2 == 1)
        )
        rows.append([model.__name__, *(counts[kind] for kind in SWITCHES)])
    return rows


def _learn_crowd(folder: Path, runs: int, agents: int) -> tuple[float, float]:
    """Each agent's mood moves 0.3 of the way to the mean. Returns that as learned, and seconds."""
    rng, moods = stream(0), []
    for _ in range(runs):
        moods.append([rng.normal(rng.normal(), 1, agents)])
        for _ in range(3):
            now = moods[-1][-1]
            moods[-1].append(now + 0.3 * (now.mean() - now) + rng.normal(0, 0.5, agents))
    run, step, agent = np.indices(np.shape(moods)).reshape(3, -1)
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "mood": np.ravel(moods)})

    def train_and_forecast() -> None:
        model = gdn.fit(table, config={"table.neighbours": ["everyone"]})
        gdn.forecast(model, steps=5, runs=1, out=folder / "forecast.parquet")

    _, seconds = timed(train_and_forecast)
    mood = pd.read_parquet(folder / "forecast.parquet")["mood"].to_numpy().reshape(runs, 6, agents)
    to_mean = mood[:, :-1].mean(axis=2, keepdims=True) - mood[:, :-1]
    return float(np.sum(np.diff(mood, axis=1) * to_mean) / np.sum(to_mean**2)), seconds


def crowd() -> Rows:
    """Training on and forecasting runs of many agents who all hear each other."""
    rows: Rows = [["runs", "agents", "pull to the mean (0.3)", "seconds", "peak GB"]]
    for runs, agents in CROWDS:
        with tempfile.TemporaryDirectory() as folder:
            (pull, seconds), gigabytes = isolated(_learn_crowd, Path(folder), runs, agents)
        rows.append([runs, agents, pull, seconds, gigabytes])
    return rows


if __name__ == "__main__":
    main(false_alarms, crowd)
