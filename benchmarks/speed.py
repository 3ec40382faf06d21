"""Time and peak memory. Each row runs in a process of its own; run nothing else meanwhile."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import abms
import gdn
from abms.simulator import run, series, stream
from benchmarks.common import isolated, main, timed
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.data.from_simulators import from_simulator
from gdn.evaluation.metrics import smape

CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"
PRESETS = ["schelling/xi2", "predator-prey/psi1", "housing/auction", "housing/counts"]
PRESETS += ["dilemma/default", "firms/falling-effort", "opinions/default"]
Rows = list[list[Any]]


def _step_seconds(model: abms.Simulator, runs: int, steps: int, warm: bool = True) -> float:
    """Seconds for one step of one run, averaged over a rollout."""
    rng = stream(0)
    if warm:
        model.step(model.initial(1, rng), rng)
    state = model.initial(runs, rng)
    return timed(lambda: sum(1 for _ in run(model, state, steps, rng)))[1] / (runs * steps)


def _simulator(preset: str) -> float:
    return _step_seconds(simulator_of(load_config(preset)), 100, 25)


def _mesa_schelling() -> float:
    from mesa.examples.basic.schelling.model import Schelling

    models = [
        Schelling(51, 51, density=1950 / 51**2, homophily=0.75, seed=seed) for seed in range(4)
    ]
    return timed(lambda: [model.step() for model in models for _ in range(25)])[1] / 100


def simulators() -> Rows:
    measured = {preset: isolated(_simulator, preset) for preset in PRESETS}
    measured["Mesa's Schelling example, same size"] = isolated(_mesa_schelling)
    ours = measured["schelling/xi2"][0]
    return [["simulator", "ms per step of one run", "÷ our Schelling", "peak GB"]] + [
        [name, 1e3 * s, s / ours if "chelling" in name else None, peak]
        for name, (s, peak) in measured.items()
    ]


@dataclass(frozen=True)
class Case:
    """A model to train, and the size of the forecast that times it."""

    preset: str
    overrides: dict[str, Any] = field(default_factory=dict)
    runs: int = 100
    steps: int = 25


PAPER = "Ψ1, paper preset (40 updates)"
PSI_1, XI_2 = "predator-prey/psi1", "schelling/xi2"
CASES = {
    # The paper's network costs the same for any state and weights, so two steps time it.
    PAPER: Case("paper/psi1", {"training.updates": 40}, runs=1, steps=2),
    "Ψ1, diffusion": Case(PSI_1),
    "Ψ1, diffusion, all 100 steps": Case(PSI_1, {"model.sampling_steps": 100}),
    "Ψ1, diffusion, classes not joined": Case(PSI_1, {"model.join_classes": False}),
    "Ψ1, direct": Case(PSI_1, {"model.head": "direct"}),
    "ξ2, diffusion": Case(XI_2),
    "ξ2, direct": Case(XI_2, {"model.head": "direct"}),
}


def _train(case: Case, path: Path) -> dict[str, Any]:
    # Imported here, so that the simulators' peak memory does not include torch.
    from gdn.evaluation.against_simulator import compare
    from gdn.training.fitting import train

    config = load_config(case.preset, case.overrides)
    simulator = simulator_of(config)
    model = train(from_simulator(simulator, config), config)
    model.save(path)
    row = {
        "weights": sum(weight.numel() for weight in model.network.parameters()),
        "training s": model.metrics["seconds"]["train"],
    }
    if case != CASES[PAPER]:
        scores = compare(model, simulator, config, full=False).macro.scores
        row |= {"sMAPE": scores.smape, "floor": scores.floor}
    return row


def _forecast(path: Path, runs: int, steps: int, plain: bool) -> float:
    model = gdn.load(path)
    return _step_seconds(model.without_shortcuts() if plain else model, runs, steps, warm=runs > 1)


def heads() -> Rows:
    def timing(path: Path, *, runs: int, steps: int, plain: bool = False) -> dict[str, float]:
        seconds, peak = isolated(_forecast, path, runs, steps, plain)
        return {"ms per step": 1e3 * seconds, "forecast GB": peak}

    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.safetensors"
        for name, case in CASES.items():
            trained, peak = isolated(_train, case, path)
            rows[name] = (
                trained | {"training GB": peak} | timing(path, runs=case.runs, steps=case.steps)
            )
            if name == "Ψ1, diffusion":
                rows[f"{name}, plain path"] = timing(path, runs=20, steps=25, plain=True)
    for name, row in rows.items():
        if "Ψ1" in name:
            row["× paper"] = rows[PAPER]["ms per step"] / row["ms per step"]
    columns = ["weights", "training s", "training GB", "sMAPE", "floor"]
    columns += ["ms per step", "forecast GB", "× paper"]
    return [["model", *columns], *([name, *map(row.get, columns)] for name, row in rows.items())]


def _large(agents: int) -> tuple[float, float]:
    simulator = abms.builtin("schelling", agents=agents, size=round(np.sqrt(agents * 51**2 / 1950)))
    model, rng = gdn.load(CHECKPOINTS / "schelling-xi2.safetensors"), stream(0)
    model.step(model.initial(1, rng), rng)
    model, state = model.with_space(simulator.schema.space), simulator.initial(1, rng)
    ours, seconds = timed(lambda: series(simulator, run(model, state, 25, rng)))
    theirs = series(simulator, run(simulator, state, 25, rng))
    return seconds / (25 * agents), smape(*(s["happy agents"][:, 1:] for s in (ours, theirs)))


def scale() -> Rows:
    """The surrogate trained on 1,950 Schelling agents, in one run of 25 steps on larger grids."""
    measured = {agents: isolated(_large, agents) for agents in (20_000, 1_000_000)}
    return [["agents", "µs per agent and step", "sMAPE", "peak GB"]] + [
        [agents, 1e6 * seconds, error, peak]
        for agents, ((seconds, error), peak) in measured.items()
    ]


if __name__ == "__main__":
    main(simulators, heads, scale)
