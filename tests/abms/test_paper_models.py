"""Schelling and predator-prey against published figures, and against plain loops."""

import math
import random

import numpy as np
import pytest
from helpers import same_means

import abms
from abms.simulator import run, series
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of

HAPPY = {"xi1": [1408, 1741, 1919, 1946], "xi2": [468, 543, 666, 760], "xi3": [54, 54, 53, 53]}
ACTIVE = {  # The authors' simulator at steps 5, 10, ..., 30: prey, then predators.
    "psi1": [[187, 291, 346, 188, 88, 44], [166, 229, 329, 274, 133, 54]],
    "psi2": [[63, 44, 34, 27, 23, 19], [84, 57, 37, 25, 17, 12]],
    "psi3": [[124, 198, 333, 286, 156, 81], [135, 123, 117, 120, 111, 82]],
    "psi4": [[75, 47, 29, 19, 14, 13], [193, 271, 308, 171, 73, 28]],
}
CROSS = [(1, 0), (-1, 0), (0, 1), (0, -1)]


def means(preset, runs, rng):
    model = simulator_of(load_config(preset))
    return np.mean(
        list(series(model, run(model, model.initial(runs, rng), 30, rng)).values()), axis=1
    )


@pytest.mark.parametrize("name", HAPPY)
def test_schelling_matches_the_table(name, rng):
    found = means(f"schelling/{name}", 200, rng)[0, [5, 10, 20, 30]]
    assert found == pytest.approx(HAPPY[name], rel=0.025, abs=3)


@pytest.mark.parametrize("name", ACTIVE)
def test_predator_prey_matches_the_authors(name, rng):
    found = means(f"predator-prey/{name}", 600, rng)[:, 5::5]
    assert found == pytest.approx(np.array(ACTIVE[name]), rel=0.1, abs=5)


def plain_schelling(color, cells, model, chance):
    size, unhappy = model.size, []
    for i, (x, y) in enumerate(cells):
        near = [
            color[j] == color[i]
            for j, (a, b) in enumerate(cells)
            if (a, b) != (x, y) and (a - x + 1) % size <= 2 and (b - y + 1) % size <= 2
        ]
        if not near or sum(near) / len(near) < model.tolerance:
            unhappy.append(i)
    after = list(cells)
    for i in chance.sample(unhappy, len(unhappy)):
        for _ in range(model.tries):
            angle, distance = chance.uniform(0, 2 * math.pi), chance.uniform(0, model.max_distance)
            moves = (round(distance * math.cos(angle)), round(distance * math.sin(angle)))
            cell = tuple((at + move) % size for at, move in zip(cells[i], moves, strict=True))
            if cell not in (after if model.occupancy == "exclusive" else cells):
                after[i] = cell
                break
    return after


@pytest.mark.parametrize("occupancy", ["exclusive", "shared"])
def test_schelling_matches_a_plain_loop(occupancy, rng):
    options = {"size": 7, "agents": 30, "tolerance": 0.5, "max_distance": 2.5, "tries": 3}
    model, chance = abms.builtin("schelling", occupancy=occupancy, **options), random.Random(0)
    start = model.initial(1, rng)
    cells = [tuple(cell) for cell in start.stack("xy")[0]]
    plain = np.array(
        [plain_schelling(start["color"][0], cells, model, chance) for _ in range(1500)]
    )
    fast = model.step(start.repeat(4000), rng).stack("xy")
    assert same_means(fast, plain) and same_means(fast == cells, plain == cells)
    shared = any(len(np.unique(one, axis=0)) < 30 for one in fast[:200])
    assert shared == (occupancy == "shared")


def plain_predator_prey(agents, model, chance):
    def beside(x, y, moves):
        dx, dy = chance.choice(moves)
        return (x + dx) % model.size, (y + dy) % model.size

    after = []
    for i, (kind, phase, x, y) in enumerate(agents):
        if phase == 1:
            cells = [((x + dx) % model.size, (y + dy) % model.size) for dx, dy in [*CROSS, (0, 0)]]
            near = any(other[0] != kind and other[2:] in cells for other in agents)
            row = model.psi[(0 if kind == 1 else 2) + (0 if near else 1)]
            fate = chance.choices(["die", "move", "breed"], row)[0]
            after.append(
                {"die": (3, -1, -1), "move": (1, *beside(x, y, CROSS)), "breed": (2, x, y)}[fate]
            )
        elif phase == 0:
            rank = sum(other[:2] == (kind, 0) for other in agents[:i])
            parents = [other for other in agents if other[0] == kind and other[1] in (1, 2)]
            born = rank < len(parents) and parents[rank][1] == 2
            after.append(
                (1, *beside(*parents[rank][2:], [*CROSS, (0, 0)])) if born else (0, -1, -1)
            )
        else:
            after.append((1, x, y) if phase == 2 else (3, -1, -1))
    return after


def test_predator_prey_matches_a_plain_loop(rng):
    model, chance = abms.builtin("predator-prey", size=6, agents=50, alive=16), random.Random(0)
    start = list(run(model, model.initial(1, rng), 2, rng))[-1]
    assert set(start["phase"][0]) == {0, 1, 2, 3}
    agents = [tuple(row) for row in start.stack(model.schema.names)[0]]
    plain = np.array([plain_predator_prey(agents, model, chance) for _ in range(1500)])
    fast = np.nan_to_num(model.step(start.repeat(4000), rng).stack(["phase", "x", "y"]), nan=-1)
    assert same_means(fast[..., None] == np.arange(6), plain[..., None] == np.arange(6))
