"""The chances of an actor's options, from the network or from a cache of views.

Units that look alike have one *token*, and an option is an action with the token of the unit that
it picks. A view's key does not depend on the order of its units, so most views come up many times.
The network is small, and running it here takes less time than one call into torch would.
"""

from typing import Any, NamedTuple

import numpy as np

from gdn.mechanisms.events.loop.compiling import inlined, inner, vectorised
from gdn.mechanisms.events.loop.program import Program, record_type
from gdn.mechanisms.events.loop.views import read, read_each, stretch_of
from gdn.mechanisms.events.loop.world import World, scrambled

SLOTS = 2**18
"""The cache is emptied when half of these hold a view, or when its options are used up."""
OPTIONS = 2**20

SLOT = record_type(whole="key first_option end_of_options setting")
OPTION = record_type(whole="action token", real="units chance")
GROUP = record_type(whole="token place units")


class Weights(NamedTuple):
    """An `EventNetwork`'s. A layer's first row is its bias, and each further one is an input's."""

    embeddings: np.ndarray
    actor_to_unit: np.ndarray
    first_of_view: np.ndarray
    second_of_view: np.ndarray
    unit_to_option: np.ndarray
    view_to_option: np.ndarray
    outputs: np.ndarray
    exponents: np.ndarray


class Cache(NamedTuple):
    """The cached options, and room to work in.

    used: how many slots and options are taken.
    logits: `(options, terms)`: each option's logit is a sum of terms in the run's parameters.
    options: their `chance`s add up in order, for the parameters of the slot's `setting`.
    codes: a row for each unit in view, and a last one for the actor.
    """

    used: np.ndarray
    slots: np.ndarray
    options: np.ndarray
    logits: np.ndarray
    readings: np.ndarray
    codes: np.ndarray
    groups: np.ndarray
    of_units: np.ndarray
    of_view: np.ndarray


def new_cache(program: Program, weights: Weights) -> Cache:
    """A cache that needs `with_room_for` before it is used."""
    inputs = (program.sites["end_of_inputs"] - program.sites["first_input"]).max()
    width = weights.embeddings.shape[1]
    return Cache(
        used=np.zeros(2, np.int64),
        slots=np.zeros(SLOTS, SLOT),
        options=np.zeros(OPTIONS, OPTION),
        logits=np.zeros((OPTIONS, weights.outputs.shape[1]), np.float32),
        readings=np.zeros(0),
        codes=np.zeros((0, inputs), np.int32),
        groups=np.zeros(0, GROUP),
        of_units=np.zeros((0, width), np.float32),
        of_view=np.zeros((8, width), np.float32),
    )


def with_room_for(cache: Cache, units: int) -> Cache:
    if len(cache.groups) >= units:
        return cache
    return cache._replace(
        readings=np.zeros(2 * units),
        codes=np.zeros((units + 1, cache.codes.shape[1]), np.int32),
        groups=np.zeros(units, GROUP),
        of_units=np.zeros((units, cache.of_units.shape[1]), np.float32),
    )


@inlined
def _code(program: Program, reading: Any, value: float) -> int:
    if np.isnan(value):
        return reading.first_code
    low, high = reading.first_edge, reading.end_of_edges
    while low < high:
        middle = (low + high) >> 1
        is_above = program.edges[middle] < value
        low, high = (middle + 1, high) if is_above else (low, middle)
    return reading.first_code + 1 + low - reading.first_edge


@inlined
def key_of_actor(world: World, program: Program, cache: Cache, site: Any) -> int:
    key = site.code
    for number in range(site.first_input, site.first_per_unit):
        reading = program.readings[number]
        code = _code(program, reading, read(world, reading, -1))
        cache.codes[-1, number - site.first_input] = code
        key = key * 0x100000001B3 + code
    return scrambled(key)


