"""Drawing the events of a step."""

from typing import Any, NamedTuple

import numpy as np

from abms.recording import MODEL, NOWHERE
from gdn.mechanisms.events.loop.batch import Batch, load, store
from gdn.mechanisms.events.loop.chances import (
    Cache,
    Weights,
    add,
    find,
    habit_of_actor,
    key_of_actor,
    key_of_units,
    set_chances,
)
from gdn.mechanisms.events.loop.compiling import entry, inlined, inner
from gdn.mechanisms.events.loop.program import Program
from gdn.mechanisms.events.loop.views import look, read
from gdn.mechanisms.events.loop.world import (
    FIRST_CELL,
    World,
    apply,
    begin_step,
    begin_turn,
    below,
    bit_of,
    find_link,
    meet,
    uniform,
)
from gdn.mechanisms.events.rules import EMPTY_CELL, MODEL_TYPE, Direction, Do, Order, Role

TRIES = 64
"""A random unit that an action may pick is drawn this often, before all are gone through."""
NUMBERS_PER_PASS, NUMBERS_PER_TURN = 2**52, 2**26
"""In paired runs, each has a stretch of so many random numbers to itself."""


class Runs(NamedTuple):
    """For each run: its `seed`, the `terms` of its parameters, and a `setting` that names those."""

    seed: np.ndarray
    terms: np.ndarray
    setting: np.ndarray
    is_paired: bool


