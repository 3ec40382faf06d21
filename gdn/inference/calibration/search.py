"""Minimising over a box: refining grid, genetic algorithm and particle swarm.

Candidates are nodes of a lattice with `resolution` intervals per parameter. With common random
numbers, a node's simulation then serves every bootstrap replicate that visits it.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from abms.errors import require
from gdn.config.sections import CalibrationConfig

Node = tuple[int, ...]
"""A point of the lattice: for each parameter, an index from 0 to `resolution` inclusive."""

Cost = Callable[[Node], float]

MAX_GRID_PARAMETERS = 4
MAX_AUTO_GRID_PARAMETERS = 3
MAX_DENSE_GRID_PARAMETERS = 2
"""Up to this many parameters, the grid starts finer and its windows are wider."""

SWARM_INERTIA = 0.6
SWARM_ATTRACTION = 1.4
"""The pull on a particle towards its own best position, and towards the swarm's."""


def minimise(cost: Cost, *, dimensions: int, options: CalibrationConfig, seed: int) -> Node:
    """The best node that the options' search finds, over `dimensions` parameters."""
    cached_cost = functools.cache(cost)
    if search_method(options, dimensions) == "grid":
        return _refining_grid(cached_cost, dimensions=dimensions, resolution=options.resolution)
    return _population_search(cached_cost, dimensions=dimensions, options=options, seed=seed)


def search_method(options: CalibrationConfig, dimensions: int) -> str:
    """One of "grid", "genetic" and "swarm". Refuses a grid over too many parameters."""
    if options.search == "auto":
        return "grid" if dimensions <= MAX_AUTO_GRID_PARAMETERS else "swarm"
    require(
        options.search != "grid" or dimensions <= MAX_GRID_PARAMETERS,
        f"A grid over {dimensions} parameters is too large. Use calibration.search "
        "swarm or genetic.",
    )
    return options.search


def _refining_grid(cost: Cost, *, dimensions: int, resolution: int) -> Node:
    """A grid over the box, then windows around the best node at half the spacing each time."""
    dense = dimensions <= MAX_DENSE_GRID_PARAMETERS
    first_intervals = 8 if dense else 4
    nodes_each_side = 2 if dense else 1

    spacing = max(1, resolution // first_intervals)
    axis = range(0, resolution + 1, spacing)
    best = min(itertools.product(axis, repeat=dimensions), key=cost)
    while spacing > 1:
        spacing //= 2
        best = _search_window(
            cost, best, spacing=spacing, radius=nodes_each_side * spacing, resolution=resolution
        )
    return best


def _search_window(cost: Cost, centre: Node, *, spacing: int, radius: int, resolution: int) -> Node:
    """Return a window's best node. While that is on the edge, recentre the window on it."""
    offsets = range(-radius, radius + 1, spacing)
    while True:
        axes = []
        for index in centre:
            axes.append([index + offset for offset in offsets if 0 <= index + offset <= resolution])
        # The centre comes first, so it wins at equal cost, which stops the window on a plateau.
        best = min([centre, *itertools.product(*axes)], key=cost)
        distance = max(abs(new - old) for new, old in zip(best, centre, strict=True))
        if distance < radius:
            return best
        centre = best


def _population_search(
    cost: Cost, *, dimensions: int, options: CalibrationConfig, seed: int
) -> Node:
    """A genetic algorithm or particle swarm in the unit cube, scored at the nearest nodes."""
    # Late imports: pymoo is slow to load, and a grid does not need it.
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    def nearest_node(unit_point: np.ndarray) -> Node:
        return tuple(np.round(unit_point * options.resolution).astype(int).tolist())

    class LatticeProblem(Problem):
        def _evaluate(self, points: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.array([cost(nearest_node(point)) for point in points])

    # By default, the effort grows with the number of parameters.
    population_size = options.population or 8 + 4 * dimensions
    generations = options.generations or 10 + 5 * dimensions
    if options.search == "genetic":
        algorithm = GA(pop_size=population_size)
    else:
        algorithm = PSO(
            pop_size=population_size,
            adaptive=False,
            w=SWARM_INERTIA,
            c1=SWARM_ATTRACTION,
            c2=SWARM_ATTRACTION,
            pertube_best=False,
        )
    problem = LatticeProblem(n_var=dimensions, n_obj=1, xl=0.0, xu=1.0)
    result = minimize(
        problem, algorithm, termination=("n_gen", generations), seed=seed, copy_algorithm=False
    )
    return nearest_node(np.ravel(result.X))
