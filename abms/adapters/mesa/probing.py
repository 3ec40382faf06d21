"""Recording a few short runs of a Mesa model (probes), from which its schema is inferred."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from abms.adapters.mesa.attributes import (
    AGENT_CLASS,
    class_name,
    freeze_value,
    is_boolean,
    public_names,
)
from abms.adapters.mesa.inner import Census
from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.live import LiveModel, step_with_retries
from abms.adapters.mesa.making import ModelFactory
from abms.adapters.mesa.networks import LinkSource, agents_in, link_sources_of
from abms.adapters.mesa.space import layers_of, position_of, space_of

PROBE_RUNS = 3
PROBE_STEPS = 25
ENOUGH_AGENT_STEPS = 30_000
"""If the first run has this many agent-steps, it is not repeated with the same parameters."""
MAX_GROWTH_FACTOR = 20
"""A probe ends early once its population has grown by this factor, and is also large."""
LARGE_POPULATION = 20_000


class Surprise(NamedTuple):
    """A run, which `run` makes anew, that has shown within so many `steps` what no probe did."""

    run: Callable[[], LiveModel]
    steps: int


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """One step of one run. It refers to no agent, as Mesa would go on stepping a removed one.

    agent_values: each attribute's value for every agent, with None where an agent lacks it.
    agent_references: the names of the attributes in which agents refer to other agents.
    links: each network's pairs of agent ids.
    position_hash: a hash of all agents' positions.
    """

    ids: list[int]
    agent_values: dict[str, list[Any]]
    model_values: dict[str, Any]
    agent_references: set[str]
    layers: dict[str, np.ndarray]
    links: dict[LinkSource, frozenset[tuple[int, int]]]
    position_hash: int
    all_placed: bool
    all_fixed: bool


@dataclass(frozen=True)
class Probes:
    """The snapshots of each run, and a census of their first and last states."""

    runs: list[list[Snapshot]]
    census: Census

    @property
    def snapshots(self) -> list[Snapshot]:
        return [snapshot for run in self.runs for snapshot in run]

    @property
    def transitions(self) -> Iterator[tuple[Snapshot, Snapshot]]:
        return (pair for run in self.runs for pair in pairwise(run))

    @property
    def agent_attributes(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.snapshots for name in each.agent_values))

    @property
    def model_attributes(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.snapshots for name in each.model_values))

    @property
    def agent_references(self) -> set[str]:
        return {name for each in self.snapshots for name in each.agent_references}

    def agent_values(self, name: str) -> list[Any]:
        """The attribute of every agent at every step."""
        return [value for snapshot in self.snapshots for value in _column(snapshot, name)]

    def model_values(self, name: str) -> list[Any]:
        return [snapshot.model_values.get(name) for snapshot in self.snapshots]

    def agent_steps(self, name: str) -> Iterator[tuple[Any, Any]]:
        """The attribute before and after each step, for each agent who was there for both."""
        for before, after in self.transitions:
            old = dict(zip(before.ids, _column(before, name), strict=True))
            for agent, new in zip(after.ids, _column(after, name), strict=True):
                if agent in old:
                    yield old[agent], new

    def changes(self, name: str) -> bool:
        """Whether an agent's attribute ever changes. NaN is unequal to itself, but no change."""
        return any(was != new and (was == was or new == new) for was, new in self.agent_steps(name))

    def model_changes(self, name: str) -> bool:
        pairs = self.transitions
        return any(old.model_values.get(name) != new.model_values.get(name) for old, new in pairs)

    def links_change(self, source: LinkSource) -> bool:
        return any(old.links.get(source) != new.links.get(source) for old, new in self.transitions)


def probe(
    factory: ModelFactory, names: Sequence[str] | None, further: Sequence[Surprise] = ()
) -> Probes:
    """Record runs with the default parameters, with each boolean flipped, and with each 0 raised.

    names: the attributes to record, or None for all.
    further: runs to record as well.
    """
    rng = np.random.default_rng(0)  # Fixed, so that a model always gets the same schema.
    census = Census()
    runs = [_record_run(factory.make(rng, factory.defaults), names, census)]
    is_enough = sum(len(snapshot.ids) for snapshot in runs[0]) >= ENOUGH_AGENT_STEPS
    settings = [factory.defaults] * (0 if is_enough or factory.is_costly else PROBE_RUNS - 1) + [
        {**factory.defaults, name: not value}
        for name, value in factory.defaults.items()
        if is_boolean(value)
    ]
    runs += [_record_run(factory.make(rng, parameters), names, census) for parameters in settings]
    factory.probes += len(runs) * factory.is_costly
    for name, value in factory.defaults.items():
        if value == 0 and not is_boolean(value):  # It may switch something off.
            factory.probes += factory.is_costly
            raised = {**factory.defaults, name: 0.5 if isinstance(value, float) else 1}
            with contextlib.suppress(Exception):  # The model need not allow that value.
                runs.append(_record_run(factory.make(rng, raised), names, census))
    runs += [_record_run(each.run(), names, census, steps=each.steps) for each in further]
    census.add(factory.make(rng, factory.defaults).model)  # What is drawn once a run may differ.
    return Probes(runs, census)


def _record_run(
    live: LiveModel, names: Sequence[str] | None, census: Census, steps: int = PROBE_STEPS
) -> list[Snapshot]:
    census.add(live.model)
    sources = link_sources_of(live.model)
    snapshots = [snapshot_of(live, names, sources)]
    max_agents = max(MAX_GROWTH_FACTOR * len(snapshots[0].ids), LARGE_POPULATION)
    while live.time < steps and not live.has_stopped and len(snapshots[-1].ids) < max_agents:
        live = step_with_retries(live)
        snapshots.append(snapshot_of(live, names, sources))
    census.add(live.model)
    return snapshots


def snapshot_of(
    live: LiveModel, names: Sequence[str] | None, sources: Sequence[LinkSource]
) -> Snapshot:
    model, agents = live.model, list(live.model.agents)
    ids = live.registry.assign_ids(agents)
    # Agents of one class with the same variables have the same attributes.
    examples = list({(type(agent), *vars(agent)): agent for agent in agents}.values())
    wanted = names
    if wanted is None:
        wanted = list(dict.fromkeys(name for agent in examples for name in public_names(agent)))
    agent_values, agent_references = {AGENT_CLASS: [class_name(agent) for agent in agents]}, set()
    for name in wanted:
        if name != AGENT_CLASS and any(hasattr(agent, name) for agent in examples):
            values = [getattr(agent, name, None) for agent in agents]
            agent_values[name] = [freeze_value(value) for value in values]
            if ... in agent_values[name] and any(map(agents_in, values)):
                agent_references.add(name)
    positions = [position_of(agent) for agent in agents]
    return Snapshot(
        ids=ids,
        agent_values=agent_values,
        model_values={
            name: freeze_value(getattr(model, name))
            for name in (public_names(model) if names is None else names)
            if hasattr(model, name)
        },
        agent_references=agent_references,
        layers=layers_of(space_of(model)),
        links={
            each: frozenset((ids[one], ids[other]) for one, other in each.pairs(model, agents))
            for each in sources
        },
        position_hash=hash(tuple(map(freeze_value, positions))),
        all_placed=all(place is not None for place in positions),
        all_fixed=all(is_a(agent, "FixedAgent") for agent in examples),
    )


def _column(snapshot: Snapshot, name: str) -> list[Any]:
    return snapshot.agent_values.get(name) or [None] * len(snapshot.ids)
