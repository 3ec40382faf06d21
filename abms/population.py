"""All agents at one step, batched over runs."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

_BYTES_PER_NUMBER = 8
_BYTES_PER_OBJECT = 2**20
"""A guess at the size of a Python object in the hidden state, such as a live Mesa model."""


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays whose first axis is the run. Treat them as read-only.

    values: each field as `(runs, agents)`. A category is its index in `Field.categories`, or -1
        when absent; a number is a float, or NaN when absent.
    parameters: each run parameter as `(runs,)`.
    links: edges that belong to a run, `(runs, edges, 3)` as source, target and label, padded
        with -1. `Graph.links` reads them.
    present: `(runs, agents)`, false for agents who have left. None means that all are there.
    hidden: whatever else a simulator keeps. A surrogate never sees it.
    time: the number of steps taken.
    """

    values: Mapping[str, np.ndarray]
    _: KW_ONLY
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    links: np.ndarray | None = None
    present: np.ndarray | None = None
    hidden: Mapping[str, np.ndarray] = field(default_factory=dict)
    time: int = 0

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def runs(self) -> int:
        return next(iter(self.values.values())).shape[0]

    @property
    def agents(self) -> int:
        return next(iter(self.values.values())).shape[1]

    @property
    def here(self) -> np.ndarray:
        """`present`, always as an array."""
        return np.ones((self.runs, self.agents), bool) if self.present is None else self.present

    def runs_at_once(self, budget: int = 16 * 2**20) -> int:
        """How many such runs fit into `budget` bytes."""
        arrays = [*self.values.values(), *self.hidden.values()]
        if self.links is not None:
            arrays.append(self.links)
        bytes_per_run = 0
        for array in arrays:
            bytes_per_item = _BYTES_PER_OBJECT if array.dtype == object else _BYTES_PER_NUMBER
            bytes_per_run += array[:1].size * bytes_per_item
        return max(1, budget // bytes_per_run)

    def stack(self, names: Sequence[str]) -> np.ndarray:
        """Several fields as `(runs, agents, fields)`."""
        return np.stack([self.values[name] for name in names], axis=-1)

    def take(self, runs: np.ndarray | slice | list[int]) -> "Population":
        """The chosen runs."""
        return Population(
            {name: array[runs] for name, array in self.values.items()},
            parameters={name: array[runs] for name, array in self.parameters.items()},
            links=None if self.links is None else self.links[runs],
            present=None if self.present is None else self.present[runs],
            hidden={name: array[runs] for name, array in self.hidden.items()},
            time=self.time,
        )

    def repeat(self, times: int) -> "Population":
        """Each run `times` times over, side by side: runs a, b become a, a, b, b."""
        return self.take(np.repeat(np.arange(self.runs), times))

    def advanced(
        self, values: Mapping[str, np.ndarray], hidden: Mapping[str, np.ndarray] | None = None
    ) -> "Population":
        """The population one step later, with these arrays replaced."""
        return replace(
            self,
            values={**self.values, **values},
            hidden={**self.hidden, **(hidden or {})},
            time=self.time + 1,
        )


def concatenate(populations: Sequence[Population]) -> Population:
    """Join populations with the same number of agents along the run axis, at the first's time."""
    first = populations[0]
    if len(populations) == 1:
        return first
    links = None if first.links is None else _join_links(populations)
    present = None
    if any(population.present is not None for population in populations):
        present = np.concatenate([population.here for population in populations])
    return Population(
        _join_by_name([population.values for population in populations]),
        parameters=_join_by_name([population.parameters for population in populations]),
        links=links,
        present=present,
        hidden=_join_by_name([population.hidden for population in populations]),
        time=first.time,
    )


def _join_by_name(mappings: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """For each name in the first mapping, the arrays of all mappings end to end."""
    return {name: np.concatenate([arrays[name] for arrays in mappings]) for name in mappings[0]}


def _join_links(populations: Sequence[Population]) -> np.ndarray:
    """The links of all runs, `(runs, edges, 3)`, padded with -1 to the most edges of any."""
    all_links = [population.links for population in populations if population.links is not None]
    if len(all_links) < len(populations):
        raise ValueError("Cannot join populations with links to populations without.")
    most_edges = max(links.shape[1] for links in all_links)
    padded = []
    for links in all_links:
        missing_edges = most_edges - links.shape[1]
        padded.append(np.pad(links, ((0, 0), (0, missing_edges), (0, 0)), constant_values=-1))
    return np.concatenate(padded)
