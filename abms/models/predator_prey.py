"""Predators and prey on a torus (Cozzi et al. 2025, appendix B.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.graphs.graph import Graph
from abms.graphs.rules import PairingRule
from abms.population import Population
from abms.schema import Field, Schema, Space
from abms.simulator import Parameters, Simulator

KINDS = ("prey", "predator")
UNBORN, ALIVE, PREGNANT, DEAD = range(4)
ROWS = ("predator_near", "predator_alone", "prey_near", "prey_alone")
"""The rows of the matrix Ψ. "Near" means the other kind is in the same or an adjacent cell."""
DIE, MOVE, BREED = range(3)
"""The columns of Ψ."""
PSI_1 = ((0.15, 0.45, 0.40), (0.25, 0.55, 0.20), (0.30, 0.45, 0.25), (0.15, 0.40, 0.45))

# The steps to the four adjacent cells, and then the step that stays in the same cell.
_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (0, 0)])
_ADJACENT_CELLS = 4
_ADJACENT_OR_SAME_CELLS = 5


@dataclass(kw_only=True)
class PredatorPrey(Simulator):
    """Each step, an alive agent dies, moves or turns pregnant.

    `psi` holds those three probabilities for a predator near prey, a predator alone, prey near
    a predator and prey alone. The run parameters are `<row>_die` and `<row>_breed`; moving takes
    the rest.

    The grid has `size` cells a side. Of the `agents`, the first `alive` start alive and the others
    unborn. In index order, the k-th unborn agent of a kind has the k-th alive or pregnant one as
    its parent, and is born when that parent is pregnant.
    """

    psi: list[list[float]] = field(default_factory=lambda: [list(row) for row in PSI_1])
    size: int = 32
    agents: int = 2048
    alive: int = 307

    def __post_init__(self) -> None:
        require(
            len(self.psi) == 4 and all(len(row) == 3 for row in self.psi),
            "simulator.psi needs four rows of three probabilities: die, move, turn pregnant.",
        )
        for name, row in zip(ROWS, self.psi, strict=True):
            require(
                min(row) >= 0 and abs(sum(row) - 1) < 1e-6,
                f"simulator.psi: the row for {name}, {list(row)}, sums to {sum(row):g}. "
                "Probabilities must be non-negative and sum to 1.",
            )
        require(3 <= self.size <= 10_000, "simulator.size must be between 3 and 10,000.")
        require(self.agents <= 10**8, "simulator.agents must be at most 100,000,000.")
        require(
            1 <= self.alive <= min(self.agents, self.size**2),
            f"simulator.alive is {self.alive:,}; it must be at least 1, and at most the "
            f"{self.agents:,} agents and the {self.size**2:,} cells.",
        )
        self.schema = Schema(
            [
                Field("kind", "categorical", categories=KINDS, static=True),
                Field("phase", "categorical", categories=["unborn", "alive", "pregnant", "dead"]),
                Field("x", "integer", optional=True),
                Field("y", "integer", optional=True),
            ],
            space=Space(size=(self.size, self.size), wrap=True),
        )
        parents = PairingRule(
            within="kind", field="phase", sources=[ALIVE, PREGNANT], targets=[UNBORN]
        )
        self.graph = Graph.grid(diagonal=False, offsets=False) + Graph((parents,))

    @property
    def parameters(self) -> Mapping[str, float]:
        parameters = {}
        for name, row in zip(ROWS, self.psi, strict=True):
            parameters[f"{name}_die"] = row[DIE]
            parameters[f"{name}_breed"] = row[BREED]
        return parameters

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        shape = (runs, self.agents)
        kind = np.tile(np.arange(self.agents) % 2, (runs, 1))
        phase = np.full(shape, UNBORN, np.int16)
        phase[:, : self.alive] = ALIVE
        cells = np.stack(
            [rng.choice(self.size**2, size=self.alive, replace=False) for _ in range(runs)]
        )
        x = np.full(shape, np.nan)
        y = np.full(shape, np.nan)
        x[:, : self.alive], y[:, : self.alive] = np.divmod(cells, self.size)
        values = {"kind": kind.astype(np.int16), "phase": phase, "x": x, "y": y}
        return Population(values, parameters=self.per_run(runs, parameters))

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        parameters = self.per_run(state.runs, state.parameters)
        die = np.stack([parameters[f"{row}_die"] for row in ROWS], axis=1)
        breed = np.stack([parameters[f"{row}_breed"] for row in ROWS], axis=1)
        require(
            ((die >= 0) & (breed >= 0) & (die + breed <= 1 + 1e-9)).all(),
            "In each row of Ψ, die and breed must be non-negative and sum to at most 1.",
        )
        phase, x, y = _step(
            kind=state["kind"],
            phase=state["phase"],
            x=state["x"],
            y=state["y"],
            rows=self.rows(state),
            die=die,
            breed=breed,
            size=self.size,
            rng=rng,
        )
        return state.advanced({"phase": phase, "x": x, "y": y})

    def rows(self, population: Population) -> np.ndarray:
        """The row of Ψ that applies to each alive agent, else -1, as `(runs, agents)`."""
        return _rows(
            kind=population["kind"],
            phase=population["phase"],
            x=population["x"],
            y=population["y"],
            size=self.size,
        )

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        active = (population["phase"] == ALIVE) | (population["phase"] == PREGNANT)
        statistics = {}
        for kind, name in enumerate(("active prey", "active predators")):
            statistics[name] = (active & (population["kind"] == kind)).sum(axis=1).astype(float)
        return statistics


@compiled()
def _rows(
    kind: np.ndarray, phase: np.ndarray, x: np.ndarray, y: np.ndarray, size: int
) -> np.ndarray:
    """Each alive agent's index in `ROWS`, else -1. All arrays are `(runs, agents)`."""
    runs, agents = kind.shape
    rows = np.full((runs, agents), -1, np.int8)
    occupied = np.empty((len(KINDS), size, size), np.bool_)
    for run in range(runs):
        occupied[:] = False
        for agent in range(agents):
            if not np.isnan(x[run, agent]):
                occupied[kind[run, agent], int(x[run, agent]), int(y[run, agent])] = True
        for agent in range(agents):
            if phase[run, agent] == ALIVE and not np.isnan(x[run, agent]):
                other_kind = 1 - kind[run, agent]
                cell_x = int(x[run, agent])
                cell_y = int(y[run, agent])
                near = False
                for step in range(_ADJACENT_OR_SAME_CELLS):
                    nearby_x = (cell_x + _STEPS[step, 0]) % size
                    nearby_y = (cell_y + _STEPS[step, 1]) % size
                    near |= occupied[other_kind, nearby_x, nearby_y]
                # Predators, whose other kind is 0, have the first two rows.
                rows[run, agent] = 2 * other_kind + (0 if near else 1)
    return rows


