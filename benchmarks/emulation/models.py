"""The models, each as GDN is given it, and as a plain loop that gives the true totals."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mesa.examples import VirusOnNetwork, WolfSheep
from mesa.examples.advanced.wolf_sheep.agents import GrassPatch, Sheep, Wolf
from mesa.experimental.devs import ABMSimulator

import abms
from examples import epidemic as tutorial

STEPS = 25
Series = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Case:
    """`model` makes what GDN is given, and `totals(parameters, seed)` is one run without GDN."""

    model: Callable[[], Any]
    totals: Callable[[dict[str, float], int], Series]
    ranges: dict[str, tuple[float, float]]


def _by_name(names: list[str], rows: list[Any]) -> Series:
    return dict(zip(names, np.array(rows, float).T, strict=True))


Virus = partial(VirusOnNetwork, num_nodes=300, avg_node_degree=4, initial_outbreak_size=10)


def virus_totals(parameters: dict[str, float], seed: int) -> Series:
    random.seed(seed + 1)  # The model draws its network from the global generator.
    model, rows = Virus(**parameters, seed=seed), []
    for step in range(STEPS + 1):
        if step:
            model.agents.shuffle_do("step")
        rows.append(np.bincount([agent.state.value for agent in model.agents], minlength=3))
    return _by_name(["state = SUSCEPTIBLE", "state = INFECTED", "state = RESISTANT"], rows)


def wolf_sheep_totals(parameters: dict[str, float], seed: int) -> Series:
    simulator = ABMSimulator()
    model, rows = WolfSheep(**parameters, seed=seed, simulator=simulator), []
    for step in range(STEPS + 1):
        if step:
            simulator.run_for(1)
        kinds = model.agents_by_type
        grass = sum(patch.fully_grown for patch in kinds[GrassPatch])
        rows.append([len(kinds[Wolf]), len(kinds[Sheep]), grass])
    return _by_name(["agent_class = Wolf", "agent_class = Sheep", "fully_grown = True"], rows)


def _epidemic_step(
    state: dict[str, Any],
    rng: np.random.Generator,
    contagion: float,
    recovery: float,
    waning: float,
) -> dict[str, Any]:
    """The tutorial's step, with its chance of recovery as a parameter, and immunity that wanes."""
    health, luck = state["health"], rng.random(len(state["health"]))
    susceptible, infected, recovered = (health == label for label in tutorial.labels)
    risk = 1 - (1 - contagion) ** (tutorial.contacts @ infected)
    health[susceptible & (luck < risk)] = "infected"
    health[infected & (luck < recovery)] = "recovered"
    health[recovered & (luck < waning)] = "susceptible"
    return {"health": health}


def epidemic() -> abms.Simulator:
    schema, graph = tutorial.epidemic.schema, tutorial.epidemic.graph
    parameters = {"contagion": 0.1, "recovery": 0.1, "waning": 0.0}
    return abms.from_functions(
        schema, graph, tutorial.initial, _epidemic_step, parameters=parameters
    )


def epidemic_totals(parameters: dict[str, float], seed: int) -> Series:
    rng = np.random.default_rng(seed)
    state, rows = tutorial.initial(rng), []
    for step in range(STEPS + 1):
        if step:
            state = _epidemic_step(state, rng, **parameters)
        rows.append([(state["health"] == label).sum() for label in tutorial.labels])
    return _by_name([f"health = {label}" for label in tutorial.labels], rows)


CASES = {
    "virus": Case(
        model=lambda: Virus,
        totals=virus_totals,
        ranges={
            "virus_spread_chance": (0.05, 0.6),
            "virus_check_frequency": (0.1, 0.8),
            "recovery_chance": (0.1, 0.8),
            "gain_resistance_chance": (0.05, 0.9),
        },
    ),
    "wolf-sheep": Case(
        model=lambda: WolfSheep,
        totals=wolf_sheep_totals,
        ranges={
            "sheep_reproduce": (0.02, 0.2),
            "wolf_reproduce": (0.01, 0.1),
            "wolf_gain_from_food": (5, 25),
        },
    ),
    "epidemic": Case(
        model=epidemic,
        totals=epidemic_totals,
        ranges={"contagion": (0.03, 0.3), "recovery": (0.05, 0.3), "waning": (0.0, 0.1)},
    ),
    "function": Case(
        model=lambda: epidemic_totals,
        totals=epidemic_totals,
        ranges={"contagion": (0.03, 0.3), "recovery": (0.05, 0.3), "waning": (0.0, 0.1)},
    ),
}
