"""The paper's study: seven settings, several seeds, the surrogate and two ablations.

Finished runs are kept in the output folder, so the same command goes on where it stopped.
"""

import argparse
import json
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from abms.models.predator_prey import ALIVE, DEAD, PREGNANT, PredatorPrey
from abms.simulator import run, stream
from benchmarks.common import markdown
from benchmarks.study_figures import FIGURES, SNAPSHOT_STEPS, Results
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.data.ramification import main_branch
from gdn.data.training_data import from_simulator
from gdn.evaluation.metrics import shares
from gdn.evaluation.protocol import compare
from gdn.support.files import plain, write_result, write_text
from gdn.support.progress import bar
from gdn.support.workers import Pool
from gdn.surrogate.model import Surrogate

SETTINGS = [f"schelling/xi{i}" for i in (1, 2, 3)] + [f"predator-prey/psi{i}" for i in (1, 2, 3, 4)]
VARIANTS: dict[str, dict[str, str]] = {
    "surrogate": {},
    "no graph": {"model.graph": "flat"},
    "deterministic": {"model.head": "deterministic"},
}
EXACT_AGENTS, EXACT_DRAWS = 50, 20_000
"""With this many draws, sampling noise alone gives a distance of about 0.004."""


def distance_from_psi(
    model: Surrogate, simulator: PredatorPrey, seed: int, draws: int = EXACT_DRAWS
) -> float:
    """The mean EMD of alive agents' next phase from their exact row, after the training window."""
    rng, found = stream(seed, 100), []
    start = deque(main_branch(simulator, model.config.ramification, model.config.seed), 1)[0]
    for state in list(run(simulator, start, 24, rng))[::4]:
        rows = simulator.rows(state)[0]
        if len(alive := rng.permutation(np.flatnonzero(rows >= 0))[:EXACT_AGENTS]):
            exact = np.zeros((len(alive), 4))
            exact[:, [DEAD, ALIVE, PREGNANT]] = np.array(simulator.psi)[rows[alive]]
            drawn = model.draws(state, alive, draws, rng).after["phase"]
            found += list(np.abs(shares(drawn, 4) - exact).sum(axis=1) / 2)
    return float(np.mean(found))


def experiment(task: tuple[str, str, int, bool, dict[str, Any]]) -> dict[str, Any]:
    from gdn.training.fitting import train

    setting, variant, seed, full, overrides = task
    config = load_config(setting, {"seed": seed, **VARIANTS[variant], **overrides})
    simulator = simulator_of(config)
    model = train(from_simulator(simulator, config), config)
    found = compare(model, simulator, config, full)
    result = {
        "setting": setting,
        "variant": variant,
        "seed": seed,
        **found.metrics,
        **model.metrics,
    }
    if isinstance(simulator, PredatorPrey):
        result |= {
            "exact": distance_from_psi(
                model, simulator, seed, EXACT_DRAWS * config.evaluation.branches // 500
            ),
            "series": found.series,
        }
    else:
        first = simulator.initial(1, stream(seed, 101))
        result["snapshots"] = {
            side: [
                state.stack(["x", "y", "color"])[0].astype(int)
                for state in run(mover, first, SNAPSHOT_STEPS[-1], stream(seed, 102))
                if state.time in SNAPSHOT_STEPS
            ]
            for side, mover in (("simulator", simulator), ("surrogate", model))
        }
    return plain(result)


def table(results: Results) -> str:
    """Means over seeds; the ratio of sMAPE to its target is that of the worst seed."""
    rows: list[list[Any]] = [
        ["setting", "model", "seeds", "sMAPE", "floor", "worst ÷ target", "EMD", "stochastic EMD"]
        + ["floor", "EMD from Ψ", "deterministic errors", "training s"]
    ]
    for setting in SETTINGS:
        for variant in VARIANTS:
            own = [r for r in results if (r["setting"], r["variant"]) == (setting, variant)]
            if not own:
                continue

            def mean(part: str, key: str, own: Results = own) -> float | None:
                values = [r[part][key] for r in own if r[part][key] is not None]
                return float(np.mean(values)) if values else None

            worst = max(r["macro"]["smape"] / max(0.02, 2 * r["macro"]["floor"]) for r in own)
            micro = [mean("micro", k) for k in ("emd", "emd_stochastic", "floor_stochastic")]
            exact = float(np.mean([r.get("exact", np.nan) for r in own]))
            rows.append(
                [setting, variant, len(own), mean("macro", "smape"), mean("macro", "floor"), worst]
                + [
                    *micro,
                    exact,
                    mean("micro", "error_rate_deterministic"),
                    mean("seconds", "train"),
                ]
            )
    return markdown(rows)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/study"))
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--seeds", type=int, default=3, help="for the surrogate")
    parser.add_argument("--ablation_seeds", type=int, default=1)
    parser.add_argument("--full", action="store_true", help="the full micro protocol")
    parser.add_argument("--overrides", type=json.loads, default={}, help="config keys, as JSON")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler")
    options = parser.parse_args(arguments)
    tasks = [
        (setting, variant, seed, options.full, options.overrides)
        for variant in VARIANTS
        for seed in range(options.seeds if variant == "surrogate" else options.ablation_seeds)
        for setting in options.settings
    ]
    paths = [
        options.out / f"{s} {v} {k}.json".replace("/", "-").replace(" ", "-")
        for s, v, k, *_ in tasks
    ]
    done = {i: json.loads(path.read_text()) for i, path in enumerate(paths) if path.exists()}
    todo = [(i, task) for i, task in enumerate(tasks) if done.get(i, {}).get("task") != list(task)]
    with Pool(options.workers, options.cluster) as pool:
        for i, result in bar(pool.as_completed(experiment, todo), "study", len(todo)):
            done[i] = {**result, "task": tasks[i]}
            write_result(paths[i], done[i])
    results = [done[i] for i in range(len(tasks))]
    for name, draw in FIGURES.items():
        (options.out / f"{name}.png").write_bytes(draw(results))
    write_text(options.out / "table.md", table(results))
    print(table(results))


if __name__ == "__main__":
    main()