@compiled()
def _step(
    kind: np.ndarray,
    phase: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
    die: np.ndarray,
    breed: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each agent's phase, x and y after one step.

    `die` and `breed` are `(runs, rows of Ψ)`, and all other arrays `(runs, agents)`.
    """
    runs, agents = kind.shape
    new_phase, new_x, new_y = phase.copy(), x.copy(), y.copy()
    parents = np.empty((len(KINDS), agents), np.int64)  # A queue for each kind.
    for run in range(runs):
        parents_queued = np.zeros(len(KINDS), np.int64)
        parents_taken = np.zeros(len(KINDS), np.int64)
        for agent in range(agents):
            if phase[run, agent] == ALIVE or phase[run, agent] == PREGNANT:
                own_kind = kind[run, agent]
                parents[own_kind, parents_queued[own_kind]] = agent
                parents_queued[own_kind] += 1
        for agent in range(agents):
            own_kind = kind[run, agent]
            # An agent who moves or is born takes one of the first `possible_steps` of `_STEPS`
            # from the cell of `origin`, which is the agent itself or its parent.
            origin = agent
            possible_steps = 0
            if phase[run, agent] == PREGNANT:
                new_phase[run, agent] = ALIVE
            elif phase[run, agent] == UNBORN and parents_taken[own_kind] < parents_queued[own_kind]:
                origin = parents[own_kind, parents_taken[own_kind]]
                parents_taken[own_kind] += 1
                if phase[run, origin] == PREGNANT:
                    new_phase[run, agent] = ALIVE
                    possible_steps = _ADJACENT_OR_SAME_CELLS
            elif phase[run, agent] == ALIVE:
                draw = rng.random()
                row = rows[run, agent]
                if draw < die[run, row]:
                    new_phase[run, agent] = DEAD
                    new_x[run, agent] = np.nan
                    new_y[run, agent] = np.nan
                elif draw >= 1 - breed[run, row]:
                    new_phase[run, agent] = PREGNANT
                else:
                    possible_steps = _ADJACENT_CELLS
            if possible_steps:
                step = int(rng.random() * possible_steps)
                new_x[run, agent] = (x[run, origin] + _STEPS[step, 0]) % size
                new_y[run, agent] = (y[run, origin] + _STEPS[step, 1]) % size
    return new_phase, new_x, new_y
