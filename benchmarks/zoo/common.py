"""What the models' rules and statistics share."""

from collections.abc import Sequence

import numpy as np

from benchmarks.zoo.model import Columns, Tables

UNDIRECTED = ("--table.direction", "undirected")


def logistic(x: np.ndarray | float) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def small_world(
    agents: int, rng: np.random.Generator, *, reach: int, shortcuts: float
) -> np.ndarray:
    """A symmetric adjacency matrix, `(agents, agents)`.

    On a ring, each agent is linked to those within `reach`, and on average to `shortcuts` others.
    """
    apart = abs(np.arange(agents)[:, None] - np.arange(agents))
    is_near = np.minimum(apart, agents - apart) <= reach
    is_shortcut = rng.random((agents, agents)) < shortcuts / agents
    return undirected(is_near | is_shortcut)


def undirected(links: np.ndarray) -> np.ndarray:
    """The symmetric adjacency matrix that has the upper triangle of `links`."""
    upper = np.triu(links, 1)
    return upper | upper.T


def edge_list(links: np.ndarray) -> Columns:
    """Each link of a symmetric adjacency matrix, once."""
    source, target = np.nonzero(np.triu(links, 1))
    return {"source": source, "target": target}


def over_time(run: Sequence[Tables], column: str, table: str = "agents") -> np.ndarray:
    """A column at each step, `(steps, rows)`, of a table whose rows stay the same."""
    return np.array([tables[table][column] for tables in run])
