"""Predators and prey on a torus (Cozzi et al. 2025, appendix B.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numba
import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.graphs.rules import PairingRule
from abms.population import Population
from abms.schema import Field, Schema, Space
from abms.simulator import Parameters, Simulator

KINDS = ("prey", "predator")
UNBORN, ALIVE, PREGNANT, DEAD = range(4)
ROWS = ("predator_near", "predator_alone", "prey_near", "prey_alone")
PSI_1 = ((0.15, 0.45, 0.40), (0.25, 0.55, 0.20), (0.30, 0.45, 0.25), (0.15, 0.40, 0.45))
_MOVES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (0, 0)])


@dataclass(kw_only=True)
class PredatorPrey(Simulator):
    """Each step, an alive agent dies, moves or turns pregnant.

    `psi` holds those three probabilities for a predator near prey, a predator alone, prey near
    a predator and prey alone. The run parameters are `<row>_die` and `<row>_breed`; moving takes
    the rest.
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
            space=Space(size=(self.size,) * 2, wrap=True),
        )
        parents = PairingRule(
            within="kind", field="phase", sources=[ALIVE, PREGNANT], targets=[UNBORN]
        )
        self.graph = Graph.grid(diagonal=False, offsets=False) + Graph((parents,))

    @property
    def parameters(self) -> Mapping[str, float]:
        return {
            f"{name}_{event}": row[column]
            for name, row in zip(ROWS, self.psi, strict=True)
            for event, column in (("die", 0), ("breed", 2))
        }

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        shape = (runs, self.agents)
        kind = np.tile(np.arange(self.agents) % 2, (runs, 1))
        phase = np.full(shape, UNBORN, np.int16)
        phase[:, : self.alive] = ALIVE
        x, y = np.full(shape, np.nan), np.full(shape, np.nan)
        cells = np.stack([rng.choice(self.size**2, self.alive, False) for _ in range(runs)])
        x[:, : self.alive], y[:, : self.alive] = np.divmod(cells, self.size)
        values = {"kind": kind.astype(np.int16), "phase": phase, "x": x, "y": y}
        return Population(values, parameters=self.per_run(runs, parameters))

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        given = self.per_run(state.runs, state.parameters)
        die, breed = (np.stack([given[f"{r}_{e}"] for r in ROWS], 1) for e in ("die", "breed"))
        require(
            ((die >= 0) & (breed >= 0) & (die + breed <= 1 + 1e-9)).all(),
            "In each row of Ψ, die and breed must be non-negative and sum to at most 1.",
        )
        arrays = (state["kind"], state["phase"], state["x"], state["y"])
        phase, x, y = _step(*arrays, self.rows(state), die, breed, self.size, rng)
        return state.advanced({"phase": phase, "x": x, "y": y})

    def rows(self, population: Population) -> np.ndarray:
        """The row of Ψ that applies to each alive agent, else -1, as `(runs, agents)`."""
        kind, phase, x, y = (population[name] for name in self.schema.names)
        return _rows(kind, phase, x, y, self.size)

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        active = (population["phase"] == ALIVE) | (population["phase"] == PREGNANT)
        return {
            f"active {name}": (active & (population["kind"] == code)).sum(axis=1).astype(float)
            for code, name in enumerate(("prey", "predators"))
        }


@numba.njit(cache=True)
def _rows(
    kind: np.ndarray, phase: np.ndarray, x: np.ndarray, y: np.ndarray, size: int
) -> np.ndarray:
    rows = np.full(kind.shape, -1, np.int8)
    taken = np.empty((2, size, size), np.bool_)
    for run in range(kind.shape[0]):
        taken[:] = False
        for i in range(kind.shape[1]):
            if not np.isnan(x[run, i]):
                taken[kind[run, i], int(x[run, i]), int(y[run, i])] = True
        for i in range(kind.shape[1]):
            if phase[run, i] == ALIVE and not np.isnan(x[run, i]):
                other, a, b = 1 - kind[run, i], int(x[run, i]), int(y[run, i])
                near = False
                for m in range(5):
                    near |= taken[other, (a + _MOVES[m, 0]) % size, (b + _MOVES[m, 1]) % size]
                rows[run, i] = 2 * other + (not near)
    return rows


@numba.njit(cache=True)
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
    new_phase, new_x, new_y = phase.copy(), x.copy(), y.copy()
    parents = np.empty((2, kind.shape[1]), np.int64)
    for run in range(kind.shape[0]):
        waiting, served = np.zeros(2, np.int64), np.zeros(2, np.int64)
        for i in range(kind.shape[1]):
            if phase[run, i] == ALIVE or phase[run, i] == PREGNANT:
                parents[kind[run, i], waiting[kind[run, i]]] = i
                waiting[kind[run, i]] += 1
        for i in range(kind.shape[1]):
            own, origin, choices = kind[run, i], i, 0
            if phase[run, i] == PREGNANT:
                new_phase[run, i] = ALIVE
            elif phase[run, i] == UNBORN and served[own] < waiting[own]:
                origin = parents[own, served[own]]
                served[own] += 1
                if phase[run, origin] == PREGNANT:
                    new_phase[run, i], choices = ALIVE, 5
            elif phase[run, i] == ALIVE:
                u, row = rng.random(), rows[run, i]
                if u < die[run, row]:
                    new_phase[run, i], new_x[run, i], new_y[run, i] = DEAD, np.nan, np.nan
                elif u >= 1 - breed[run, row]:
                    new_phase[run, i] = PREGNANT
                else:
                    choices = 4
            if choices:
                m = int(rng.random() * choices)
                new_x[run, i] = (x[run, origin] + _MOVES[m, 0]) % size
                new_y[run, i] = (y[run, origin] + _MOVES[m, 1]) % size
    return new_phase, new_x, new_y
