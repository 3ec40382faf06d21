"""One run as compiled code holds it, and what each event does to it.

Units are numbered as in a recording. `NOWHERE` stands for no unit, and ends the linked lists of the
agents on a cell and of an agent's links.
"""

from typing import Any, NamedTuple

import numpy as np

from abms.recording import LABELS_BELOW, MODEL, NOWHERE
from gdn.mechanisms.events.columns import CALLED, IDLE, Columns
from gdn.mechanisms.events.geometry import Geometry, Surroundings
from gdn.mechanisms.events.loop.compiling import inlined, inner
from gdn.mechanisms.events.loop.program import record_type, table_of
from gdn.mechanisms.events.rules import (
    EMPTY_CELL,
    FIRST_CLASS,
    MODEL_TYPE,
    OCCUPIED_CELL,
    Direction,
    Do,
)

FIRST_CELL = MODEL + 1
UNUSED, GONE = -1, -2
"""The type of a place that is free, and of one whose agent has left in this step."""
MAX_MET = 32
"""An actor keeps in view so many of the agents that it has met at random or given birth to."""

UNIT = record_type(whole="type cell first_agent next_agent first_link touched_in parent seen_in")
LINK = record_type(whole="neighbour label next")
SEEN = record_type(whole="unit bit link token", real="distance")
AXIS = record_type(whole="column cells", real="origin size")
STATE = record_type(
    whole="first_agent is_plane wraps called idle running steps "
    "agents room next_place links is_full random "
    "turn actor match partner events met looks in_view agents_in_view",
    real="amount",
)


class World(NamedTuple):
    """`state` has one record: what is fixed, then what holds for a step, and then for a turn.

    values: `(units, columns)`.
    classes: the number that stands for each class.
    met, seen: the agents that the actor has met, and the units that it sees; agents come first.
    """

    state: np.ndarray
    axes: np.ndarray
    classes: np.ndarray
    around: Surroundings
    units: np.ndarray
    values: np.ndarray
    links: np.ndarray
    met: np.ndarray
    seen: np.ndarray


def new_world(
    columns: Columns, geometry: Geometry, around: Surroundings, *, places: int, links: int
) -> World:
    """An empty world with room for so many agents and links."""
    cells, running = len(around.start) - 1, columns.index("model/running")
    units = FIRST_CELL + cells + places
    fixed = {"first_agent": FIRST_CELL + cells, "is_plane": geometry.kind == "plane"}
    fixed |= {"called": columns.index(CALLED), "idle": columns.index(IDLE), "running": running}
    fixed["steps"] = columns.steps
    shape, size = geometry.shape or (cells,), geometry.size or (cells,)
    axes = [
        {"column": column, "cells": count, "origin": origin, "size": length}
        for column, count, origin, length in zip(
            columns.axes, shape, geometry.origin or (0,), size, strict=False
        )
    ]
    values = np.full((units, len(columns.names)), np.nan)
    if columns.axes and geometry.kind != "plane":
        corner = np.array(geometry.origin or 0)
        where = geometry.coordinates() if geometry.size else np.arange(cells)[:, None]
        values[FIRST_CELL : FIRST_CELL + cells, columns.axes] = corner + where
    return World(
        state=table_of(STATE, [fixed | {"wraps": geometry.wraps, "room": np.iinfo(np.int64).max}]),
        axes=table_of(AXIS, axes),
        classes=np.array(columns.classes, float),
        around=around,
        units=np.zeros(units, UNIT),
        values=values,
        links=np.zeros(links, LINK),
        met=np.zeros(MAX_MET, np.int64),
        seen=np.zeros(units, SEEN),
    )


@inlined
def scrambled(number: int) -> int:
    """The mixing function of SplitMix64, which serves for random numbers and for hashes."""
    bits = np.uint64(number) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inlined
def uniform(state: Any) -> float:
    state.random += 1
    return (scrambled(state.random) & (2**53 - 1)) * 2.0**-53


