"""Time and peak memory. Each row runs in a process of its own; run nothing else meanwhile."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import abms
import gdn
from abms.simulator import run, series, stream
from benchmarks.common import isolated, main, timed
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.data.training_data import from_simulator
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
    found = {preset: isolated(_simulator, preset) for preset in PRESETS}
    found["Mesa's Schelling example, same size"] = isolated(_mesa_schelling)
    ours = found["schelling/xi2"][0]
    return [["simulator", "ms per step of one run", "÷ our Schelling", "peak GB"]] + [
        [name, 1e3 * s, s / ours if "chelling" in name else None, peak]
        for name, (s, peak) in found.items()
    ]


def _train(
    preset: str, overrides: dict[str, Any], path: Path
) -> tuple[float, int, dict[str, float]]:
    from gdn.evaluation.protocol import compare
    from gdn.training.fitting import train

    config = load_config(preset, overrides)
    simulator = simulator_of(config)
    model = train(from_simulator(simulator, config), config)
    model.save(path)
    macro = (
        {} if "paper" in preset else compare(model, simulator, config, full=False).metrics["macro"]
    )
    return (
        model.metrics["seconds"]["train"],
        sum(w.numel() for w in model.network.parameters()),
        macro,
    )


def _forecast(path: Path, runs: int, steps: int, fast: bool) -> float:
    model = gdn.load(path)
    return _step_seconds(replace(model, fast=fast and model.fast), runs, steps, warm=runs > 1)


def heads() -> Rows:
    """The paper's network costs the same for any state and weights, so a few steps time it."""
    cases: dict[str, tuple[str, dict[str, Any], tuple[int, int]]] = {
        "Ψ1, paper preset (40 updates)": ("paper/psi1", {"training.updates": 40}, (1, 2)),
        "Ψ1, diffusion": ("predator-prey/psi1", {}, (100, 25)),
        "Ψ1, diffusion, all 100 steps": (
            "predator-prey/psi1",
            {"model.sampling_steps": 100},
            (100, 25),
        ),
        "Ψ1, diffusion, classes not joined": (
            "predator-prey/psi1",
            {"model.join_classes": False},
            (100, 25),
        ),
        "Ψ1, direct": ("predator-prey/psi1", {"model.head": "direct"}, (100, 25)),
        "ξ2, diffusion": ("schelling/xi2", {}, (100, 25)),
        "ξ2, direct": ("schelling/xi2", {"model.head": "direct"}, (100, 25)),
    }
    rows: Rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.safetensors"
        for name, (preset, overrides, size) in cases.items():
            (seconds, weights, macro), peak = isolated(_train, preset, overrides, path)
            trained = [weights, seconds, peak, macro.get("smape"), macro.get("floor")]
            rows.append([name, *trained, *isolated(_forecast, path, *size, True)])
            if name == "Ψ1, diffusion":
                rows.append(
                    [f"{name}, plain path", *[None] * 5, *isolated(_forecast, path, 20, 25, False)]
                )
    header = [
        "model",
        "weights",
        "training s",
        "peak GB",
        "sMAPE",
        "floor",
        "ms per step",
        "peak GB",
        "× paper",
    ]
    return [header] + [
        [*row[:-2], 1e3 * row[-2], row[-1], rows[0][-2] / row[-2] if "Ψ" in row[0] else None]
        for row in rows
    ]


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
    found = {agents: isolated(_large, agents) for agents in (20_000, 1_000_000)}
    return [["agents", "µs per agent and step", "sMAPE", "peak GB"]] + [
        [agents, 1e6 * seconds, error, peak] for agents, ((seconds, error), peak) in found.items()
    ]


if __name__ == "__main__":
    main(simulators, heads, scale)
