"""Panels with holes, from an epidemic whose true chances are known."""

from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import gdn
from abms import Population
from abms.graphs.links import Links
from abms.simulator import stream
from benchmarks.common import main, timed
from gdn.surrogate.model import Surrogate

Rows = list[list[Any]]
AGENTS, STEPS, FIRST_CASES, CONTAGION, RECOVERY = 100, 20, 0.03, 0.2, 0.15
STATES = np.array(["1 well", "2 ill", "3 immune"])
NETWORK = nx.random_regular_graph(4, AGENTS, seed=1)
CONTACTS = nx.to_numpy_array(NETWORK, nodelist=range(AGENTS))
EDGES = pd.DataFrame(list(NETWORK.edges), columns=["source", "target"])


def chances(states: np.ndarray, *, on_network: bool) -> np.ndarray:
    """Those of moving on to the next state. Without the network, immunity wanes."""
    risk = 1 - (1 - CONTAGION) ** ((states == 1) @ CONTACTS) if on_network else 0.1
    return np.select([states == 0, states == 1], [risk, RECOVERY], 0 if on_network else 0.05)


def epidemics(runs: int, seed: int, *, on_network: bool = True) -> np.ndarray:
    """`(runs, steps + 1, agents)`."""
    rng = stream(seed, 0)
    states = [(rng.random((runs, AGENTS)) < FIRST_CASES).astype(int)]
    for luck in rng.random((STEPS, runs, AGENTS)):
        states.append((states[-1] + (luck < chances(states[-1], on_network=on_network))) % 3)
    return np.stack(states, axis=1)


def as_table(states: np.ndarray) -> pd.DataFrame:
    run, step, agent = np.indices(states.shape).reshape(3, -1)
    return pd.DataFrame({"run": run, "step": step, "agent": agent, "state": STATES[states.ravel()]})


def fit(table: pd.DataFrame, seed: int, *, on_network: bool) -> Surrogate:
    config = {"table.direction": "undirected", "wandb.mode": "off"}
    return gdn.fit(table, edges=EDGES if on_network else None, config=config, seed=seed)


def squared_error(model: Surrogate, *, on_network: bool, draws: int = 4000) -> float:
    """That of the learned chances in new states, less what the finite draws add."""
    states = epidemics(4, 99, on_network=on_network)[:, [4, 9, 14]].reshape(-1, AGENTS)
    links = Links.of(model.start.population.take([0])).padded(1) if on_network else None
    links = None if links is None else links.repeat(len(states), axis=0)
    population = Population({"state": states.astype(np.int16)}, links=links)
    drawn = model.draws(population, np.arange(states.size), draws, stream(0)).after["state"]
    learned = (drawn != states.reshape(-1, 1)).mean(axis=1)
    true = chances(states, on_network=on_network).ravel()
    return float(((learned - true) ** 2 - learned * (1 - learned) / (draws - 1)).mean())


def gaps(seeds: int = 4) -> Rows:
    """The root mean squared error of the chances, from ten runs, with a third of the rows lost."""
    rows: Rows = [["agents", "whole", "with gaps", "ratio", "seconds: whole", "with gaps"]]
    for on_network in (False, True):
        errors, seconds = np.zeros((2, 2, seeds))
        for seed in range(seeds):
            whole = as_table(epidemics(10, seed, on_network=on_network))
            for kind, table in enumerate(
                [whole, whole[stream(seed, 1).random(len(whole)) > 1 / 3]]
            ):
                model, seconds[kind, seed] = timed(partial(fit, table, seed, on_network=on_network))
                errors[kind, seed] = squared_error(model, on_network=on_network)
        of_whole, with_gaps = np.sqrt(errors.mean(axis=1))
        name = "on a network" if on_network else "independent"
        rows.append([name, of_whole, with_gaps, with_gaps / of_whole, *seconds.mean(axis=1)])
    return rows


def filling(outbreaks: int = 12) -> Rows:
    """A fifth of the agents are observed. The scores and the calibration are of the others."""
    model = fit(as_table(epidemics(30, 0)), 0, on_network=True)
    truth, filled, seconds = epidemics(outbreaks, 50), [], 0.0
    is_seen = stream(50, 1).permutation(AGENTS) < AGENTS / 5
    for states in truth:
        table = as_table(states[None])
        seen = table[is_seen[table["agent"]]]
        estimate, took = timed(partial(gdn.assimilate, seen, model=model, edges=EDGES))
        filled.append(estimate[[f"state = {each}" for each in STATES]].to_numpy())
        seconds += took / outbreaks
    starts = as_table(epidemics(200, 51)[:, :1])
    ahead = gdn.forecast(model, start=starts, edges=EDGES, steps=STEPS, runs=1)
    blind = pd.crosstab(ahead["step"], ahead["state"], normalize="index").to_numpy()[:, None]
    found = np.reshape(filled, (*truth.shape, 3))[:, :, ~is_seen]
    happened = np.eye(3)[truth][:, :, ~is_seen]
    ours, without = (((each - happened) ** 2).sum(axis=3).mean() / 2 for each in (found, blind))
    events = pd.DataFrame({"chance": found.ravel(), "share": happened.ravel()})
    curve = events.groupby((5 * events["chance"]).clip(upper=4).astype(int)).mean()
    calibration = ", ".join(f"{chance:.2f}: {share:.2f}" for chance, share in curve.to_numpy())
    return [
        ["Brier score", "of a forecast", "gain", "chance: share that happened", "seconds each"],
        [ours, without, 1 - ours / without, calibration, seconds],
    ]


if __name__ == "__main__":
    main(gaps, filling)
