"""An epidemic on a small-world network, from model to forecast."""

import networkx as nx
import numpy as np

import abms
import gdn

network = nx.watts_strogatz_graph(500, 6, 0.1, seed=1)
contacts = nx.to_scipy_sparse_array(network)


def initial(rng: np.random.Generator) -> dict:
    return {"health": np.where(rng.random(500) < 0.05, "infected", "susceptible")}


def step(state: dict, rng: np.random.Generator, contagion: float) -> dict:
    health = state["health"]
    infected = health == "infected"
    risk = 1 - (1 - contagion) ** (contacts @ infected)
    luck = rng.random(len(health))
    health[(health == "susceptible") & (luck < risk)] = "infected"
    health[infected & (luck < 0.1)] = "recovered"
    return {"health": health}


labels = ["susceptible", "infected", "recovered"]
epidemic = abms.from_functions(
    abms.Schema([abms.Field("health", "categorical", categories=labels)]),
    abms.Graph.network(network),
    initial,
    step,
    parameters={"contagion": 0.1},
)

if __name__ == "__main__":
    surrogate = gdn.fit(epidemic, out="runs/epidemic", overwrite=True)
    day_one = epidemic.initial(1, np.random.default_rng(7))
    forecast = gdn.forecast(surrogate, start=day_one, steps=30, runs=50)
    ill = forecast[forecast["health"] == "infected"].groupby("step").size() / 50
    print(f"The epidemic peaks at step {ill.idxmax()}, with {ill.max():.0f} agents infected.")
