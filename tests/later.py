"""Small models with births, changing ties, cells or a conserved total, and their known answers."""

import numpy as np

import abms
import gdn
from abms import Field, Graph, Schema, Space

FLAG = {"kind": "categorical", "categories": [False, True]}
BIRTH, DEATH, ARRIVALS = 0.2, 0.15, 1.5


def breeders(agents=20):
    """A birth-death process with immigration.

    A child has its parent's clan but for a tenth, and its size plus 0.5 ± 0.2. Immigrants are of
    clan "c" and size 0.
    """

    def initial(rng):
        return {"clan": rng.choice(["a", "b"], agents), "size": rng.normal(0, 2, agents)}

    def step(state, rng):
        count = len(state["agent"])
        lives, bears = rng.random(count) > DEATH, rng.random(count) < BIRTH
        come = rng.poisson(ARRIVALS)
        clan = np.where(rng.random(bears.sum()) < 0.1, "d", state["clan"][bears])
        return {
            "agent": np.r_[state["agent"][lives], np.full(bears.sum() + come, -1)],
            "parent": np.r_[state["parent"][lives], state["agent"][bears], np.full(come, -1)],
            "clan": np.r_[state["clan"][lives], clan, ["c"] * come],
            "size": np.r_[
                state["size"][lives], rng.normal(state["size"][bears] + 0.5, 0.2), np.zeros(come)
            ],
        }

    fields = [
        Field("clan", "categorical", categories=list("abcd"), static=True),
        Field("size", "real", static=True),
    ]
    return abms.from_functions(Schema(fields, leaving=True, entering=True), Graph(), initial, step)


def breeders_after(agents, steps):
    """The exact mean and variance of their number."""
    mean, variance, growth = agents, 0, 1 + BIRTH - DEATH
    for _ in range(steps):
        own = mean * (BIRTH * (1 - BIRTH) + DEATH * (1 - DEATH)) + ARRIVALS
        mean, variance = growth * mean + ARRIVALS, growth**2 * variance + own
    return mean, variance


def acquaintances(agents=40, directed=False):
    """Only ties change. They form with 0.02 within a team and 0.005 across, and break with 0.2."""
    team = np.arange(agents) % 2

    def edges_of(is_linked):
        return np.argwhere(
            is_linked & ~np.eye(agents, dtype=bool) if directed else np.triu(is_linked, 1)
        )

    def step(state, rng):
        is_linked = np.zeros((agents, agents), bool)
        is_linked[tuple(state["edges"].T)] = True
        chance = np.where(is_linked, 0.8, np.where(team[:, None] == team, 0.02, 0.005))
        return {"edges": edges_of(rng.random(chance.shape) < chance)}

    return abms.from_functions(
        Schema([Field("team", "categorical", categories=[0, 1], static=True)]),
        Graph.links(),
        lambda rng: {"team": team, "edges": edges_of(rng.random((agents, agents)) < 0.05)},
        step,
        directed=directed,
    )


def miners(side=6):
    """Ore grows by 1 a step, up to 5. A miner steps along x, and takes all the ore there."""

    def initial(rng):
        rows = rng.permutation(side)[:3]
        cells = {"ore": rng.integers(6, size=(side, side))}
        return {
            "x": rng.integers(side, size=3),
            "y": rows,
            "rich": np.zeros(3, bool),
            "cells": cells,
        }

    def step(state, rng):
        x, ore = (state["x"] + rng.choice([-1, 1], 3)) % side, state["cells"]["ore"]
        grown = np.minimum(ore + 1, 5)
        grown[x, state["y"]] = 0
        return {"x": x, "rich": ore[x, state["y"]] >= 3, "cells": {"ore": grown}}

    schema = Schema(
        [Field("x", "integer"), Field("y", "integer"), Field("rich", **FLAG)],
        space=Space(size=(side, side), wrap=True),
        cells=[Field("ore", "integer", low=0, high=5)],
    )
    return abms.from_functions(schema, Graph(), initial, step)


def minglers(by_chance=False):
    """Each jumps up to 7 cells along a ring, and is then in company if another is within a cell."""

    def step(state, rng):
        x = (state["x"] + rng.integers(-7, 8, 10)) % 40
        apart = np.abs(x[:, None] - x)
        has_company = (np.minimum(apart, 40 - apart) <= 1).sum(axis=1) > 1
        return {"x": x, "in company": rng.random(10) < 0.5 if by_chance else has_company}

    def initial(rng):
        return {"x": rng.integers(40, size=10), "in company": np.zeros(10, bool)}

    schema = Schema(
        [Field("x", "integer"), Field("in company", **FLAG)],
        space=Space(("x",), size=(40,), wrap=True),
    )
    return abms.from_functions(schema, Graph.grid(), initial, step)


def gamblers(kind="integer", **schema):
    """At each of two tables, all stake a part of their chips, and the pot is dealt at random."""
    table = np.arange(24) // 12

    def step(state, rng):
        chips = state["chips"].copy()
        for seats in (table == 0, table == 1):
            if kind == "integer":
                stakes = rng.binomial(chips[seats], 0.3)
                chips[seats] += rng.multinomial(stakes.sum(), np.full(12, 1 / 12)) - stakes
            else:
                stakes = 0.3 * chips[seats]
                chips[seats] += stakes.sum() * rng.dirichlet(np.ones(12)) - stakes
        return {"chips": chips}

    fields = [Field("table", "integer", static=True), Field("chips", kind, low=0)]
    return abms.from_functions(
        Schema(fields, **schema),
        Graph(),
        lambda rng: {"table": table, "chips": np.full(24, 4)},
        step,
    )


def tables_of(model, folder, **options):
    """The files `agents`, and `edges` and `cells` where the model has them."""
    files = {"out": folder / "agents.csv"}
    if model.graph.rules:
        files["out_edges"] = folder / "edges.csv"
    if model.schema.cells:
        files["out_cells"] = folder / "cells.csv"
    gdn.forecast(model, **files, **options)
    return {path.stem: path for path in files.values()}
