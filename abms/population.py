"""All agents at one step, batched over runs."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from abms.display import card, some_names

INNER = "inner/"
"""The prefix of the hidden arrays that an observer of a live model sees too."""
_BYTES_PER_NUMBER = 8
_BYTES_PER_OBJECT = 2**20
"""A guess at the size of a Python object in the hidden state, such as a live Mesa model."""


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """Arrays whose first axis is the run. Treat them as read-only.

    values: each field as `(runs, agents)`. A category is its index in `Field.categories`, or -1
        when absent; a number is a float, or NaN when absent.
    parameters: each run parameter as `(runs,)`.
    links: edges that belong to a run, `(runs, edges, 3)` as source, target and label, padded
        with -1. `Graph.links` reads them.
    present: `(runs, agents)`, false for an empty place (an index on the agent axis); None if all
        are held. An agent keeps its place, which stays empty for a step before it is reused.
    parents: `(runs, agents)`, for an agent born in the last step its parent's place, else -1.
    cells: each field of the cells as `(runs, *Schema.cell_shape)`, stored as `values` are.
    hidden: whatever else a simulator keeps. A surrogate never sees it, but for a live model's
        inner state, such as private attributes, whose names begin with `INNER`.
    time: the number of steps taken.
    """

    values: Mapping[str, np.ndarray]
    _: KW_ONLY
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    links: np.ndarray | None = None
    present: np.ndarray | None = None
    parents: np.ndarray | None = None
    cells: Mapping[str, np.ndarray] = field(default_factory=dict)
    hidden: Mapping[str, np.ndarray] = field(default_factory=dict)
    time: int = 0

    def __repr__(self) -> str:
        sizes = f"runs={self.runs}, agents={self.agents}, time={self.time}"
        return f"<Population {sizes}: {some_names(list(self.values))}>"

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {"runs": self.runs, "step": self.time}
        facts["agents in a run"] = f"{self.here.sum() / max(self.runs, 1):,.0f}"
        others = {"fields": self.values, "parameters": self.parameters, "cells": self.cells}
        facts |= {what: ", ".join(arrays) for what, arrays in others.items() if arrays}
        return card("Population", facts)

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

    @property
    def parent_places(self) -> np.ndarray:
        """`parents`, always as an array."""
        return np.full((self.runs, self.agents), -1) if self.parents is None else self.parents

    def runs_at_once(self, budget: int = 16 * 2**20) -> int:
        """How many such runs fit into `budget` bytes."""
        arrays = [*self.values.values(), *self.cells.values(), *self.hidden.values()]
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
            parents=None if self.parents is None else self.parents[runs],
            cells={name: array[runs] for name, array in self.cells.items()},
            hidden={name: array[runs] for name, array in self.hidden.items()},
            time=self.time,
        )

    def repeat(self, times: int) -> "Population":
        """Each run `times` times over, side by side: runs a, b become a, a, b, b."""
        return self.take(np.repeat(np.arange(self.runs), times))

    def advanced(
        self,
        values: Mapping[str, np.ndarray],
        hidden: Mapping[str, np.ndarray] | None = None,
        *,
        cells: Mapping[str, np.ndarray] | None = None,
    ) -> "Population":
        """The population one step later, with these arrays replaced."""
        return replace(
            self,
            values={**self.values, **values},
            parents=None,
            cells={**self.cells, **(cells or {})},
            hidden={**self.hidden, **(hidden or {})},
            time=self.time + 1,
        )

    def widened(self, agents: int) -> "Population":
        """Pad the agent axis to `agents` with empty places, which copy the first place's values.

        Hidden arrays that have an entry for each agent are padded in the same way.
        """
        added = agents - self.agents
        if added <= 0:
            return self

        def padded(array: np.ndarray) -> np.ndarray:
            if array.shape[:2] != (self.runs, self.agents):
                return array
            return np.concatenate([array, np.repeat(array[:, :1], added, axis=1)], axis=1)

        margin = ((0, 0), (0, added))
        parents = self.parents
        return replace(
            self,
            values={name: padded(array) for name, array in self.values.items()},
            present=np.pad(self.here, margin),
            parents=None if parents is None else np.pad(parents, margin, constant_values=-1),
            hidden={name: padded(array) for name, array in self.hidden.items()},
        )

    def entered_since(self, before: "Population") -> np.ndarray:
        """Which agents are present now but were not one step `before`, as `(runs, agents)`."""
        entered = self.here.copy()
        entered[:, : before.agents] &= ~before.here
        return entered

    def places_for_newcomers(self, before: "Population", run: np.ndarray) -> np.ndarray:
        """A place for each new agent in its `run`: the first that is empty both now and `before`.

        A place may lie beyond the current end of the agent axis.
        """
        counts = np.bincount(run, minlength=self.runs)
        is_taken = self.here | np.pad(before.here, ((0, 0), (0, self.agents - before.agents)))
        is_free = ~np.pad(is_taken, ((0, 0), (0, counts.max())))
        is_wanted = is_free & (is_free.cumsum(axis=1) <= counts[:, None])
        places = np.empty(len(run), np.int64)
        places[np.argsort(run, kind="stable")] = np.nonzero(is_wanted)[1]
        return places

    def with_newcomers(
        self,
        before: "Population",
        *,
        run: np.ndarray,
        values: Mapping[str, ArrayLike],
        parent: np.ndarray | None = None,
    ) -> "Population":
        """This population, one step after `before`, with more agents. Its arrays grow as needed.

        run, values: each newcomer's run and fields, `(newcomers,)`, but not those of its whole run.
        parent: the place of each one's parent in `before`, or -1.

        >>> before = Population({"age": np.array([[7.0]])})
        >>> after = before.advanced({"age": before["age"] + 1})
        >>> after.with_newcomers(before, run=np.array([0, 0]), values={"age": 0})["age"].tolist()
        [[8.0, 0.0, 0.0]]
        """
        place = self.places_for_newcomers(before, run)
        wider = self.widened(int(place.max(initial=0)) + 1)

        def with_entries(array: np.ndarray, entries: ArrayLike) -> np.ndarray:
            array = array.copy()
            array[run, place] = entries
            return array

        new = {name: with_entries(wider[name], entries) for name, entries in values.items()}
        parents = wider.parents
        if parent is not None:
            parents = with_entries(wider.parent_places, parent)
        links = wider.links
        if links is not None:  # A newcomer does not inherit the links of its place's last holder.
            is_new = with_entries(np.zeros_like(wider.here), True)
            is_stale = is_new[np.arange(self.runs)[:, None, None], links[..., :2]].any(axis=2)
            links = np.where(is_stale[..., None], -1, links)
        return replace(
            wider,
            values={**wider.values, **new},
            links=links,
            present=with_entries(wider.here, True),
            parents=parents,
        )


def concatenate(populations: Sequence[Population]) -> Population:
    """Join populations along the run axis, at the first's time. Smaller ones get empty places."""
    if len(populations) == 1:
        return populations[0]
    agents = max(population.agents for population in populations)
    populations = [population.widened(agents) for population in populations]
    first = populations[0]
    all_links = [population.links for population in populations if population.links is not None]
    if first.links is not None and len(all_links) < len(populations):
        raise ValueError("Cannot join populations with links to populations without.")
    present = parents = None
    if any(population.present is not None for population in populations):
        present = np.concatenate([population.here for population in populations])
    if any(population.parents is not None for population in populations):
        parents = np.concatenate([population.parent_places for population in populations])
    return Population(
        _join_by_name([population.values for population in populations]),
        parameters=_join_by_name([population.parameters for population in populations]),
        links=None if first.links is None else join_links(all_links),
        present=present,
        parents=parents,
        cells=_join_by_name([population.cells for population in populations]),
        hidden=_join_by_name([population.hidden for population in populations]),
        time=first.time,
    )


def _join_by_name(mappings: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """For each name in the first mapping, the arrays of all mappings end to end."""
    return {name: _join([arrays[name] for arrays in mappings]) for name in mappings[0]}


def _join(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays end to end. Lists of links may differ in length, and are padded with -1."""
    if len({array.shape[1:] for array in arrays}) == 1:
        return np.concatenate(arrays)
    largest = np.max([array.shape for array in arrays], axis=0)
    padded = []
    for array in arrays:
        margins = [(0, 0), *((0, missing) for missing in (largest - array.shape)[1:])]
        padded.append(np.pad(array, margins, constant_values=-1))
    return np.concatenate(padded)


def join_links(all_links: Sequence[np.ndarray]) -> np.ndarray:
    """The links of all runs, `(runs, edges, 3)`, padded with -1 to the most edges of any."""
    return _join(all_links)