@inlined
def habit_of_actor(program: Program, cache: Cache, site: Any) -> int:
    """The action that an actor with the current codes always takes, or -1."""
    for habit in range(site.first_habit, site.end_of_habits):
        is_same = True
        for number in range(site.first_per_unit - site.first_input):
            is_same &= program.habits[habit, 1 + number] == cache.codes[-1, number]
        if is_same:
            return program.habits[habit, 0]
    return -1


@inlined
def key_of_units(world: World, program: Program, cache: Cache, site: Any) -> int:
    """It also gives each unit in view its token."""
    view, count = world.seen, world.state[0].in_view
    for place in range(count):
        view[place].token = view[place].bit
    for number in range(site.first_per_unit, site.end_of_inputs):
        reading = program.readings[number]
        read_each(world, reading, cache.readings)
        first, end = stretch_of(world, reading)
        for place in range(first, end):
            code = _code(program, reading, cache.readings[place])
            cache.codes[place, number - site.first_per_unit] = code
            view[place].token = view[place].token * 0x100000001B3 + code
    key = 0
    for place in range(count):
        key += scrambled(view[place].token)
    return key


@inlined
def find(cache: Cache, key: int) -> Any:
    """The slot that holds this key, or the empty one where it belongs."""
    slot = key & (SLOTS - 1)
    while cache.slots[slot].key != key and cache.slots[slot].key != 0:
        slot = (slot + 1) & (SLOTS - 1)
    return cache.slots[slot]


@inner
def add(
    world: World, program: Program, weights: Weights, cache: Cache, site: Any, key: int
) -> None:
    """Run the network on the current view, and keep the logits of its options."""
    groups = _group(world, cache.groups)
    most = min((site.end_of_actions - site.first_action) * (groups + 1), OPTIONS)
    if cache.used[0] >= SLOTS // 2 or cache.used[1] + most > OPTIONS:
        for each in cache.slots:
            each.key = 0
        cache.used[0] = cache.used[1] = 0
    _forward(world, program, weights, cache, site, groups)
    slot, option = find(cache, key), cache.used[1]
    slot.key, slot.first_option, slot.setting = key, option, -1
    for number in range(site.first_action, site.end_of_actions):
        action = program.actions[number]
        for group in range(groups if action.picks else 1):
            each, hidden = cache.options[min(option, OPTIONS - 1)], cache.of_view[1]
            each.action, each.units = number, 1
            if action.picks:
                if not action.eligible & world.seen[cache.groups[group].place].bit:
                    continue
                each.token, each.units = cache.groups[group].token, cache.groups[group].units
                hidden = cache.of_units[group]
            if option < OPTIONS:
                _logits(weights.outputs[action.output], hidden, cache.logits[option])
                if each.units > 1:
                    log_units = np.float32(np.log(each.units))
                    _add(cache.logits[option], weights.exponents[action.output], log_units)
                option += 1
    slot.end_of_options = cache.used[1] = option
    cache.used[0] += 1


@inlined
def _group(world: World, groups: np.ndarray) -> int:
    """List the distinct tokens in their order, so that sums do not depend on that of the units."""
    count = 0
    for place in range(world.state[0].in_view):
        token, at = world.seen[place].token, count
        while at and groups[at - 1].token > token:
            at -= 1
        if at and groups[at - 1].token == token:
            groups[at - 1].units += 1
            continue
        for later in range(count, at, -1):
            groups[later] = groups[later - 1]
        groups[at].token, groups[at].place, groups[at].units = token, place, 1
        count += 1
    return count