@entry
def step_runs(
    world: World,
    program: Program,
    weights: Weights,
    cache: Cache,
    batch: Batch,
    runs: Runs,
    chosen: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Step the `chosen` runs of a batch, unless the world turns out to be full."""
    state = world.state[0]
    for run in chosen:
        load(world, batch, run)
        state.random = runs.seed[run]
        begin_step(world)
        has_stopped = state.running >= 0 and world.values[MODEL, state.running] == 0
        for number in range(0 if has_stopped else len(program.passes)):
            each, first_sites = program.passes[number], program.first_sites[number]
            of_pass = runs.seed[run] + number * NUMBERS_PER_PASS
            if runs.is_paired:
                state.random = of_pass
            count = _line_up(world, each, first_sites, queue)
            turns = count // 2 if each.order == Order.PAIRED else count
            if each.order == Order.DRAWN and count:
                turns = int(each.turns + each.turns_each * count + uniform(state))
            for turn in range(turns):
                if runs.is_paired:
                    key = turn if each.order == Order.DRAWN else queue[turn]
                    state.random = of_pass + (1 + key) * NUMBERS_PER_TURN
                actor = queue[below(state, count) if each.order == Order.DRAWN else turn]
                if world.units[actor].type >= 0:
                    begin_turn(world, actor)
                    state.match = queue[turns + turn] if each.order == Order.PAIRED else NOWHERE
                    site = first_sites[world.units[actor].type]
                    while site >= 0 and state.events < program.max_events:
                        site = _act(world, program, weights, cache, site, runs, run)
        store(world, batch, run)
        if state.is_full:
            return


@inner
def _line_up(world: World, a_pass: Any, first_sites: np.ndarray, queue: np.ndarray) -> int:
    """Put the units that take part into the queue, and return their number."""
    state, count = world.state[0], 0
    is_for_agents = first_sites[MODEL_TYPE] < 0 and first_sites[EMPTY_CELL] < 0
    first = state.first_agent if is_for_agents else MODEL
    for unit in range(first, len(world.units)):
        unit_type = world.units[unit].type
        if unit_type < 0 or first_sites[unit_type] < 0:
            continue
        if not a_pass.is_by_call or world.values[unit, state.called] == 1:
            at = below(state, count + 1) if a_pass.order != Order.FIXED else count
            queue[count], queue[at] = queue[at], unit
            count += 1
    return count


@inlined
def _act(
    world: World, program: Program, weights: Weights, cache: Cache, at: int, runs: Runs, run: int
) -> int:
    """Draw and apply the next event. Returns the site that follows, or -1 at the turn's end."""
    site, state = program.sites[at], world.state[0]
    key = key_of_actor(world, program, cache, site)
    number, picked = habit_of_actor(program, cache, site), NOWHERE
    if number < 0:
        look(world, site)
        number = site.first_action
        if not site.is_forced:
            option = _draw(world, program, weights, cache, site, key, runs, run)
            if option < 0:
                return -1
            number = cache.options[option].action
            if program.actions[number].picks:
                picked = _one_of(world, cache.options[option])
    action = program.actions[number]
    kind = program.kinds[action.kind]
    if kind.do == Do.END:
        return -1
    target = _target(world, kind, action.eligible, picked)
    if target == NOWHERE or (kind.by_partner and state.partner == NOWHERE):
        return -1
    value = _value(world, program, action, picked) if kind.do == Do.WRITE else 0.0
    apply(world, kind, target, value)
    return action.next_site


@inlined
def _draw(
    world: World,
    program: Program,
    weights: Weights,
    cache: Cache,
    site: Any,
    actors_key: int,
    runs: Runs,
    run: int,
) -> int:
    """One of the options in the current view, or -1 if there is none."""
    key = actors_key + key_of_units(world, program, cache, site)
    slot = find(cache, key)
    if slot.key != key:
        add(world, program, weights, cache, site, key)
        slot = find(cache, key)
    if slot.setting != runs.setting[run]:
        set_chances(cache, slot, runs.terms[run], site.floor)
        slot.setting = runs.setting[run]
    chance = uniform(world.state[0])
    for option in range(slot.first_option, slot.end_of_options):
        if chance < cache.options[option].chance:
            return option
    return -1


@inlined
def _one_of(world: World, option: Any) -> int:
    """A random one of the units in view that have the option's token."""
    remaining = below(world.state[0], int(option.units))
    for place in range(world.state[0].in_view):
        remaining -= world.seen[place].token == option.token
        if remaining < 0:
            return world.seen[place].unit
    return NOWHERE


@inlined
def _target(world: World, kind: Any, eligible: int, picked: int) -> int:
    state, role = world.state[0], kind.role
    if role == Role.SELF:
        return state.actor
    if role == Role.MODEL:
        return MODEL
    if role == Role.OWN_CELL:
        return world.units[state.actor].cell
    if role == Role.PARTNER:
        return state.partner
    if role == Role.ANY_CELL:
        return _any(world, kind, eligible, FIRST_CELL, state.first_agent)
    if role == Role.ANY_AGENT:
        picked, state.match = state.match, NOWHERE
        if picked == NOWHERE or world.units[picked].type < 0:
            picked = _any(world, kind, eligible, state.first_agent, len(world.units))
        if picked != NOWHERE:
            meet(world, picked)
    return picked


@inner
def _any(world: World, kind: Any, eligible: int, first: int, end: int) -> int:
    """A random eligible unit among these, or `NOWHERE`. Only a tie that is there can be broken."""
    state, found, count = world.state[0], NOWHERE, 0
    subject = state.partner if kind.by_partner else state.actor
    for attempt in range(TRIES + end - first if subject != NOWHERE else 0):
        unit = first + (below(state, end - first) if attempt < TRIES else attempt - TRIES)
        if world.units[unit].type < 0 or unit == subject or not eligible & bit_of(world, unit):
            continue
        if kind.do == Do.TIE or kind.do == Do.UNTIE:
            ends = (unit, subject) if kind.direction == Direction.TARGET else (subject, unit)
            if (find_link(world, ends[0], ends[1], kind.detail)[1] == NOWHERE) != (
                kind.do == Do.TIE
            ):
                continue
        if attempt < TRIES:
            return unit
        count += 1
        found = unit if below(state, count) == 0 else found
    return found


@inlined
def _value(world: World, program: Program, action: Any, picked: int) -> float:
    if action.first_term == action.end_of_terms and not action.is_drawn:
        return np.nan
    value = 0.0
    for number in range(action.first_term, action.end_of_terms):
        term = program.terms[number]
        left = read(world, program.readings[term.left], picked)
        right = read(world, program.readings[term.right], picked)
        value += term.factor * (left / right if term.divides else left * right)
    if action.is_drawn:
        value += action.low + (action.high - action.low) * uniform(world.state[0])
        value = min(max(np.rint(value) if action.is_whole else value, action.least), action.most)
    return value
