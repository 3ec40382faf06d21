"""Agents who come and go in a user's functions, which see only those who are there.

A state names its agents under `AGENT`, and their parents under `PARENT`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.adapters.per_run import State
from abms.errors import InputError, require
from abms.labels import labelled, stored
from abms.population import Population
from abms.schema import Schema

AGENT, PARENT = "agent", "parent"
NOBODY = -1


@dataclass(frozen=True, kw_only=True)
class Members:
    """The agents of one run, in the user's order: their `ids`, `parents`' ids and `places`."""

    ids: np.ndarray
    parents: np.ndarray
    places: np.ndarray
    next_id: int

    @classmethod
    def of(cls, here: np.ndarray) -> "Members":
        """Where nothing else is known of them, an agent's id is its place."""
        places = np.flatnonzero(here)
        return cls(
            ids=places, parents=np.full(len(places), NOBODY), places=places, next_id=len(here)
        )

    def places_of(self, ids: np.ndarray) -> np.ndarray:
        """-1 for an id of no member."""
        order = np.argsort(self.ids)
        nearest = np.searchsorted(self.ids, ids, sorter=order)
        is_member = np.append(self.ids[order], NOBODY)[nearest] == ids
        return np.where(is_member, np.append(self.places[order], -1)[nearest], -1)

    def ids_of(self, places: np.ndarray) -> np.ndarray:
        id_in_place = np.full(self.places.max(initial=0) + 1, NOBODY)
        id_in_place[self.places] = self.ids
        return id_in_place[places]

    def state_of(self, schema: Schema, population: Population, run: int) -> dict[str, Any]:
        """The fields of these members, in the user's labels."""
        state = labelled(schema, population, run)
        return {
            f.name: state[f.name] if f.world else state[f.name][self.places] for f in schema.fields
        }


def first_members(state: State, agents: int, where: str) -> Members:
    members = Members.of(np.ones(agents, bool))
    ids = read_ids(state.get(AGENT, members.ids), f"'{AGENT}' {where}")
    require(
        len(ids) == agents == len(np.unique(ids)) and ids.min() >= 0,
        f"'{AGENT}' {where} must hold a distinct id, 0 or more, for each of the {agents} agents.",
    )
    return replace(members, ids=ids, next_id=int(ids.max()) + 1)


def with_turnover(
    schema: Schema, before: Population, members: Members, changes: State, where: str
) -> tuple[Population, Members]:
    """The one run of `before` a step later, with the `changes` from the user's function."""
    values = {
        f.name: stored(schema, f, changes[f.name], where)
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
    named = ids[ids != NOBODY]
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
        require(
            not field.static or np.array_equal(old, new, equal_nan=True),
            f"Field '{name}' changed {where}, but is declared static.",
        )
        arrays[name] = before[name].copy()
        arrays[name][0, places[stays]] = new
    present = np.isin(np.arange(before.agents), places)[None]
    after = replace(before.advanced(arrays | world), present=present)

    parents = _parents_after(members, changes, places, where)
    run = np.zeros(is_new.sum(), np.int64)
    places[is_new] = after.places_for_newcomers(before, run)
    if is_new.any():
        of_newcomers = {name: each[is_new] for name, each in values.items()}
        parent = members.places_of(parents[is_new]) if (parents != NOBODY).any() else None
        after = after.with_newcomers(before, run=run, values=of_newcomers, parent=parent)
    next_id, unnamed = max(members.next_id, int(ids.max(initial=0)) + 1), ids == NOBODY
    ids[unnamed] = next_id + np.arange(unnamed.sum())
    return after, Members(
        ids=ids, parents=parents, places=places, next_id=next_id + int(unnamed.sum())
    )


def _ids_after(
    members: Members, changes: State, values: dict[str, np.ndarray], where: str
) -> np.ndarray:
    """If the ids are as they were and the fields have grown, the further agents are newcomers."""
    ids = read_ids(changes.get(AGENT, members.ids), f"'{AGENT}' {where}")
    longest = max(map(len, values.values()), default=0)
    if np.array_equal(ids, members.ids) and longest > len(ids):
        ids = np.r_[ids, np.full(longest - len(ids), NOBODY)]
    for name, each in values.items():
        require(
            len(each) == len(ids),
            f"Field '{name}' {where} has {len(each)} values for {len(ids)} agents. If agents have "
            f"come or gone, return every field, and under '{AGENT}' the ids of all who are there.",
        )
    return ids


def _parents_after(members: Members, changes: State, places: np.ndarray, where: str) -> np.ndarray:
    """`places` are those of the returned agents, with -1 for a newcomer."""
    parent_in_place = np.full(members.places.max(initial=0) + 2, NOBODY)  # The last is for -1.
    parent_in_place[members.places] = members.parents
    known = parent_in_place[places]
    if PARENT not in changes:
        return known
    parents = read_ids(changes[PARENT], f"'{PARENT}' {where}")
    fits = len(parents) == len(places) and (parents == known)[places >= 0].all()
    if not fits and np.array_equal(
        parents, members.parents
    ):  # It came back with the rest, untouched.
        return known
    require(
        len(parents) == len(places),
        f"'{PARENT}' {where} has {len(parents)} values for {len(places)} agents.",
    )
    return parents


def read_ids(labels: Any, subject: str) -> np.ndarray:
    """Whole numbers, with `NOBODY` for None, NaN and any negative one."""
    try:
        numbers = np.asarray(labels, float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} must hold ids, which are whole numbers.") from None
    numbers = np.where(numbers >= 0, numbers, NOBODY)
    require(
        numbers.ndim == 1 and (numbers == np.round(numbers)).all() and (numbers < 2**53).all(),
        f"{subject} must hold ids, which are whole numbers.",
    )
    return numbers.astype(np.int64)
