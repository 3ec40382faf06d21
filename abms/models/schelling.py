"""Schelling's segregation model on a torus (Cozzi et al. 2025, appendix B.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numba
import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema, Space
from abms.simulator import Parameters, Simulator


@dataclass(kw_only=True)
class Schelling(Simulator):
    """Agents move away unless a share `tolerance` (ξ) of their neighbours has their colour.

    With `occupancy="shared"`, a mover checks its new cell against the start of the step only,
    so two movers can land on one cell.
    """

    tolerance: float = 0.75
    size: int = 51
    agents: int = 1950
    max_distance: float = 25.0
    tries: int = 100
    occupancy: Literal["exclusive", "shared"] = "exclusive"

    def __post_init__(self) -> None:
        require(3 <= self.size <= 10_000, "simulator.size must be between 3 and 10,000.")
        require(
            1 <= self.agents <= self.size**2,
            f"simulator.agents is {self.agents:,}, but the grid has {self.size**2:,} cells. "
            "Use fewer agents (at least one) or a larger simulator.size.",
        )
        require(0 <= self.tolerance <= 1, "simulator.tolerance must be between 0 and 1.")
        require(0 < self.max_distance < 1e6, "simulator.max_distance must be in (0, 1,000,000).")
        require(self.tries >= 1, "simulator.tries must be at least 1.")
        self.schema = Schema(
            [
                Field("color", "categorical", categories=["black", "red"], static=True),
                Field("x", "integer"),
                Field("y", "integer"),
            ],
            space=Space(size=(self.size,) * 2, wrap=True, exclusive=self.occupancy == "exclusive"),
        )
        self.graph = Graph.grid(offsets=False)

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"tolerance": self.tolerance}

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        cells = np.stack([rng.choice(self.size**2, self.agents, False) for _ in range(runs)])
        color = np.tile(np.arange(self.agents) % 2, (runs, 1)).astype(np.int16)
        x, y = np.divmod(cells.astype(float), self.size)
        values = {"color": color, "x": x, "y": y}
        return Population(values, parameters=self.per_run(runs, parameters))

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        x, y = state["x"].copy(), state["y"].copy()
        exclusive = self.occupancy == "exclusive"
        _move(x, y, self.happy(state), self.size, self.max_distance, self.tries, exclusive, rng)
        return state.advanced({"x": x, "y": y})

    def happy(self, population: Population) -> np.ndarray:
        """Who is content, `(runs, agents)`."""
        tolerance = population.parameters.get("tolerance", np.full(population.runs, self.tolerance))
        return _happy(population["color"], population["x"], population["y"], self.size, tolerance)

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return {"happy agents": self.happy(population).sum(axis=1).astype(float)}


@numba.njit(cache=True)
def _happy(
    color: np.ndarray, x: np.ndarray, y: np.ndarray, size: int, tolerance: np.ndarray
) -> np.ndarray:
    happy = np.empty(color.shape, np.bool_)
    count = np.empty((size + 2, size + 2, 2), np.int32)  # With a border that repeats the far side.
    for run in range(color.shape[0]):
        count[:] = 0
        for i in range(color.shape[1]):
            count[int(x[run, i]) + 1, int(y[run, i]) + 1, color[run, i]] += 1
        count[0], count[size + 1] = count[size], count[1]
        count[:, 0], count[:, size + 1] = count[:, size], count[:, 1]
        for i in range(color.shape[1]):
            a, b, own = int(x[run, i]), int(y[run, i]), color[run, i]
            same, other = -1, 0
            for da in range(3):
                for db in range(3):
                    same += count[a + da, b + db, own]
                    other += count[a + da, b + db, 1 - own]
            happy[run, i] = same + other > 0 and same / (same + other) >= tolerance[run]
    return happy


@numba.njit(cache=True)
def _move(
    x: np.ndarray,
    y: np.ndarray,
    happy: np.ndarray,
    size: int,
    max_distance: float,
    tries: int,
    exclusive: bool,
    rng: np.random.Generator,
) -> None:
    count = np.empty((size, size), np.int32)
    for run in range(x.shape[0]):
        count[:] = 0
        for i in range(x.shape[1]):
            count[int(x[run, i]), int(y[run, i])] += 1
        movers = np.flatnonzero(~happy[run])
        for turn in range(len(movers)):
            pick = turn + int(rng.random() * (len(movers) - turn))
            i, movers[pick] = movers[pick], movers[turn]
            a, b = int(x[run, i]), int(y[run, i])
            to_a, to_b = a, b
            for _ in range(tries):
                u = v = square = 0.0
                while not 0 < square <= 1:
                    u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
                    square = u * u + v * v
                # In the unit disc, direction and squared length are uniform and independent.
                scale = max_distance * np.sqrt(square)
                new_a = (a + int(np.floor(u * scale + 0.5))) % size
                new_b = (b + int(np.floor(v * scale + 0.5))) % size
                if count[new_a, new_b] == 0:
                    to_a, to_b = new_a, new_b
                    break
            x[run, i], y[run, i] = to_a, to_b
            if exclusive:
                count[a, b] -= 1
                count[to_a, to_b] += 1
