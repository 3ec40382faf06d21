"""Models with births, a conserved total, changing links, or cells."""

from collections.abc import Sequence

import numpy as np

from benchmarks.zoo.common import (
    UNDIRECTED,
    edge_list,
    over_time,
    small_world,
    undirected,
)
from benchmarks.zoo.model import Model, State, Statistics, Tables


class Colony(Model):
    """Births with inheritance, deaths, and immigrants.

    From the age of 2, an agent has a child with a chance that rises with its vigour and falls with
    crowding. The child has about its mother's vigour. The chance of death rises with age, and on
    average two weaker immigrants arrive in each step.
    """

    founders, capacity = 60, 300
    horizon = 30
    flags = ("--table.parent", "mother")

    def initial(self, rng: np.random.Generator) -> State:
        return {
            "agent": np.arange(self.founders),
            "next_id": self.founders,
            "mother": np.full(self.founders, np.nan),
            "vigour": rng.normal(1, 0.2, self.founders),
            "age": rng.integers(0, 6, self.founders),
        }

    def step(self, state: State, rng: np.random.Generator) -> State:
        ids, vigour, age = state["agent"], state["vigour"], state["age"]
        fertility = 0.4 * vigour * (1 - len(ids) / self.capacity)
        bears = (age >= 2) & (rng.random(len(ids)) < fertility)
        lives = rng.random(len(ids)) > 0.04 + 0.01 * age
        births, arrivals = bears.sum(), rng.poisson(2)
        childs_vigour = rng.normal(vigour[bears], 0.08)
        return {
            "agent": np.r_[ids[lives], state["next_id"] + np.arange(births + arrivals)],
            "next_id": state["next_id"] + births + arrivals,
            "mother": np.r_[state["mother"][lives], ids[bears], np.full(arrivals, np.nan)],
            "vigour": np.r_[vigour[lives], childs_vigour, rng.normal(0.8, 0.1, arrivals)],
            "age": np.r_[age[lives] + 1, np.zeros(births, int), np.full(arrivals, 3)],
        }

    def tables(self, state: State) -> Tables:
        return {"agents": {name: state[name] for name in ("agent", "mother", "vigour", "age")}}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        return {
            "population": [len(tables["agents"]["age"]) for tables in run],
            "vigour": [tables["agents"]["vigour"].mean() for tables in run],
            "age": [tables["agents"]["age"].mean() for tables in run],
        }


class Exchange(Model):
    """Whoever has a coin gives one to a random neighbour, so the total never changes."""

    agents = 100
    flags = UNDIRECTED
    fixed_tables = ("edges",)
    conserved = ("total",)

    def initial(self, rng: np.random.Generator) -> State:
        links = small_world(self.agents, rng, reach=2, shortcuts=1)
        return {"links": links, "coins": np.full(self.agents, 3)}

    def step(self, state: State, rng: np.random.Generator) -> State:
        gives = state["coins"] > 0
        recipient = (state["links"] * rng.random((self.agents, self.agents))).argmax(axis=1)
        received = np.bincount(recipient[gives], minlength=self.agents)
        return {**state, "coins": state["coins"] - gives + received}

    def tables(self, state: State) -> Tables:
        return {"agents": {"coins": state["coins"]}, "edges": edge_list(state["links"])}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        coins = over_time(run, "coins").astype(float)
        return {"total": coins.sum(axis=1), "gini": [_gini(at_step) for at_step in coins]}


def _gini(values: np.ndarray) -> float:
    ranked, count = np.sort(values), len(values)
    return ((2 * np.arange(count) + 1 - count) @ ranked) / (count * max(ranked.sum(), 1e-9))


class Friends(Model):
    """Links form within a party and among friends of friends, and break sooner across parties.

    An agent changes party with a chance that rises with its share of friends in the other one.
    """

    agents = 80
    flags = UNDIRECTED

    def initial(self, rng: np.random.Generator) -> State:
        links = undirected(rng.random((self.agents, self.agents)) < 0.05)
        return {"links": links, "red": rng.random(self.agents) < 0.5}

    def step(self, state: State, rng: np.random.Generator) -> State:
        links, red = state["links"], state["red"]
        same_party, share_a_friend = red[:, None] == red, links.astype(float) @ links > 0
        lasts = np.where(same_party, 0.92, 0.7)
        forms = 0.002 + 0.002 * same_party + 0.012 * share_a_friend
        next_links = undirected(rng.random(links.shape) < np.where(links, lasts, forms))
        opposed_share = (links & ~same_party).sum(axis=1) / np.maximum(links.sum(axis=1), 1)
        changes_party = rng.random(self.agents) < 0.01 + 0.15 * opposed_share
        return {"links": next_links, "red": red ^ changes_party}

    def tables(self, state: State) -> Tables:
        party = np.where(state["red"], "red", "blue")
        return {"agents": {"party": party}, "edges": edge_list(state["links"])}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        links = np.zeros((len(run), self.agents, self.agents))
        for step, tables in enumerate(run):
            source, target = (tables["edges"][end].astype(int) for end in ("source", "target"))
            links[step, source, target] = links[step, target, source] = 1
        party = over_time(run, "party")
        is_across = party[:, :, None] != party[:, None, :]
        return {
            "ties": links.sum(axis=(1, 2)) / 2,
            "ties across": (links * is_across).sum(axis=(1, 2)) / 2,
            "triangles": np.trace(links @ links @ links, axis1=1, axis2=2) / 6,
        }


class Grazing(Model):
    """Sheep on a torus eat the grass under them, and step to an adjacent cell, with grass if any.

    Eating gives energy, which fades. A bare cell grows again with a chance of 0.06.
    """

    agents, side = 30, 14
    flags = ("--table.size", f"[{side},{side}]", "--table.wrap", "true", "--neighbours", "grid")
    moves = np.array([(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1) if dx or dy])

    def initial(self, rng: np.random.Generator) -> State:
        return {
            "position": rng.integers(0, self.side, (self.agents, 2)),
            "energy": rng.uniform(4, 6, self.agents),
            "grass": rng.random((self.side, self.side)) < 0.8,
        }

    def step(self, state: State, rng: np.random.Generator) -> State:
        grass, occupied = state["grass"], tuple(state["position"].T)
        next_grass = grass | (rng.random(grass.shape) < 0.06)
        next_grass[occupied] = False
        adjacent = (state["position"][:, None] + self.moves) % self.side  # (agents, moves, 2)
        has_grass = grass[adjacent[..., 0], adjacent[..., 1]]
        choice = (has_grass + rng.random(has_grass.shape)).argmax(axis=1)
        return {
            "position": adjacent[np.arange(self.agents), choice],
            "energy": 0.8 * state["energy"] + 2 * grass[occupied],
            "grass": next_grass,
        }

    def tables(self, state: State) -> Tables:
        x, y = state["position"].T
        cell_x, cell_y = np.indices(state["grass"].shape).reshape(2, -1)
        ground = np.where(state["grass"].ravel(), "grass", "bare")
        return {
            "agents": {"x": x, "y": y, "energy": state["energy"]},
            "cells": {"x": cell_x, "y": cell_y, "ground": ground},
        }

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        return {
            "grass": (over_time(run, "ground", table="cells") == "grass").sum(axis=1),
            "energy": over_time(run, "energy").mean(axis=1),
        }