@vectorised
def _forward(
    world: World, program: Program, weights: Weights, cache: Cache, site: Any, groups: int
) -> None:
    """As `EventNetwork.forward`. It leaves the view's hidden layer in `of_view[1]`."""
    rows, width = cache.of_view, cache.of_view.shape[1]
    scratch, of_view, shift, actor = rows[0], rows[1], rows[2], rows[4]
    log_sum, mean, highest = rows[5], rows[6], rows[7]
    for at in range(width):
        actor[at] = weights.embeddings[site.code, at] + weights.embeddings[site.family_code, at]
        mean[at] = highest[at] = 0
    for number in range(site.first_per_unit - site.first_input):
        _add(actor, weights.embeddings[cache.codes[-1, number]], np.float32(1))
    _rectify(actor)
    _layer(weights.actor_to_unit, rows[4:5], shift)
    pooled = 0
    for group in range(groups):
        unit, each, is_seen = cache.of_units[group], cache.groups[group], False
        for at in range(width):
            unit[at] = shift[at]
        for number in range(site.first_per_unit, site.end_of_inputs):
            first, end = stretch_of(world, program.readings[number])
            if first <= each.place < end:
                code, is_seen = cache.codes[each.place, number - site.first_per_unit], True
                _add(unit, weights.embeddings[code], np.float32(1))
        _rectify(unit)
        if is_seen:
            pooled += each.units
            _add(mean, unit, np.float32(each.units))
            for at in range(width):
                highest[at] = max(highest[at], unit[at])
    for at in range(width):
        log_sum[at] = np.log1p(mean[at]) if mean[at] > 0 else 0
        mean[at] /= max(pooled, 1)
    _layer(weights.first_of_view, rows[4:8], scratch)
    _rectify(scratch)
    _layer(weights.second_of_view, rows[0:1], of_view)
    _rectify(of_view)
    picks = 0
    for number in range(site.first_action, site.end_of_actions):
        picks |= program.actions[number].eligible if program.actions[number].picks else 0
    if picks:
        _layer(weights.view_to_option, rows[1:2], shift)
    for group in range(groups):
        if picks & world.seen[cache.groups[group].place].bit:
            _layer(weights.unit_to_option, cache.of_units[group : group + 1], scratch)
            for at in range(width):
                cache.of_units[group, at] = max(scratch[at] + shift[at], np.float32(0))


@vectorised
def _layer(layer: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    """It adds four inputs at a time, which takes half as long as one by one."""
    width = len(out)
    for at in range(width):
        out[at] = layer[0, at]
    for row in range(len(inputs)):
        x, weights = inputs[row], layer[1 + row * width :]
        for i in range(0, width - 3, 4):
            a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
            for at in range(width):
                first_two = a * weights[i, at] + b * weights[i + 1, at]
                out[at] += first_two + c * weights[i + 2, at] + d * weights[i + 3, at]
        for i in range(width - width % 4, width):
            _add(out, weights[i], x[i])


@vectorised
def _logits(output: np.ndarray, hidden: np.ndarray, out: np.ndarray) -> None:
    for term in range(len(out)):
        total = output[term, 0]
        for at in range(len(hidden)):
            total += output[term, 1 + at] * hidden[at]
        out[term] = total


@inlined
def _add(total: np.ndarray, addend: np.ndarray, factor: Any) -> None:
    for at in range(len(total)):
        total[at] += factor * addend[at]


@inlined
def _rectify(values: np.ndarray) -> None:
    for at in range(len(values)):
        values[at] = max(values[at], np.float32(0))


@inner
def set_chances(cache: Cache, slot: Any, terms: np.ndarray, floor: float) -> None:
    """Turn a slot's logits into chances that add up, for the parameters with these `terms`."""
    options, highest, total = cache.options, -np.inf, 0.0
    for option in range(slot.first_option, slot.end_of_options):
        logit = 0.0
        for term in range(len(terms)):
            logit += terms[term] * cache.logits[option, term]
        options[option].chance, highest = logit, max(highest, logit)
    for option in range(slot.first_option, slot.end_of_options):
        share = np.exp(options[option].chance - highest)
        total += options[option].units * share * (share >= floor)
        options[option].chance = total
    for option in range(slot.first_option, slot.end_of_options):
        options[option].chance /= total
