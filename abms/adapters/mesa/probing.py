"""A few short runs of a Mesa model, from which to tell what it is made of."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import (
    AGENT_CLASS,
    as_it_is_now,
    class_name,
    is_flag,
    public_names,
)
from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.live import LiveModel
from abms.adapters.mesa.making import Maker
from abms.adapters.mesa.retrying import stepped
from abms.adapters.mesa.space import layers_of, place_of, space_of
from abms.adapters.mesa.ties import Ties, agents_in, ties_of

PROBE_RUNS, PROBE_STEPS = 3, 25
ENOUGH_AGENT_STEPS = 30_000
"""A run that shows so many is not repeated."""
MOST_GROWTH, LARGE_POPULATION = 20, 20_000
"""A probe ends early once it has so many times its first agents, and is large."""


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """One step of one run. It holds no agent, as that would keep a removed one acting.

    of_agents: for each attribute that some agent has, the values of all, or None.
    holds_agents: the attributes in which an agent holds others.
    ties: each network's pairs of ids.
    places: a hash of where the agents are.
    """

    ids: list[int]
    of_agents: dict[str, list[Any]]
    of_model: dict[str, Any]
    holds_agents: set[str]
    layers: dict[str, np.ndarray]
    ties: dict[Ties, frozenset[tuple[int, int]]]
    places: int
    all_placed: bool
    all_fixed: bool


@dataclass(frozen=True)
class Probes:
    """The snapshots of each run."""

    runs: list[list[Snapshot]]

    @property
    def snapshots(self) -> list[Snapshot]:
        return [snapshot for run in self.runs for snapshot in run]

    @property
    def transitions(self) -> Iterator[tuple[Snapshot, Snapshot]]:
        return (pair for run in self.runs for pair in pairwise(run))

    @property
    def agents_names(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.snapshots for name in each.of_agents))

    @property
    def models_names(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.snapshots for name in each.of_model))

    @property
    def holds_agents(self) -> set[str]:
        return {name for each in self.snapshots for name in each.holds_agents}

    def of_agents(self, name: str) -> list[Any]:
        """The attribute of every agent at every step."""
        return [value for snapshot in self.snapshots for value in _column(snapshot, name)]

    def of_model(self, name: str) -> list[Any]:
        return [snapshot.of_model.get(name) for snapshot in self.snapshots]

    def changes(self, name: str) -> bool:
        """Whether an agent's attribute ever changes."""
        for before, after in self.transitions:
            old = dict(zip(before.ids, _column(before, name), strict=True))
            for agent, new in zip(after.ids, _column(after, name), strict=True):
                was = old.get(agent, new)
                if was != new and (was == was or new == new):  # NaN is unequal to itself.
                    return True
        return False

    def ties_change(self, ties: Ties) -> bool:
        return any(old.ties.get(ties) != new.ties.get(ties) for old, new in self.transitions)


def probe(maker: Maker, names: Sequence[str] | None) -> Probes:
    """With the default parameters, and then with each boolean the other way, and each 0 raised.

    names: the attributes to watch, or None for all.
    """
    rng = np.random.default_rng(0)  # Fixed, so that a model always gets the same schema.
    runs = [_watched(maker.make(rng, maker.defaults), names)]
    is_enough = sum(len(snapshot.ids) for snapshot in runs[0]) >= ENOUGH_AGENT_STEPS
    settings = [maker.defaults] * (0 if is_enough else PROBE_RUNS - 1) + [
        {**maker.defaults, name: not value}
        for name, value in maker.defaults.items()
        if is_flag(value)
    ]
    runs += [_watched(maker.make(rng, parameters), names) for parameters in settings]
    for name, value in maker.defaults.items():
        if value == 0 and not is_flag(value):  # It may switch something off.
            raised = {**maker.defaults, name: 0.5 if isinstance(value, float) else 1}
            with contextlib.suppress(Exception):  # The model need not allow that value.
                runs.append(_watched(maker.make(rng, raised), names))
    return Probes(runs)


def _watched(live: LiveModel, names: Sequence[str] | None) -> list[Snapshot]:
    ties = ties_of(live.model)
    snapshots = [snapshot_of(live, names, ties)]
    most_agents = max(MOST_GROWTH * len(snapshots[0].ids), LARGE_POPULATION)
    while live.time < PROBE_STEPS and not live.has_stopped and len(snapshots[-1].ids) < most_agents:
        live = stepped(live)
        snapshots.append(snapshot_of(live, names, ties))
    return snapshots


def snapshot_of(live: LiveModel, names: Sequence[str] | None, ties: Sequence[Ties]) -> Snapshot:
    model, agents = live.model, list(live.model.agents)
    ids = live.register.number(agents)
    # Agents of one class with the same variables have the same attributes.
    examples = list({(type(agent), *vars(agent)): agent for agent in agents}.values())
    wanted = names
    if wanted is None:
        wanted = list(dict.fromkeys(name for agent in examples for name in public_names(agent)))
    of_agents, holds_agents = {AGENT_CLASS: [class_name(agent) for agent in agents]}, set()
    for name in wanted:
        if name != AGENT_CLASS and any(hasattr(agent, name) for agent in examples):
            values = [getattr(agent, name, None) for agent in agents]
            of_agents[name] = [as_it_is_now(value) for value in values]
            if ... in of_agents[name] and any(map(agents_in, values)):
                holds_agents.add(name)
    places = [place_of(agent) for agent in agents]
    return Snapshot(
        ids=ids,
        of_agents=of_agents,
        of_model={
            name: as_it_is_now(getattr(model, name))
            for name in (public_names(model) if names is None else names)
            if hasattr(model, name)
        },
        holds_agents=holds_agents,
        layers=layers_of(space_of(model)),
        ties={
            each: frozenset((ids[one], ids[other]) for one, other in each.pairs(model, agents))
            for each in ties
        },
        places=hash(tuple(map(as_it_is_now, places))),
        all_placed=all(place is not None for place in places),
        all_fixed=all(is_a(agent, "FixedAgent") for agent in examples),
    )


def _column(snapshot: Snapshot, name: str) -> list[Any]:
    return snapshot.of_agents.get(name) or [None] * len(snapshot.ids)
