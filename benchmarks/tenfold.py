"""What ten times the agents, or the steps, cost in each stage of the work on a table.

Between them, the two models have moves, births, deaths, cells and changing ties.
"""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import abms
import gdn
from abms import Field, Graph, Schema, Simulator, Space
from benchmarks.common import isolated, main, peak_memory_gb, timed
from benchmarks.populations import Contacts
from gdn.api.sources import Observed
from gdn.config.loading import load_config
from gdn.config.sections import Config
from gdn.discovery.surrogate import train
from gdn.tables.panel import Panel
from gdn.tables.panel_reading import read_panel

Rows = list[list[Any]]
AGENTS, STEPS, RUNS = 1000, 10, 5
CELLS_PER_GRAZER = 4
CONFIG: dict[str, Any] = {"training.updates": 200}
"""Updates cost the same on any data, so many of them would hide what grows."""


def grazers(agents: int) -> Simulator:
    """They wander and eat grass. The fed breed more often and die less often than the others."""
    side = round(math.sqrt(CELLS_PER_GRAZER * agents))

    def initial(rng: np.random.Generator) -> dict[str, Any]:
        x, y = rng.integers(side, size=(2, agents))
        grass = rng.integers(2, size=(side, side))
        return {"x": x, "y": y, "fed": rng.integers(2, size=agents), "cells": {"grass": grass}}

    def step(state: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        count, grass = len(state["agent"]), state["cells"]["grass"]
        x, y = ((state[axis] + rng.integers(-1, 2, count)) % side for axis in "xy")
        after = {"x": x, "y": y, "fed": grass[x, y]}
        grown = np.maximum(grass, rng.random(grass.shape) < 0.25)
        grown[x, y] = 0
        lives = rng.random(count) > 0.1 - 0.1 * state["fed"]
        bears = rng.random(count) < 0.1 * state["fed"]
        return {
            **{name: np.r_[values[lives], values[bears]] for name, values in after.items()},
            "agent": np.r_[state["agent"][lives], np.full(bears.sum(), -1)],
            "parent": np.r_[state["parent"][lives], state["agent"][bears]],
            "cells": {"grass": grown},
        }

    schema = Schema(
        [Field("x", "integer"), Field("y", "integer"), Field("fed", "integer", low=0, high=1)],
        space=Space(size=(side, side), wrap=True),
        cells=[Field("grass", "integer", low=0, high=1)],
        leaving=True,
        entering=True,
    )
    return abms.from_functions(schema, Graph.grid(), initial, step)


@dataclass(frozen=True, kw_only=True)
class Case:
    """Each stage reads from the `folder` what the earlier ones wrote.

    beside: the table that goes with the agents', "cells" or "edges".
    """

    model: Callable[[int], Simulator]
    beside: str
    agents: int
    steps: int
    folder: Path

    def _files(self, stem: str) -> dict[str, Any]:
        return {
            "out": self.folder / f"{stem}-agents.parquet",
            f"out_{self.beside}": self.folder / f"{stem}-{self.beside}.parquet",
        }

    def _config(self) -> Config:
        space = self.model(self.agents).schema.space
        torus = {"table.size": list(space.size), "table.wrap": True} if space and space.size else {}
        return load_config(CONFIG | torus)

    def _panel(self) -> Panel:
        agents, other = self._files("true").values()
        edges, cells = (other, None) if self.beside == "edges" else (None, other)
        return read_panel(agents, self._config().table, edges, cells)

    def simulate(self) -> None:
        gdn.forecast(self.model(self.agents), steps=self.steps, runs=RUNS, **self._files("true"))

    def read(self) -> None:
        self._panel()

    def train(self) -> None:
        config = self._config()
        source = Observed(self._panel(), config)
        source.with_start_memory(train(source.data, config)).save(self.folder / "model")

    def check(self) -> None:
        Observed(self._panel(), self._config()).assess(gdn.load(self.folder / "model"))

    def forecast(self) -> None:
        model = gdn.load(self.folder / "model")
        gdn.forecast(model, steps=self.steps, runs=1, **self._files("forecast"))


STAGES = (Case.simulate, Case.read, Case.train, Case.check, Case.forecast)
REPEATS = {Case.simulate: 3, Case.read: 3}
"""These take a fraction of a second, which one timing can miss twofold. The median counts."""


def _cost(stage: Callable[[Case], None], case: Case) -> tuple[float, float]:
    """The seconds, and the gigabytes beyond those of the loaded libraries."""
    loaded = psutil.Process().memory_info().rss / 2**30
    _, seconds = timed(lambda: stage(case))
    return seconds, peak_memory_gb() - loaded


def _costs(model: Callable[[int], Simulator], beside: str, agents: int, steps: int) -> np.ndarray:
    """`(stages, 2)`."""
    with tempfile.TemporaryDirectory() as folder:
        case = Case(model=model, beside=beside, agents=agents, steps=steps, folder=Path(folder))
        timings = [
            [isolated(_cost, stage, case)[0] for _ in range(REPEATS.get(stage, 1))]
            for stage in STAGES
        ]
    return np.array([np.median(of_stage, axis=0) for of_stage in timings])


def tenfold() -> Rows:
    """From 5 runs of 1,000 agents and 10 steps. Training and checking include the reading."""
    rows: Rows = [["model", "stage", "s", "GB"]]
    rows[0] += ["agents: × time", "× memory", "steps: × time", "× memory"]
    models: dict[str, Callable[[int], Simulator]] = {"cells": grazers, "edges": Contacts}
    for beside, model in models.items():
        base = _costs(model, beside, AGENTS, STEPS)
        ratios = [
            _costs(model, beside, agents, steps) / base
            for agents, steps in ((10 * AGENTS, STEPS), (AGENTS, 10 * STEPS))
        ]
        for stage, figures in zip(STAGES, np.hstack([base, *ratios]), strict=True):
            rows.append([model.__name__.lower(), stage.__name__, *figures])
    return rows


if __name__ == "__main__":
    main(tenfold)
