"""Time and peak memory. Each row runs in a process of its own; run nothing else meanwhile."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import abms
import gdn
from abms.adapters.mesa.making import ModelFactory
from abms.simulator import run, series, stream
from benchmarks.common import isolated, main, timed
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.data.from_simulators import from_simulator
from gdn.evaluation.scores.metrics import smape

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

    town = {"width": 51, "height": 51, "density": 1950 / 51**2, "homophily": 0.75}
    factory = ModelFactory(
        Schelling, defaults=town
    )  # Mesa's versions take these in different ways.
    models = [factory.make(stream(seed), town).model for seed in range(4)]
    return timed(lambda: [model.step() for model in models for _ in range(25)])[1] / 100


def simulators() -> Rows:
    measured = {preset: isolated(_simulator, preset) for preset in PRESETS}
    measured["Mesa's Schelling example, same size"] = isolated(_mesa_schelling)
    ours = measured["schelling/xi2"][0]
    return [["simulator", "ms per step of one run", "÷ our Schelling", "peak GB"]] + [
        [name, 1e3 * s, s / ours if "chelling" in name else None, peak]
        for name, (s, peak) in measured.items()
    ]


PSI_1, XI_2 = "predator-prey/psi1", "schelling/xi2"
HEADS: dict[str, dict[str, Any]] = {
    "Ψ1, diffusion": {"base": PSI_1},
    "Ψ1, diffusion, all 100 steps": {"base": PSI_1, "model.sampling_steps": 100},
    "Ψ1, diffusion, classes joined": {"base": PSI_1, "model.join_classes": True},
    "Ψ1, direct": {"base": PSI_1, "model.head": "direct"},
    "ξ2, diffusion": {"base": XI_2},
    "ξ2, direct": {"base": XI_2, "model.head": "direct"},
}


def _train(settings: dict[str, Any], path: Path, score: bool) -> dict[str, Any]:
    # Imported here, so that the simulators' peak memory does not include torch.
    from gdn.discovery.surrogate import train
    from gdn.evaluation.against_simulator import compare

    config = load_config(settings)
    simulator = simulator_of(config)
    model = train(from_simulator(simulator, config), config)
    model.save(path)
    row = {
        "weights": sum(weight.numel() for weight in model.network.parameters()),
        "training s": model.metrics["seconds"]["train"],
    }
    if score:
        scores = compare(model, simulator, config, full=False).macro.scores
        row |= {"sMAPE": scores.smape, "floor": scores.floor}
    return row


def _forecast(path: Path, runs: int, steps: int, plain: bool = False, warm: bool = True) -> float:
    model = gdn.load(path)
    return _step_seconds(model.without_shortcuts() if plain else model, runs, steps, warm=warm)


def heads() -> Rows:
    """Each step's time is one run's share of a batch of runs."""

    def timing(path: Path, *, runs: int, plain: bool) -> dict[str, float]:
        seconds, peak = isolated(partial(_forecast, path, runs=runs, steps=25, plain=plain))
        return {"ms per step": 1e3 * seconds, "forecast GB": peak}

    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.safetensors"
        for name, settings in HEADS.items():
            trained, peak = isolated(partial(_train, settings, path, score=True))
            rows[name] = trained | {"training GB": peak} | timing(path, runs=100, plain=False)
            if name == "Ψ1, diffusion":
                rows[f"{name}, plain path"] = timing(path, runs=20, plain=True)
    columns = [
        "weights",
        "training s",
        "training GB",
        "sMAPE",
        "floor",
        "ms per step",
        "forecast GB",
    ]
    return [["model", *columns], *([name, *map(row.get, columns)] for name, row in rows.items())]


def single_run() -> Rows:
    """One step of one run of Ψ1, which is what the paper times."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.safetensors"
        # The paper's network costs the same for any state and weights, so two steps time it.
        barely = {"base": "paper/psi1", "training.updates": 1, "ramification.branches": 2}
        isolated(partial(_train, barely, path, score=False))
        of_paper, _ = isolated(partial(_forecast, path, runs=1, steps=2, warm=False))
    checkpoint = CHECKPOINTS / "predator-prey-psi1.safetensors"
    ours, _ = isolated(partial(_forecast, checkpoint, runs=1, steps=25))
    return [
        ["model", "ms per step of a single run", "× paper preset"],
        ["paper preset", 1e3 * of_paper, 1],
        ["diffusion", 1e3 * ours, of_paper / ours],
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
    measured = {agents: isolated(_large, agents) for agents in (20_000, 1_000_000)}
    return [["agents", "µs per agent and step", "sMAPE", "peak GB"]] + [
        [agents, 1e6 * seconds, error, peak]
        for agents, ((seconds, error), peak) in measured.items()
    ]


if __name__ == "__main__":
    main(simulators, heads, single_run, scale)
