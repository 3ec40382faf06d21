"""The events stage, which takes a whole step of many runs."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abms import Population
from abms.errors import require
from gdn.mechanisms.events.columns import Columns
from gdn.mechanisms.events.geometry import Geometry, Surroundings
from gdn.mechanisms.events.loop.batch import Batch, batch_of, surroundings_of
from gdn.mechanisms.events.loop.chances import Cache, Weights, new_cache, with_room_for
from gdn.mechanisms.events.loop.program import Program, program_of
from gdn.mechanisms.events.loop.steps import Runs, step_runs
from gdn.mechanisms.events.loop.world import new_world
from gdn.mechanisms.events.network import EventNetwork
from gdn.mechanisms.events.rules import Do, Rules
from gdn.nn.slopes import polynomials
from gdn.support.threads import usable_cores

SPARE_ROOM = 0.5
"""A step first gets this share more places and links than it begins with, if it can add any."""
AGENTS_PER_THREAD = 5000
"""A further thread is worth starting for so many agents."""


def terms_of(
    parameters: Mapping[str, np.ndarray], ranges: Mapping[str, Sequence[float]], runs: int
) -> np.ndarray:
    """`(runs, terms)`: 1, and the `polynomials` of each parameter."""
    terms = [np.ones(runs)]
    for name, (low, high) in ranges.items():
        terms += polynomials(parameters[name], low, high)
    return np.column_stack(terms)


def _settings_of(terms: np.ndarray) -> np.ndarray:
    """A hash of each run's terms. It is not negative, as the cache marks no setting with -1."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(terms), index=False).to_numpy()
    return (hashes >> 1).astype(np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class EventStage:
    """A run with `room` agents gets no more.

    ranges: those of the parameters in training.
    last_step: the last that any recorded run took.
    is_paired: whether each turn has random numbers of its own, whatever the earlier turns drew.
    """

    columns: Columns
    class_names: Sequence[str]
    geometry: Geometry
    rules: Rules
    network: EventNetwork
    ranges: Mapping[str, Sequence[float]]
    last_step: int
    room: int = 2**62
    is_paired: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the caches."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def program(self) -> Program:
        return program_of(self.rules)

    @cached_property
    def weights(self) -> Weights:
        return self.network.compiled_weights()

    @cached_property
    def idle_caches(self) -> list[Cache]:
        """A thread takes one for as long as it works."""
        return []

    @cached_property
    def fixed_surroundings(self) -> Surroundings | None:
        return self.geometry.surroundings() if self.geometry.size else None

    @cached_property
    def deeds(self) -> set[int]:
        return set(self.program.kinds["do"].tolist())

    def does(self, *kinds: Do) -> bool:
        return not self.deeds.isdisjoint(kinds)

    @property
    def changes_ties(self) -> bool:
        """Whether agents who stay gain or lose neighbours."""
        return self.geometry.kind == "network" or self.does(Do.TIE, Do.UNTIE)

    @cached_property
    def reads_the_clock(self) -> bool:
        return any(self.columns.clock in site.inputs for site in self.rules.sites)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        """`state` must have all its inner state, and the parameters."""
        require(
            state.links is not None or not self.program.sites["by_links"].any(),
            "This model needs edges: give them with edges= or as links.",
        )
        terms = terms_of(state.parameters, self.ranges, state.runs)
        setting = _settings_of(terms) if self.ranges else np.zeros(state.runs, np.int64)
        seed = rng.integers(2**62, size=state.runs)
        runs = Runs(seed=seed, terms=terms, setting=setting, is_paired=self.is_paired)
        around = self.fixed_surroundings or surroundings_of(self.geometry, state)
        has_links = state.links is not None or self.changes_ties
        rewrites_links = has_links and (self.changes_ties or self.does(Do.BIRTH, Do.REMOVE))
        for doublings in itertools.count():  # With more room, the same seeds give the same step.
            growth = 1 + SPARE_ROOM * 2**doublings
            places = int(growth * (state.agents + 8)) if self.does(Do.BIRTH) else state.agents
            links = 0 if state.links is None else state.links.shape[1]
            links = int(growth * (links + 8)) if self.changes_ties else links
            batch = batch_of(
                state,
                self.columns,
                cells=len(around.start) - 1,
                places=places,
                new_links=links if rewrites_links else None,
            )
            if self._has_stepped(batch, runs, around, links):
                break
        return self._population(state, batch)

    def _has_stepped(self, batch: Batch, runs: Runs, around: Surroundings, links: int) -> bool:
        """Step the batch in place. Returns False if it has too little room."""

        def step(chosen: np.ndarray) -> bool:
            own = around if self.fixed_surroundings else Surroundings(*map(np.copy, around))
            places = batch.present.shape[1]
            world = new_world(self.columns, self.geometry, own, places=places, links=links)
            world.state["room"] = self.room
            cache = self._take_cache(len(world.units))
            queue = np.zeros(len(world.units), np.int64)
            step_runs(world, self.program, self.weights, cache, batch, runs, chosen, queue)
            self.idle_caches.append(cache)
            return not world.state["is_full"][0]

        count = len(runs.seed)
        threads = min(usable_cores(), count, 1 + batch.present.size // AGENTS_PER_THREAD)
        if threads <= 1:
            return step(np.arange(count))
        with ThreadPoolExecutor(threads) as pool:
            return all(list(pool.map(step, np.array_split(np.arange(count), threads))))

    def _take_cache(self, units: int) -> Cache:
        try:
            return with_room_for(self.idle_caches.pop(), units)
        except IndexError:
            return with_room_for(new_cache(self.program, self.weights), units)

    def _population(self, before: Population, batch: Batch) -> Population:
        used = np.flatnonzero(batch.present.any(axis=0)).max(initial=0) + 1
        after = self.columns.population(before.widened(used), batch.numbers)
        present, links = batch.present[:, : after.agents], after.links
        if len(batch.new_links):
            links = batch.new_links[:, : (batch.new_links[..., 2] >= 0).sum(axis=1).max()]
        return replace(
            after,
            present=None if present.all() else present,
            parents=batch.parents[:, : after.agents] if len(batch.parents) else None,
            links=links,
        )
