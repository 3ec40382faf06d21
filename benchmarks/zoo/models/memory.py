"""Models with hidden state, which a surrogate must infer from each agent's past."""

from collections.abc import Sequence

import numpy as np

from benchmarks.zoo.common import (
    UNDIRECTED,
    edge_list,
    over_time,
    small_world,
)
from benchmarks.zoo.model import Model, State, Statistics, Tables


class Fever(Model):
    """An epidemic with stages of fixed length; the table has no clock.

    Each ill neighbour infects a well agent with a chance of 0.12. It is then exposed for 4 steps,
    ill for 5 and immune for 12.
    """

    agents = 200
    history, horizon = 3, 30
    flags = UNDIRECTED
    fixed_tables = ("edges",)
    stages = np.array(["well", "exposed", "ill", "immune"])
    durations = np.array([0, 4, 5, 12])
    WELL, ILL = 0, 2

    def initial(self, rng: np.random.Generator) -> State:
        links = small_world(self.agents, rng, reach=3, shortcuts=2)
        stage = np.where(rng.random(self.agents) < 0.1, self.ILL, self.WELL)
        return {"links": links, "stage": stage, "steps_in_stage": np.zeros(self.agents, int)}

    def step(self, state: State, rng: np.random.Generator) -> State:
        stage, steps_in_stage = state["stage"], state["steps_in_stage"] + 1
        ill_neighbours = state["links"] @ (stage == self.ILL).astype(float)
        is_infected = rng.random(self.agents) < 1 - 0.88**ill_neighbours
        moves_on = np.where(
            stage == self.WELL, is_infected, steps_in_stage >= self.durations[stage]
        )
        return {
            **state,
            "stage": (stage + moves_on) % len(self.stages),
            "steps_in_stage": np.where(moves_on, 0, steps_in_stage),
        }

    def tables(self, state: State) -> Tables:
        health = self.stages[state["stage"]]
        return {"agents": {"health": health}, "edges": edge_list(state["links"])}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        health = over_time(run, "health")
        return {stage: (health == stage).sum(axis=1) for stage in ("ill", "immune")}


class Habits(Model):
    """Each agent has lasting chances of finding and of losing work; the table has neither."""

    agents = 200
    history = 15

    def initial(self, rng: np.random.Generator) -> State:
        finds, loses = rng.beta(0.6, 1.5, self.agents), rng.beta(1, 12, self.agents)
        works = rng.random(self.agents) < finds / (finds + loses)
        return {"finds": finds, "loses": loses, "works": works}

    def step(self, state: State, rng: np.random.Generator) -> State:
        chance = np.where(state["works"], 1 - state["loses"], state["finds"])
        return {**state, "works": rng.random(self.agents) < chance}

    def tables(self, state: State) -> Tables:
        return {"agents": {"status": np.where(state["works"], "employed", "jobless")}}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        jobless = over_time(run, "status") == "jobless"
        return {
            "jobless throughout": np.logical_and.accumulate(jobless).sum(axis=1),
            "ever jobless": np.logical_or.accumulate(jobless).sum(axis=1),
        }


class Flock(Model):
    """Vicsek's model on a torus; the table has positions only.

    Each bird takes the mean heading of those within `radius`, with some noise, and flies on at a
    constant `speed`. A heading is a complex number of length 1.
    """

    agents, side, radius, speed = 60, 10, 1.5, 0.3
    history = 2
    flags = (
        *("--table.size", f"[{side},{side}]", "--table.wrap", "true"),
        *("--neighbours", f"radius:{radius}"),
    )

    def initial(self, rng: np.random.Generator) -> State:
        position = rng.uniform(0, self.side, (self.agents, 2))
        return {"position": position, "heading": np.exp(2j * np.pi * rng.random(self.agents))}

    def step(self, state: State, rng: np.random.Generator) -> State:
        mean_angle = np.angle(self._are_near(state["position"]) @ state["heading"])
        heading = np.exp(1j * (mean_angle + rng.normal(0, 0.3, self.agents)))
        move = self.speed * np.c_[heading.real, heading.imag]
        return {"position": (state["position"] + move) % self.side, "heading": heading}

    def tables(self, state: State) -> Tables:
        x, y = state["position"].T
        return {"agents": {"x": x, "y": y}}

    def statistics(self, run: Sequence[Tables]) -> Statistics:
        positions = np.stack([over_time(run, "x"), over_time(run, "y")], axis=-1)
        mean_move = self._shortest(np.diff(positions, axis=0)).mean(axis=1)
        return {
            "alignment": np.r_[0, np.linalg.norm(mean_move, axis=1) / self.speed],
            "crowding": [self._are_near(position).sum(axis=1).mean() for position in positions],
        }

    def _shortest(self, difference: np.ndarray) -> np.ndarray:
        """Differences of position, taken the short way round the torus."""
        return (difference + self.side // 2) % self.side - self.side // 2

    def _are_near(self, position: np.ndarray) -> np.ndarray:
        """Which birds are within `radius` of each other, `(agents, agents)`."""
        return np.linalg.norm(self._shortest(position[:, None] - position), axis=2) <= self.radius
