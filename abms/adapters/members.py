"""Agents that enter or leave a model written as plain functions or in Mesa.

The user's code sees only the present agents, with their ids under `AGENT` and their parents' ids
under `PARENT`. A `Population` keeps each agent in a fixed place: its index on the agent axis.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.adapters.per_run import State, check_unchanged
from abms.errors import InputError, require
from abms.labels import to_stored
from abms.population import Population
from abms.schema import Schema

AGENT = "agent"
PARENT = "parent"
NO_AGENT = -1


@dataclass(frozen=True, kw_only=True)
class Members:
    """The ids, parents' ids and places of one run's present agents, in the user's order."""

    ids: np.ndarray
    parents: np.ndarray
    places: np.ndarray
    next_id: int

    @classmethod
    def of(cls, here: np.ndarray) -> "Members":
        """The agents for which `here` is true, with their places as ids and no parents."""
        places = np.flatnonzero(here)
        return cls(
            ids=places, parents=np.full(len(places), NO_AGENT), places=places, next_id=len(here)
        )

    def places_of(self, ids: np.ndarray) -> np.ndarray:
        """The place of each id, or -1 if no present agent has it."""
        order = np.argsort(self.ids)
        nearest = np.searchsorted(self.ids, ids, sorter=order)
        is_member = np.append(self.ids[order], NO_AGENT)[nearest] == ids
        return np.where(is_member, np.append(self.places[order], -1)[nearest], -1)

    def ids_of(self, places: np.ndarray) -> np.ndarray:
        id_in_place = np.full(self.places.max(initial=0) + 1, NO_AGENT)
        id_in_place[self.places] = self.ids
        return id_in_place[places]


def initial_members(state: State, agents: int, where: str) -> Members:
    members = Members.of(np.ones(agents, bool))
    ids = read_ids(state.get(AGENT, members.ids), f"'{AGENT}' {where}")
    require(
        len(ids) == agents == len(np.unique(ids)) and ids.min() >= 0,
        f"'{AGENT}' {where} must hold a distinct id, 0 or more, for each of the {agents} agents.",
    )
    return replace(members, ids=ids, next_id=int(ids.max()) + 1)


def apply_changes(
    schema: Schema, before: Population, members: Members, changes: State, where: str
) -> tuple[Population, Members]:
    """Advance the single run in `before` by the user's `changes`, adding and removing agents."""
    values = {
        f.name: to_stored(schema, f, changes[f.name], where)
        for f in schema.fields
        if f.name in changes
    }
    world = {
        f.name: np.full((1, before.agents), values.pop(f.name).flat[0])
        for f in schema.fields
        if f.world and f.name in values
    }
    ids = _ids_after(members, changes, values, where)
    places = members.places_of(ids)
    stays, is_new = places >= 0, places < 0
    named = ids[ids != NO_AGENT]
    require(len(np.unique(named)) == len(named), f"'{AGENT}' {where} holds an id twice.")
    require(
        schema.leaving or stays.sum() == len(members.ids),
        f"An agent has left {where}. Declare the schema with leaving=True.",
    )
    require(
        schema.entering or stays.all(),
        f"An agent has entered {where}. Declare the schema with entering=True.",
    )

    arrays = {}
    for field in (each for each in schema.fields if not each.world):
        name = field.name
        require(
            name in values or stays.all(),
            f"Field '{name}' is missing {where}, and newcomers need it.",
        )
        old = before[name][0, places[stays]]
        new = values[name][stays] if name in values else old
        if field.static:
            check_unchanged(field, new, old, where)
        arrays[name] = before[name].copy()
        arrays[name][0, places[stays]] = new
    present = np.zeros((1, before.agents), bool)
    present[0, places[stays]] = True
    after = replace(before.advanced(arrays | world), present=present)

    parents = _parents_after(members, changes, places, where)
    if is_new.any():
        run = np.zeros(is_new.sum(), np.int64)
        places[is_new] = after.places_for_newcomers(before, run)
        of_newcomers = {name: each[is_new] for name, each in values.items()}
        parent = members.places_of(parents[is_new]) if (parents != NO_AGENT).any() else None
        after = after.with_newcomers(before, run=run, values=of_newcomers, parent=parent)
    next_id, unnamed = max(members.next_id, int(ids.max(initial=0)) + 1), ids == NO_AGENT
    ids[unnamed] = next_id + np.arange(unnamed.sum())
    return after, Members(
        ids=ids, parents=parents, places=places, next_id=next_id + int(unnamed.sum())
    )


def _ids_after(
    members: Members, changes: State, values: dict[str, np.ndarray], where: str
) -> np.ndarray:
    """The ids after a step. If the fields have grown but the ids have not, the rest are new."""
    ids = read_ids(changes.get(AGENT, members.ids), f"'{AGENT}' {where}")
    longest = max(map(len, values.values()), default=0)
    if np.array_equal(ids, members.ids) and longest > len(ids):
        ids = np.r_[ids, np.full(longest - len(ids), NO_AGENT)]
    for name, each in values.items():
        require(
            len(each) == len(ids),
            f"Field '{name}' {where} has {len(each)} values for {len(ids)} agents. If agents have "
            f"come or gone, return every field, and under '{AGENT}' the ids of all who are there.",
        )
    return ids


def _parents_after(members: Members, changes: State, places: np.ndarray, where: str) -> np.ndarray:
    """The parents' ids of the agents in `places`, where a new agent's place is -1."""
    parent_in_place = np.full(members.places.max(initial=0) + 2, NO_AGENT)  # The last is for -1.
    parent_in_place[members.places] = members.parents
    known = parent_in_place[places]
    if PARENT not in changes:
        return known
    parents = read_ids(changes[PARENT], f"'{PARENT}' {where}")
    fits = len(parents) == len(places) and (parents == known)[places >= 0].all()
    if not fits and np.array_equal(parents, members.parents):
        return known  # The user's function returned the old array unchanged.
    require(
        len(parents) == len(places),
        f"'{PARENT}' {where} has {len(parents)} values for {len(places)} agents.",
    )
    return parents


def read_ids(labels: Any, subject: str) -> np.ndarray:
    """Convert ids to integers. None, NaN and negative numbers become `NO_AGENT`."""
    try:
        numbers = np.asarray(labels, float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} must hold ids, which are whole numbers.") from None
    numbers = np.where(numbers >= 0, numbers, NO_AGENT)
    require(
        numbers.ndim == 1 and (numbers == np.round(numbers)).all() and (numbers < 2**53).all(),
        f"{subject} must hold ids, which are whole numbers.",
    )
    return numbers.astype(np.int64)