@inlined
def below(state: Any, count: int) -> int:
    return int(uniform(state) * count)


@inlined
def bit_of(world: World, unit: int) -> int:
    """The bit that stands for this unit among those that an action may pick."""
    is_touched = world.units[unit].touched_in == world.state[0].turn
    return 1 << (2 * world.units[unit].type + is_touched)


@inlined
def gap(world: World, column: int, one: float, other: float) -> float:
    """`other - one`, the short way round a torus. For labels, whether they differ."""
    if one <= LABELS_BELOW:
        return 1.0 * (one != other)
    difference = other - one
    if world.state[0].wraps:
        for axis in world.axes:
            if axis.column == column:
                difference -= axis.size * np.floor(difference / axis.size + 0.5)
    return difference


@inlined
def cell_at(world: World, agent: int) -> int:
    """The cell in which an agent's position lies."""
    cell = 0
    for axis in world.axes:
        position = world.values[agent, axis.column]
        if np.isnan(position):
            return NOWHERE
        index = int((position - axis.origin) * axis.cells / axis.size + 1e-9)
        cell = cell * axis.cells + min(max(index, 0), axis.cells - 1)
    return FIRST_CELL + cell if len(world.axes) else NOWHERE


@inlined
def put_down(world: World, agent: int, cell: int) -> None:
    units = world.units
    units[agent].cell = cell
    if cell != NOWHERE:
        units[agent].next_agent = units[cell].first_agent
        units[cell].first_agent = agent
        units[cell].type = OCCUPIED_CELL


@inlined
def _lift(world: World, agent: int) -> None:
    units, cell = world.units, world.units[agent].cell
    if cell == NOWHERE:
        return
    before = units[cell].first_agent
    if before == agent:
        units[cell].first_agent = units[agent].next_agent
        if units[agent].next_agent == NOWHERE:
            units[cell].type = EMPTY_CELL
        return
    while units[before].next_agent != agent:
        before = units[before].next_agent
    units[before].next_agent = units[agent].next_agent


@inlined
def add_link(world: World, agent: int, neighbour: int, label: int) -> None:
    state = world.state[0]
    if state.links == len(world.links):
        state.is_full = True
        return
    link = world.links[state.links]
    link.neighbour, link.label, link.next = neighbour, label, world.units[agent].first_link
    world.units[agent].first_link = state.links
    state.links += 1


@inner
def find_link(world: World, agent: int, neighbour: int, label: int) -> tuple[int, int]:
    """The link before it in the agent's list, and the link itself; `NOWHERE` if there is none."""
    before, link = NOWHERE, world.units[agent].first_link
    while link != NOWHERE:
        if world.links[link].neighbour == neighbour and world.links[link].label == label:
            break
        before, link = link, world.links[link].next
    return before, link


@inner
def _set_link(world: World, agent: int, neighbour: int, label: int, is_there: bool) -> None:
    before, link = find_link(world, agent, neighbour, label)
    if link == NOWHERE:
        if is_there and agent != neighbour:
            add_link(world, agent, neighbour, label)
    elif not is_there and before == NOWHERE:
        world.units[agent].first_link = world.links[link].next
    elif not is_there:
        world.links[before].next = world.links[link].next


@inlined
def begin_step(world: World) -> None:
    state = world.state[0]
    if state.idle >= 0:
        for agent in range(state.first_agent, len(world.units)):
            world.values[agent, state.idle] += 1


@inlined
def begin_turn(world: World, actor: int) -> None:
    state = world.state[0]
    state.turn += 1
    state.actor, state.partner, state.events, state.met = actor, NOWHERE, 0, 0
    state.amount = np.nan


@inlined
def meet(world: World, agent: int) -> None:
    state = world.state[0]
    world.met[state.met % MAX_MET] = agent
    state.met += 1


