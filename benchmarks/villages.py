"""An epidemic among villages, in which some agents are protected. A plain loop is the truth."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd
from scipy.sparse import sparray

import gdn
from abms.simulator import stream
from gdn.surrogate.model import Surrogate

STEPS, CONTAGION, RECOVERY = 30, 0.13, 0.2
VILLAGE, NEIGHBOURS_WITHIN, NEIGHBOURS_OUTSIDE, FIRST_CASES = 25, 5, 0.4, 0.015
HEALTH = np.array(["well", "ill", "immune"])


@dataclass(frozen=True)
class Villages:
    seed: int
    agents: int = 200

    @cached_property
    def network(self) -> nx.Graph:
        within, outside = NEIGHBOURS_WITHIN / VILLAGE, NEIGHBOURS_OUTSIDE / self.agents
        return nx.planted_partition_graph(
            self.agents // VILLAGE, VILLAGE, within, outside, self.seed
        )

    @cached_property
    def contacts(self) -> sparray:
        return nx.to_scipy_sparse_array(self.network, range(self.agents))

    @property
    def degrees(self) -> np.ndarray:
        return self.contacts.sum(axis=0)

    @property
    def edges(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.network.edges), columns=["source", "target"])

    @property
    def first_cases(self) -> np.ndarray:
        return stream(self.seed, 0).permutation(self.agents) < FIRST_CASES * self.agents

    def runs(self, is_ill: np.ndarray, is_protected: np.ndarray, seed: int) -> np.ndarray:
        """`(steps + 1, runs, agents)`. The arguments are `(runs, agents)`."""
        rng, states = stream(seed, 1), [is_ill.astype(np.int8)]
        for _ in range(STEPS):
            risk = (1 - (1 - CONTAGION) ** ((states[-1] == 1) @ self.contacts)) * ~is_protected
            chance = np.choose(states[-1], [risk, RECOVERY, 0])
            states.append(states[-1] + (rng.random(is_ill.shape) < chance))
        return np.stack(states)

    def cases(self, is_protected: np.ndarray, runs: int = 2000, seed: int = 7) -> float:
        """The mean number who are ever ill, from the `first_cases`."""
        last = self.runs(np.tile(self.first_cases, (runs, 1)), is_protected, seed)[-1]
        return float((last > 0).sum(axis=1).mean())

    def start(self) -> pd.DataFrame:
        return as_table(self.first_cases[None, None], np.zeros((1, self.agents), bool))

    def surrogate(self, runs: int = 40) -> Surrogate:
        """It learns from runs with other first cases, in which agents are protected at random."""
        luck = stream(self.seed, 2).random((2, runs, self.agents))
        is_protected = luck[0] < np.linspace(0, 0.3, runs)[:, None]
        table = as_table(self.runs(luck[1] < FIRST_CASES, is_protected, self.seed), is_protected)
        config = {"table": {"direction": "undirected", "given": "protected"}, "wandb.mode": "off"}
        return gdn.fit(table, edges=self.edges, config=config)


def as_table(states: np.ndarray, is_protected: np.ndarray) -> pd.DataFrame:
    step, run, agent = np.indices(states.shape).reshape(3, -1)
    columns = {"health": HEALTH[states.ravel() * 1], "protected": 1 * is_protected[run, agent]}
    return pd.DataFrame({"run": run, "step": step, "agent": agent, **columns})
