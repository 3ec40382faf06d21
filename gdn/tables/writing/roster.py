"""Tracking the ids of a forecast's agents, as newcomers reuse the slots of agents who left."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Population
from gdn.tables.naming import Start


@dataclass(frozen=True, kw_only=True)
class Roster:
    """The number of the agent in each slot of a `population`, and of its parent; `(runs, agents)`.

    Agents of the start keep their numbers from `Start.agents`. Newcomers are numbered from
    `first_new` within each run. An agent without a parent has -1 in `parents`.

    newcomers: `(runs,)`, how many have entered so far.
    had_links: whether any of the runs had links at an earlier step.
    """

    population: Population
    agents: np.ndarray
    parents: np.ndarray
    first_new: int
    newcomers: np.ndarray
    had_links: bool = False

    @classmethod
    def at_start(cls, start: Start, origin: np.ndarray, population: Population) -> "Roster":
        """Build the first roster. Run `r` of `population` copies run `origin[r]` of the start."""
        agents, ids = start.agents[origin].astype(np.int64), start.naming.ids
        return cls(
            population=population,
            agents=agents,
            parents=np.full(agents.shape, -1) if start.parents is None else start.parents[origin],
            first_new=population.agents if ids is None else len(ids),
            newcomers=np.zeros(population.runs, np.int64),
        )

    @property
    def is_new(self) -> np.ndarray:
        return self.agents >= self.first_new

    def followed_by(self, after: Population) -> "Roster":
        """Return the roster one step later, with numbers for the agents who entered in `after`."""
        entered = after.entered_since(self.population)
        links = self.population.links
        had_links = self.had_links or (links is not None and bool((links[..., 2] >= 0).any()))
        padding = ((0, 0), (0, after.agents - self.agents.shape[1]))
        if not entered.any() and after.agents == self.population.agents:
            return replace(self, population=after, had_links=had_links)
        agents, parents = np.pad(self.agents, padding), np.pad(self.parents, padding)
        new_numbers = self.first_new + self.newcomers[:, None] + entered.cumsum(axis=1) - 1
        slot = after.parent_places
        new_parents = np.where(slot >= 0, np.take_along_axis(agents, slot, axis=1), -1)
        return replace(
            self,
            population=after,
            had_links=had_links,
            agents=np.where(entered, new_numbers, agents),
            parents=np.where(entered, new_parents, parents),
            newcomers=self.newcomers + entered.sum(axis=1),
        )

    def take(self, runs: slice) -> "Roster":
        return replace(
            self,
            population=self.population.take(runs),
            agents=self.agents[runs],
            parents=self.parents[runs],
            newcomers=self.newcomers[runs],
        )
