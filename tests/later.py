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


VILLAGE_PARTS = ("births", "arrivals", "links", "cells", "world", "conservation")


def village(parts=VILLAGE_PARTS, agents=16, side=6):
    """Agents hop about a grid. Each of the `parts` adds what the mechanism of its name learns."""
    has_turnover = bool({"births", "arrivals"} & set(parts))

    def newcomers(count, rng):
        return {
            "x": rng.integers(side, size=count),
            "y": rng.integers(side, size=count),
            "clan": rng.choice(["a/b", "c"], count),
            "mood": rng.choice(["calm", "keen", "tired"], count),
            "in company": np.zeros(count, bool),
            "coins": np.zeros(count, int),
            "skill": rng.normal(size=count),
        }

    def initial(rng):
        state = newcomers(agents, rng) | {"coins": np.full(agents, 3)}
        if "world" in parts:
            state |= {"price": rng.normal(), "season": 0, "rain": "dry"}
        if "links" in parts:
            state["edges"] = np.argwhere(rng.random((agents, agents)) < 0.1 * (1 - np.eye(agents)))
        if "cells" in parts:
            soil = rng.choice(["sand", "clay"], (side, side))
            state["cells"] = {"grass": rng.integers(4, size=(side, side)), "soil": soil}
        return state

    def step(state, rng):
        count = len(state["x"])
        x, y = ((state[axis] + rng.integers(-2, 3, count)) % side for axis in "xy")
        stakes = rng.binomial(state["coins"], 0.3)
        pot = stakes.sum() if "conservation" in parts else rng.poisson(count)
        moods = rng.choice(["calm", "keen", "tired"], count, p=rng.dirichlet([3, 3, 3]))
        new = {
            "x": x,
            "y": y,
            "clan": state["clan"],
            "mood": np.where(rng.random(count) < 0.5, moods, state["mood"]),
            "in company": rng.random(count) < 0.5,
            "coins": state["coins"] - stakes + rng.multinomial(pot, np.full(count, 1 / count)),
            "skill": 0.9 * state["skill"] + rng.normal(0, 0.3, count),
        }
        ids = state.get("agent", np.arange(count))
        if has_turnover:
            parents = np.flatnonzero(rng.random(count) < 0.08 * ("births" in parts))
            rate = np.exp(state.get("price", 0) - 0.5) * ("arrivals" in parts)
            entering = newcomers(len(parents) + rng.poisson(min(rate, 5)), rng)
            for name in ("x", "y", "clan"):
                entering[name][: len(parents)] = new[name][parents]
            new = {name: np.r_[new[name], entering[name]] for name in new}
            new["agent"] = np.r_[ids, np.full(len(entering["x"]), -1)]
            new["parent"] = np.full(len(new["agent"]), -1)
            new["parent"][: count + len(parents)] = np.r_[state["parent"], ids[parents]]
        if "world" in parts:
            new["price"] = 0.7 * state["price"] + rng.normal(0, 0.7)
            new |= {"season": (state["season"] + 1) % 4, "rain": rng.choice(["dry", "wet"])}
        if "links" in parts:
            lasting = state["edges"][rng.random(len(state["edges"])) < 0.8]
            formed = ids[np.array([rng.permutation(count)[:2] for _ in range(4)])]
            new["edges"] = np.unique(np.r_[lasting, formed], axis=0)
        if "cells" in parts:
            grass = np.minimum(state["cells"]["grass"] + (rng.random((side, side)) < 0.5), 3)
            grass[x, y] = 0
            new["cells"] = {"grass": grass, "soil": state["cells"]["soil"]}
        return new

    fields = [
        Field("x", "integer"),
        Field("y", "integer"),
        Field("clan", "categorical", categories=["a/b", "c"], static=True),
        Field("mood", "categorical", categories=["calm", "keen", "tired"]),
        Field("in company", **FLAG),
        Field("coins", "integer", low=0),
        Field("skill", "real"),
    ]
    if "world" in parts:
        fields += [
            Field("price", "real", world=True),
            Field("rain", "categorical", categories=["dry", "wet"], world=True),
            Field("season", "integer", world=True, calendar=1, low=0, high=3),
        ]
    cells = [
        Field("grass", "integer", low=0, high=3),
        Field("soil", "categorical", categories=["sand", "clay"], static=True),
    ]
    schema = Schema(
        fields,
        space=Space(size=(side, side), wrap=True),
        entering=has_turnover,
        cells=cells if "cells" in parts else (),
    )
    graph = Graph.grid() + Graph.links() if "links" in parts else Graph.grid()
    return abms.from_functions(schema, graph, initial, step, directed="links" in parts)
