"""Schelling's segregation model on a torus (Cozzi et al. 2025, appendix B.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema, Space
from abms.simulator import Parameters, Simulator


@dataclass(kw_only=True)
class Schelling(Simulator):
    """Agents move away unless a share `tolerance` (ξ) of their neighbours has their colour.

    The grid has `size` cells a side. A mover makes up to `tries` random jumps of at most
    `max_distance`, and takes the first that ends on an empty cell.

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
            space=Space(
                size=(self.size, self.size), wrap=True, exclusive=self.occupancy == "exclusive"
            ),
        )
        self.graph = Graph.grid(offsets=False)

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"tolerance": self.tolerance}

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        cells = np.stack(
            [rng.choice(self.size**2, size=self.agents, replace=False) for _ in range(runs)]
        )
        color = np.tile(np.arange(self.agents) % 2, (runs, 1)).astype(np.int16)
        x, y = np.divmod(cells.astype(float), self.size)
        values = {"color": color, "x": x, "y": y}
        return Population(values, parameters=self.per_run(runs, parameters))

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        x = state["x"].copy()
        y = state["y"].copy()
        _move_unhappy(
            x=x,
            y=y,
            happy=self.happy(state),
            size=self.size,
            max_distance=self.max_distance,
            tries=self.tries,
            exclusive=self.occupancy == "exclusive",
            rng=rng,
        )
        return state.advanced({"x": x, "y": y})

    def happy(self, population: Population) -> np.ndarray:
        """Which agents are happy, `(runs, agents)`. An agent without neighbours is not."""
        tolerance = population.parameters.get("tolerance", np.full(population.runs, self.tolerance))
        return _happy(
            color=population["color"],
            x=population["x"],
            y=population["y"],
            size=self.size,
            tolerance=tolerance,
        )

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return {"happy agents": self.happy(population).sum(axis=1).astype(float)}


@compiled()
def _happy(
    color: np.ndarray, x: np.ndarray, y: np.ndarray, size: int, tolerance: np.ndarray
) -> np.ndarray:
    """Who is happy, from arrays `(runs, agents)` and each run's `tolerance`, `(runs,)`."""
    runs, agents = color.shape
    happy = np.empty((runs, agents), np.bool_)
    # The agents of each colour in each cell. A border repeats the far side of the torus, so the
    # cell (x, y) is at [x + 1, y + 1], and the 3 × 3 block around it starts at [x, y].
    occupants = np.empty((size + 2, size + 2, 2), np.int32)
    for run in range(runs):
        occupants[:] = 0
        for agent in range(agents):
            occupants[int(x[run, agent]) + 1, int(y[run, agent]) + 1, color[run, agent]] += 1
        occupants[0] = occupants[size]
        occupants[size + 1] = occupants[1]
        occupants[:, 0] = occupants[:, size]
        occupants[:, size + 1] = occupants[:, 1]
        for agent in range(agents):
            block_x = int(x[run, agent])
            block_y = int(y[run, agent])
            own_color = color[run, agent]
            alike = -1  # The block holds the agent itself too.
            unlike = 0
            for dx in range(3):
                for dy in range(3):
                    alike += occupants[block_x + dx, block_y + dy, own_color]
                    unlike += occupants[block_x + dx, block_y + dy, 1 - own_color]
            neighbours = alike + unlike
            happy[run, agent] = neighbours > 0 and alike / neighbours >= tolerance[run]
    return happy


@compiled()
def _move_unhappy(
    x: np.ndarray,
    y: np.ndarray,
    happy: np.ndarray,
    size: int,
    max_distance: float,
    tries: int,
    exclusive: bool,
    rng: np.random.Generator,
) -> None:
    """Move the unhappy agents in random order, changing `x` and `y`, `(runs, agents)`, in place."""
    runs, agents = x.shape
    occupants = np.empty((size, size), np.int32)
    for run in range(runs):
        occupants[:] = 0
        for agent in range(agents):
            occupants[int(x[run, agent]), int(y[run, agent])] += 1
        movers = np.flatnonzero(~happy[run])
        for turn in range(len(movers)):
            # A Fisher-Yates shuffle: `movers[turn:]` are those who have not had their turn.
            pick = turn + int(rng.random() * (len(movers) - turn))
            agent = movers[pick]
            movers[pick] = movers[turn]

            old_x = new_x = int(x[run, agent])
            old_y = new_y = int(y[run, agent])
            for _ in range(tries):
                # Draw a point (u, v) in the unit disc. Its direction and its squared length are
                # uniform and independent, so they serve as the jump's direction and length.
                u = v = squared_length = 0.0
                while not 0 < squared_length <= 1:
                    u = 2 * rng.random() - 1
                    v = 2 * rng.random() - 1
                    squared_length = u * u + v * v
                scale = max_distance * np.sqrt(squared_length)
                tried_x = (old_x + int(np.floor(u * scale + 0.5))) % size
                tried_y = (old_y + int(np.floor(v * scale + 0.5))) % size
                if occupants[tried_x, tried_y] == 0:
                    new_x, new_y = tried_x, tried_y
                    break
            x[run, agent] = new_x
            y[run, agent] = new_y
            if exclusive:
                occupants[old_x, old_y] -= 1
                occupants[new_x, new_y] += 1
