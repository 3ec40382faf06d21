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
MAX_GRID_PARAMETERS = 4


def minimise(
    objective: Callable[[Node], float], parameters: int, plan: CalibrationConfig, seed: int
) -> Node:
    remembered = functools.cache(objective)
    if method_of(plan, parameters) == "grid":
        return _refining_grid(remembered, parameters, plan.resolution)
    return _evolve(remembered, parameters, plan, seed)


def method_of(plan: CalibrationConfig, parameters: int) -> str:
    if plan.search == "auto":
        return "grid" if parameters <= 3 else "swarm"
    require(
        plan.search != "grid" or parameters <= MAX_GRID_PARAMETERS,
        f"A grid over {parameters} parameters is too large. Use calibration.search "
        "swarm or genetic.",
    )
    return plan.search


def _refining_grid(objective: Callable[[Node], float], parameters: int, resolution: int) -> Node:
    """A grid over the box, then windows around the best node at half the spacing each time.

    A window whose best node is on its rim moves before it shrinks, and so follows a valley.
    """
    spacing = max(1, resolution // (8 if parameters <= 2 else 4))
    best = min(
        itertools.product(range(0, resolution + 1, spacing), repeat=parameters), key=objective
    )
    reach = 2 if parameters <= 2 else 1
    while spacing > 1:
        spacing, on_rim = spacing // 2, True
        while on_rim:
            offsets = range(-reach * spacing, reach * spacing + 1, spacing)
            axes = [[at + o for o in offsets if 0 <= at + o <= resolution] for at in best]
            centre, best = best, min([best, *itertools.product(*axes)], key=objective)
            on_rim = max(abs(a - b) for a, b in zip(centre, best, strict=True)) == reach * spacing
    return best


def _evolve(
    objective: Callable[[Node], float], parameters: int, plan: CalibrationConfig, seed: int
) -> Node:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    def node(x: np.ndarray) -> Node:
        return tuple(np.round(x * plan.resolution).astype(int).tolist())

    class Lattice(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.array([objective(node(row)) for row in x])

    size = plan.population or 8 + 4 * parameters
    algorithm = (
        GA(pop_size=size)
        if plan.search == "genetic"
        else PSO(pop_size=size, adaptive=False, w=0.6, c1=1.4, c2=1.4, pertube_best=False)
    )
    generations = ("n_gen", plan.generations or 10 + 5 * parameters)
    problem = Lattice(n_var=parameters, n_obj=1, xl=0.0, xu=1.0)
    return node(
        np.ravel(minimize(problem, algorithm, generations, seed=seed, copy_algorithm=False).X)
    )