@inlined
def apply(world: World, kind: Any, target: int, value: float) -> None:
    """Carry out an event of the current turn."""
    state, units = world.state[0], world.units
    subject = state.partner if kind.by_partner else state.actor
    state.events += 1
    if kind.do == Do.WRITE:
        _write(world, target, kind.detail, value)
    elif kind.do == Do.MOVE:
        _move(world, subject, target if MODEL < target < state.first_agent else NOWHERE)
    elif kind.do == Do.BIRTH:
        target = _give_birth(world, kind.detail)
    elif kind.do == Do.REMOVE and units[target].type >= FIRST_CLASS:
        _lift(world, target)
        units[target].type = GONE
        state.agents -= 1
    elif kind.do == Do.TIE or kind.do == Do.UNTIE:
        if kind.direction != Direction.TARGET:
            _set_link(world, subject, target, kind.detail, kind.do == Do.TIE)
        if kind.direction != Direction.SUBJECT:
            _set_link(world, target, subject, kind.detail, kind.do == Do.TIE)
    if target != state.actor and target > MODEL:
        units[target].touched_in = state.turn
        if target >= state.first_agent and kind.do not in (Do.TIE, Do.UNTIE):
            state.partner = target


@inlined
def _write(world: World, unit: int, column: int, value: float) -> None:
    state, old = world.state[0], world.values[unit, column]
    if value > LABELS_BELOW:
        state.amount = value if np.isnan(old) else gap(world, column, old, value)
    if state.idle >= 0 and value != old and column != state.called and unit >= state.first_agent:
        world.values[unit, state.idle] = 0
    world.values[unit, column] = value
    if state.is_plane:
        _keep_on_plane(world, unit, column)


@inner
def _keep_on_plane(world: World, agent: int, column: int) -> None:
    for axis in world.axes:
        if axis.column == column and world.units[agent].type >= FIRST_CLASS:
            position = world.values[agent, column] - axis.origin
            if world.state[0].wraps:
                position %= axis.size
            elif position < 0 or position > axis.size:
                position = min(max(position, 0), axis.size)
            world.values[agent, column] = axis.origin + position
            _lift(world, agent)
            put_down(world, agent, cell_at(world, agent))


@inlined
def _move(world: World, agent: int, cell: int) -> None:
    if world.units[agent].type >= FIRST_CLASS:
        _lift(world, agent)
        put_down(world, agent, cell)
        for axis in world.axes:
            position = np.nan if cell == NOWHERE else world.values[cell, axis.column]
            world.values[agent, axis.column] = position


@inner
def _give_birth(world: World, unit_type: int) -> int:
    """The new agent, or `NOWHERE` if there is no room."""
    state, units = world.state[0], world.units
    while state.next_place < len(units) and units[state.next_place].type != UNUSED:
        state.next_place += 1
    if state.agents >= state.room or state.next_place == len(units):
        state.is_full = state.is_full or state.agents < state.room
        state.partner = NOWHERE
        return NOWHERE
    child = units[state.next_place]
    child.type, child.cell, child.first_link = unit_type, NOWHERE, NOWHERE
    child.parent = state.actor if state.actor >= state.first_agent else NOWHERE
    for column in range(world.values.shape[1]):
        world.values[state.next_place, column] = np.nan
    world.values[state.next_place, 0] = world.classes[unit_type - FIRST_CLASS]
    state.agents += 1
    meet(world, state.next_place)
    return state.next_place


@inlined
def clear(world: World) -> None:
    """Empty the cells, before a run's agents are put down."""
    state = world.state[0]
    for unit in range(state.first_agent):
        each = world.units[unit]
        each.type, each.cell, each.first_agent = EMPTY_CELL, unit, NOWHERE
    world.units[MODEL].type, world.units[MODEL].cell = MODEL_TYPE, NOWHERE
    world.units[MODEL].first_link = NOWHERE
    state.agents, state.links, state.next_place = 0, 0, state.first_agent
