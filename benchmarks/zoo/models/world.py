"""Models in which one value acts on the whole run: a shock, a given input or a price."""

from collections.abc import Sequence

import numpy as np

from benchmarks.zoo.common import (
    logistic,
    over_time,
)
from benchmarks.zoo.model import Model, State, Statistics, Tables


class Herd(Model):
    """Unrecorded news moves everyone at once, and agents follow the whole population.

    Good news makes investors stay and others join. More join the more are invested already.
    """

    agents = 200
    history = 0

    def initial(self, rng: np.random.Generator) -> State:
        return {"invested": rng.random(self.agents) < 0.3}

    def step(self, state: State, rng: np.random.Generator) -> State:
        news, invested = rng.normal(), state["invested"]
        stays, joins = logistic(1.5 + 0.8 * news), logistic(-2.5 + 2 * invested.mean() + news)
        return {"invested": rng.random(self.agents) < np.where(invested, stays, joins)}

    def tables(self, state: State) -> Tables:
        return {"agents": {"stance": np.where(state["invested"], "invested", "out")}}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        return {"invested": (over_time(run, "stance") == "invested").mean(axis=1)}


class Campaign(Model):
    """A subsidy set from outside makes drivers take the bus, in the step in which it is paid.

    In the training data it is drawn anew at one step in five. A forecast follows a plan.
    """

    agents = 200
    flags = ("--table.given", "subsidy")
    given = ("subsidy",)

    def initial(self, rng: np.random.Generator) -> State:
        return {"takes_bus": rng.random(self.agents) < 0.2, "subsidy": 0.0, "plan": []}

    def with_plan(self, state: State) -> State:
        return {**state, "plan": [0.0] * 5 + [0.9] * 8 + [0.2] * 7}

    def step(self, state: State, rng: np.random.Generator) -> State:
        unplanned = round(rng.random(), 2) if rng.random() < 0.2 else state["subsidy"]
        subsidy, *plan = state["plan"] or [unplanned]
        chance = np.where(state["takes_bus"], 0.85, 0.02 + 0.25 * subsidy**2)
        return {"takes_bus": rng.random(self.agents) < chance, "subsidy": subsidy, "plan": plan}

    def tables(self, state: State) -> Tables:
        travel = np.where(state["takes_bus"], "bus", "car")
        return {"agents": {"travel": travel, "subsidy": np.full(self.agents, state["subsidy"])}}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        return {"bus": (over_time(run, "travel") == "bus").mean(axis=1)}


class Market(Model):
    """One price for the whole run: buyers push it up, and a high price turns buyers into sellers.

    In each step a fifth of the agents choose their side anew.
    """

    agents = 100
    runs = 80

    def initial(self, rng: np.random.Generator) -> State:
        return {"buys": rng.random(self.agents) < 0.8, "price": rng.normal(10, 0.1)}

    def step(self, state: State, rng: np.random.Generator) -> State:
        buys, price = state["buys"], state["price"]
        would_buy = rng.random(self.agents) < logistic(1.5 * (10 - price))
        chooses = rng.random(self.agents) < 0.2
        return {
            "buys": np.where(chooses, would_buy, buys),
            "price": price + 2 * (buys.mean() - 0.5) + rng.normal(0, 0.1),
        }

    def tables(self, state: State) -> Tables:
        side = np.where(state["buys"], "buy", "sell")
        return {"agents": {"side": side, "price": np.full(self.agents, state["price"])}}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        # A forecast that lacks the price gets NaN, and so fails.
        price = [tables["agents"].get("price", [np.nan])[0] for tables in run]
        return {"buyers": (over_time(run, "side") == "buy").mean(axis=1), "price": price}
