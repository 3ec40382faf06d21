"""Schelling's model against a plain loop."""

import math
import random

import numpy as np
import pytest
from helpers import same_means

import abms


def are_neighbours(cell, other, size):
    """Whether two different cells of a torus touch, at a side or a corner."""
    gaps = [(a - b) % size for a, b in zip(cell, other, strict=True)]
    return cell != other and all(gap in (size - 1, 0, 1) for gap in gaps)


def unhappy_agents(color, cells, model):
    unhappy = []
    for agent, cell in enumerate(cells):
        is_alike = [
            color[other] == color[agent]
            for other, other_cell in enumerate(cells)
            if are_neighbours(cell, other_cell, model.size)
        ]
        if not is_alike or sum(is_alike) / len(is_alike) < model.tolerance:
            unhappy.append(agent)
    return unhappy


def plain_moves(unhappy, cells, model, chance):
    """Each agent's cell after one step."""
    new_cells = list(cells)
    taken = new_cells if model.occupancy == "exclusive" else cells
    for agent in chance.sample(unhappy, len(unhappy)):
        x, y = cells[agent]
        for _ in range(model.tries):
            angle = chance.uniform(0, 2 * math.pi)
            distance = chance.uniform(0, model.max_distance)
            new_x = (x + round(distance * math.cos(angle))) % model.size
            new_y = (y + round(distance * math.sin(angle))) % model.size
            if (new_x, new_y) not in taken:
                new_cells[agent] = (new_x, new_y)
                break
    return new_cells


@pytest.mark.parametrize("occupancy", ["exclusive", "shared"])
def test_schelling_matches_a_plain_loop(occupancy, rng):
    options = {"size": 7, "agents": 30, "tolerance": 0.5, "max_distance": 2.5, "tries": 3}
    model = abms.builtin("schelling", occupancy=occupancy, **options)
    chance = random.Random(0)
    start = model.initial(1, rng)
    cells = [tuple(cell) for cell in start.stack("xy")[0]]
    unhappy = unhappy_agents(start["color"][0], cells, model)

    plain = np.array([plain_moves(unhappy, cells, model, chance) for _ in range(1500)])
    fast = model.step(start.repeat(4000), rng).stack("xy")

    assert same_means(fast, plain)
    assert same_means(fast == cells, plain == cells)
    some_cell_is_shared = any(len(np.unique(run, axis=0)) < model.agents for run in fast[:200])
    assert some_cell_is_shared == (occupancy == "shared")
