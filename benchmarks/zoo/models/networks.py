"""Models in which a state spreads over a fixed network, all at once or in turn."""

from collections.abc import Sequence

import numpy as np

from benchmarks.zoo.common import (
    UNDIRECTED,
    edge_list,
    over_time,
    small_world,
)
from benchmarks.zoo.model import Model, State, Statistics, Tables


class Voter(Model):
    """The control: a fixed network, no memory, and independent draws.

    In each step 40% of the agents choose a party anew, and choose red with a chance that rises
    with the share of red neighbours.
    """

    agents = 150
    flags = UNDIRECTED
    fixed_tables = ("edges",)

    def initial(self, rng: np.random.Generator) -> State:
        links = small_world(self.agents, rng, reach=2, shortcuts=1)
        return {"links": links, "red": rng.random(self.agents) < 0.3}

    def step(self, state: State, rng: np.random.Generator) -> State:
        links, red = state["links"], state["red"]
        red_share = links @ red.astype(float) / links.sum(axis=1)
        prefers_red = rng.random(self.agents) < 0.05 + 0.93 * red_share
        chooses = rng.random(self.agents) < 0.4
        return {**state, "red": np.where(chooses, prefers_red, red)}

    def tables(self, state: State) -> Tables:
        party = np.where(state["red"], "red", "blue")
        return {"agents": {"party": party}, "edges": edge_list(state["links"])}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        return {"red": (over_time(run, "party") == "red").mean(axis=1)}


class Turns(Model):
    """Agents act one after another in random order, so a rumour can cross several links in a step.

    One who is telling it reaches each unaware neighbour with a chance of 0.4, and then tires of
    it with a chance of 0.4.
    """

    agents = 150
    runs, steps, history, horizon = 160, 10, 0, 10
    flags = UNDIRECTED
    fixed_tables = ("edges",)
    stages = np.array(["unaware", "telling", "tired"])
    UNAWARE, TELLING, TIRED = range(3)

    def initial(self, rng: np.random.Generator) -> State:
        links = small_world(self.agents, rng, reach=2, shortcuts=0.3)
        is_source = rng.permutation(self.agents) < 3
        return {"links": links, "stage": np.where(is_source, self.TELLING, self.UNAWARE)}

    def step(self, state: State, rng: np.random.Generator) -> State:
        stage = state["stage"].copy()
        for agent in rng.permutation(self.agents):
            if stage[agent] == self.TELLING:
                is_told = state["links"][agent] & (rng.random(self.agents) < 0.4)
                stage[is_told & (stage == self.UNAWARE)] = self.TELLING
                if rng.random() < 0.4:
                    stage[agent] = self.TIRED
        return {**state, "stage": stage}

    def tables(self, state: State) -> Tables:
        rumour = self.stages[state["stage"]]
        return {"agents": {"rumour": rumour}, "edges": edge_list(state["links"])}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        rumour = over_time(run, "rumour")
        return {stage: (rumour == stage).sum(axis=1) for stage in ("telling", "tired")}
