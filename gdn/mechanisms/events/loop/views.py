"""What an actor sees: the units in its view, and the readings that it takes."""

from typing import Any

import numpy as np

from abms.recording import MODEL, NOWHERE
from gdn.mechanisms.events.loop.compiling import inlined, inner
from gdn.mechanisms.events.loop.world import FIRST_CELL, MAX_MET, World, bit_of, gap
from gdn.mechanisms.events.rules import FIRST_CLASS, Source


@inlined
def look(world: World, site: Any) -> None:
    """Fill the world's `seen`."""
    state, units, around = world.state[0], world.units, world.around
    state.in_view = state.agents_in_view = 0
    if not site.looks:
        return
    state.looks += 1
    units[state.actor].seen_in = state.looks
    cell = units[state.actor].cell - FIRST_CELL
    first, end = (around.start[cell], around.start[cell + 1]) if cell >= 0 else (0, 0)
    if site.sees_agents:
        link = units[state.actor].first_link if site.by_links else NOWHERE
        while link != NOWHERE:
            _see(world, world.links[link].neighbour, np.nan, world.links[link].label)
            link = world.links[link].next
        for near in range(first, end):
            if around.distances[near] > site.agent_radius:
                break
            agent = units[FIRST_CELL + around.cells[near]].first_agent
            while agent != NOWHERE:
                distance = _distance(world, agent) if state.is_plane else around.distances[near]
                if distance <= site.agent_radius:
                    _see(world, agent, distance, -1)
                agent = units[agent].next_agent
        for agent in range(state.first_agent, len(units) if site.everyone else 0):
            _see(world, agent, _distance(world, agent), -1)
        for number in range(min(state.met, MAX_MET)):
            _see(world, world.met[number], np.nan, -1)
        state.agents_in_view = state.in_view
    for near in range(first + 1, end):
        if around.distances[near] > site.cell_radius:
            break
        _see(world, FIRST_CELL + around.cells[near], around.distances[near], -1)


@inlined
def _see(world: World, unit: int, distance: float, link: int) -> None:
    state = world.state[0]
    if world.units[unit].seen_in != state.looks and world.units[unit].type >= 0:
        world.units[unit].seen_in = state.looks
        seen = world.seen[state.in_view]
        seen.unit, seen.distance, seen.link, seen.bit = unit, distance, link, bit_of(world, unit)
        state.in_view += 1


@inlined
def _distance(world: World, unit: int) -> float:
    values, actor, squares = world.values, world.state[0].actor, 0.0
    for axis in world.axes:
        squares += (
            gap(world, axis.column, values[actor, axis.column], values[unit, axis.column]) ** 2
        )
    return np.sqrt(squares)


@inlined
def _value(world: World, reading: Any, unit: int) -> float:
    if unit == NOWHERE:
        return np.nan
    value = world.values[unit, reading.column]
    return value if np.isnan(reading.label) else 1.0 * (value == reading.label)


@inlined
def read(world: World, reading: Any, other: int) -> float:
    """A reading that the actor takes once, or the value of one `other` unit."""
    state, source = world.state[0], reading.source
    if source == Source.OWN:
        return _value(world, reading, state.actor)
    if source == Source.ONE:
        return 1.0
    if source == Source.OTHER:
        return _value(world, reading, other)
    if source == Source.MODEL:
        return _value(world, reading, MODEL)
    if source == Source.OWN_CELL:
        return _value(world, reading, world.units[state.actor].cell)
    if source == Source.PARTNER:
        return _value(world, reading, state.partner)
    if source == Source.PARTNER_GAP:
        own, theirs = _value(world, reading, state.actor), _value(world, reading, state.partner)
        return gap(world, reading.column, own, theirs)
    if source == Source.AMOUNT:
        return state.amount
    if source == Source.SINCE:
        return world.values[MODEL, state.steps] - _value(world, reading, state.actor)
    if source == Source.EVENTS:
        return 1.0 * state.events
    total, count = 0.0, 0
    for number in range(state.agents_in_view):
        value = _value(world, reading, world.seen[number].unit)
        if not np.isnan(value):
            total, count = total + value, count + 1
    return total if source == Source.SUM else total / count


@inlined
def stretch_of(world: World, reading: Any) -> tuple[int, int]:
    """The part of the view that a reading is taken of: the agents, or the cells."""
    state = world.state[0]
    if reading.of_cells:
        return state.agents_in_view, state.in_view
    return 0, state.agents_in_view


@inlined
def read_each(world: World, reading: Any, out: np.ndarray) -> None:
    """Take a reading of each unit in its stretch of the view."""
    view, source = world.seen, reading.source
    first, end = stretch_of(world, reading)
    if source <= Source.COMMONEST:
        for number in range(first, end):
            out[number] = _value(world, reading, view[number].unit)
    if source == Source.GAP:
        own = _value(world, reading, world.state[0].actor)
        for number in range(first, end):
            out[number] = gap(world, reading.column, own, out[number])
    elif source == Source.RANK:
        _rank(out, first, end)
    elif source == Source.COMMONEST:
        _mark_commonest(out, first, end)
    elif source >= Source.OCCUPANTS:
        for number in range(first, end):
            out[number] = _circumstance(world, reading, view[number])


@inlined
def _circumstance(world: World, reading: Any, seen: Any) -> float:
    if reading.source == Source.DISTANCE:
        return seen.distance
    if reading.source == Source.LINK:
        return 1.0 * seen.link
    if reading.source == Source.TOUCHED:
        return 1.0 * (world.units[seen.unit].touched_in == world.state[0].turn)
    total, agent = 0.0, world.units[seen.unit].first_agent
    while agent != NOWHERE:
        value = _value(world, reading, agent)
        if not np.isnan(value) and world.units[agent].type >= FIRST_CLASS:
            total += value
        agent = world.units[agent].next_agent
    return total


@inner
def _rank(values: np.ndarray, first: int, end: int) -> None:
    lowest, highest = np.inf, -np.inf
    for number in range(first, end):
        if not np.isnan(values[number]):
            lowest, highest = min(lowest, values[number]), max(highest, values[number])
    for number in range(first, end):
        values[number] = 1 if values[number] == highest else -1 if values[number] == lowest else 0


@inner
def _mark_commonest(values: np.ndarray, first: int, end: int) -> None:
    """The array must be twice as long as the view, as the counts are kept after it."""
    most = 0
    for number in range(first, end):
        count = 0
        for other in range(first, end):
            count += values[other] == values[number]
        values[end + number], most = count, max(most, count)
    for number in range(first, end):
        values[number] = values[end + number] == most
