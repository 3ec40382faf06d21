"""Going through a recorded run again, to see what its actors saw."""

import numpy as np

from abms.recording import MODEL
from gdn.mechanisms.events.loop.batch import Batch, load
from gdn.mechanisms.events.loop.compiling import allocating, inner
from gdn.mechanisms.events.loop.program import Program, record_type
from gdn.mechanisms.events.loop.views import look, read, read_each, stretch_of
from gdn.mechanisms.events.loop.world import World, apply, begin_step, begin_turn, meet
from gdn.mechanisms.events.rules import Do, Role

EVENT = record_type(
    whole="step actor begins_turn site is_wanted do role detail by_partner direction target",
    real="value",
)
PER_UNIT = 2
"""Before its readings, each unit has the position of its bit, and whether it is the target."""


@allocating
def replay(
    world: World, program: Program, batch: Batch, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Apply the events of the batch's one run, and take the inputs before those that are wanted.

    Returns the number of units in each of their views, and all their numbers end to end: the
    actor's readings, the position of the target's bit, and a row for each unit.
    """
    load(world, batch, 0)
    sizes, numbers = np.zeros(events["is_wanted"].sum(), np.int64), np.empty(1024)
    scratch, case, used, step = np.empty(2 * len(world.units)), 0, 0, -1
    for event in events:
        while step < event.step:
            step += 1
            world.values[MODEL, world.state[0].steps] = step + 1
            begin_step(world)
        if event.begins_turn:
            begin_turn(world, event.actor)
        if event.is_wanted:
            site = program.sites[event.site]
            most = (1 + len(world.units)) * (PER_UNIT + site.end_of_inputs - site.first_input)
            if used + most > len(numbers):
                numbers = np.concatenate((numbers, np.empty(len(numbers) + most)))
            used += _take_inputs(world, program, event, scratch, numbers[used:])
            sizes[case], case = world.state[0].in_view, case + 1
        _apply(world, event)
    return sizes, numbers[:used].copy()


@inner
def _apply(world: World, event: np.record) -> None:
    if event.role == Role.ANY_AGENT:
        meet(world, event.target)
    if event.do != Do.END:
        apply(world, event, event.target, event.value)


@inner
def _take_inputs(
    world: World, program: Program, event: np.record, scratch: np.ndarray, out: np.ndarray
) -> int:
    site, state, target = program.sites[event.site], world.state[0], world.units[event.target]
    look(world, site)
    first_row = site.first_per_unit - site.first_input + 1
    for number in range(site.first_input, site.first_per_unit):
        out[number - site.first_input] = read(world, program.readings[number], -1)
    out[first_row - 1] = 2 * target.type + (target.touched_in == state.turn)
    width = PER_UNIT + site.end_of_inputs - site.first_per_unit
    for place in range(state.in_view):
        row, unit = first_row + place * width, world.seen[place].unit
        out[row] = 2 * world.units[unit].type + (world.units[unit].touched_in == state.turn)
        out[row + 1] = unit == event.target
    for number in range(site.first_per_unit, site.end_of_inputs):
        read_each(world, program.readings[number], scratch)
        first, end = stretch_of(world, program.readings[number])
        for place in range(state.in_view):
            at = first_row + place * width + PER_UNIT + number - site.first_per_unit
            out[at] = scratch[place] if first <= place < end else np.nan
    return first_row + state.in_view * width
