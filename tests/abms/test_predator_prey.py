"""Predators and prey against a plain loop."""

import random
from typing import NamedTuple

import numpy as np
from helpers import same_means

import abms
from abms.simulator import run

PREY, PREDATOR = range(2)
UNBORN, ALIVE, PREGNANT, DEAD = range(4)
NEXT_CELLS = [(1, 0), (-1, 0), (0, 1), (0, -1)]
NEXT_OR_SAME_CELLS = [*NEXT_CELLS, (0, 0)]
NOWHERE = (-1, -1)


class Agent(NamedTuple):
    kind: int
    phase: int
    cell: tuple


def cells_around(cell, steps, size):
    x, y = cell
    return [((x + dx) % size, (y + dy) % size) for dx, dy in steps]


def fate_of_alive(agent, agents, model, chance):
    """An alive agent's next phase and cell."""
    nearby = cells_around(agent.cell, NEXT_OR_SAME_CELLS, model.size)
    near = any(other.kind != agent.kind and other.cell in nearby for other in agents)
    row = (0 if agent.kind == PREDATOR else 2) + (0 if near else 1)
    [event] = chance.choices(["die", "move", "breed"], weights=model.psi[row])
    moved_to = chance.choice(cells_around(agent.cell, NEXT_CELLS, model.size))
    fates = {"die": (DEAD, NOWHERE), "move": (ALIVE, moved_to), "breed": (PREGNANT, agent.cell)}
    return fates[event]


def fate_of_unborn(index, agents, model, chance):
    """The next phase and cell of the unborn agent at `index`."""
    kind = agents[index].kind
    rank = sum(other.kind == kind and other.phase == UNBORN for other in agents[:index])
    parents = [other for other in agents if other.kind == kind and other.phase in (ALIVE, PREGNANT)]
    if rank < len(parents) and parents[rank].phase == PREGNANT:
        birthplaces = cells_around(parents[rank].cell, NEXT_OR_SAME_CELLS, model.size)
        return ALIVE, chance.choice(birthplaces)
    return UNBORN, NOWHERE


def plain_step(agents, model, chance):
    """Each agent's next phase, x and y."""
    outcomes = []
    for index, agent in enumerate(agents):
        if agent.phase == ALIVE:
            phase, cell = fate_of_alive(agent, agents, model, chance)
        elif agent.phase == UNBORN:
            phase, cell = fate_of_unborn(index, agents, model, chance)
        elif agent.phase == PREGNANT:
            phase, cell = ALIVE, agent.cell
        else:
            phase, cell = DEAD, NOWHERE
        outcomes.append([phase, *cell])
    return outcomes


def test_predator_prey_matches_a_plain_loop(rng):
    model = abms.builtin("predator-prey", size=6, agents=50, alive=16)
    chance = random.Random(0)
    *_, start = run(model, model.initial(1, rng), steps=2, rng=rng)
    assert set(start["phase"][0]) == {UNBORN, ALIVE, PREGNANT, DEAD}
    rows = start.stack(["kind", "phase", "x", "y"])[0]
    agents = [Agent(kind=kind, phase=phase, cell=(x, y)) for kind, phase, x, y in rows]

    plain = np.array([plain_step(agents, model, chance) for _ in range(1500)])
    fast = np.nan_to_num(model.step(start.repeat(4000), rng).stack(["phase", "x", "y"]), nan=-1)

    # Compare how often each phase and each coordinate comes up.
    possible = np.arange(model.size)
    assert same_means(fast[..., None] == possible, plain[..., None] == possible)
