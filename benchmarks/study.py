"""The paper's study: seven settings, several seeds, the surrogate and two ablations.

Finished runs are kept in the output folder, so the same command goes on where it stopped.
"""

import argparse
import itertools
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
from gdn.data.from_simulators import from_simulator, main_branch
from gdn.discovery.surrogate import train
from gdn.evaluation.against_simulator import against_simulator
from gdn.evaluation.scores.metrics import shares
from gdn.support.files import plain, write_result, write_text
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool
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
    rng = stream(seed, Stream.STUDY_EXACT_ROWS)
    distances = []
    start = deque(main_branch(simulator, model.config.ramification, model.config.seed), 1)[0]
    for state in list(run(simulator, start, 24, rng))[::4]:
        rows = simulator.rows(state)[0]
        if len(alive := rng.permutation(np.flatnonzero(rows >= 0))[:EXACT_AGENTS]):
            exact = np.zeros((len(alive), 4))
            exact[:, [DEAD, ALIVE, PREGNANT]] = np.array(simulator.psi)[rows[alive]]
            drawn = model.draws(state, alive, draws, rng).after["phase"]
            distances += list(np.abs(shares(drawn, 4) - exact).sum(axis=1) / 2)
    return float(np.mean(distances))


def experiment(task: tuple[str, str, int, bool, dict[str, Any]]) -> dict[str, Any]:
    setting, variant, seed, full, overrides = task
    config = load_config(setting, {"seed": seed, **VARIANTS[variant], **overrides})
    simulator = simulator_of(config)
    model = train(from_simulator(simulator, config), config)
    assessment = against_simulator(model, simulator, config, full=full)
    assert assessment.macro is not None
    result = {
        "setting": setting,
        "variant": variant,
        "seed": seed,
        **assessment.metrics(),
        **model.metrics,
    }
    if isinstance(simulator, PredatorPrey):
        result |= {
            "exact": distance_from_psi(
                model, simulator, seed, EXACT_DRAWS * config.evaluation.branches // 500
            ),
            "series": assessment.macro.series(),
        }
    else:
        first = simulator.initial(1, stream(seed, Stream.STUDY_SNAPSHOT_START))
        result["snapshots"] = {
            side: [
                state.stack(["x", "y", "color"])[0].astype(int)
                for state in run(
                    mover, first, SNAPSHOT_STEPS[-1], stream(seed, Stream.STUDY_SNAPSHOT_RUN)
                )
                if state.time in SNAPSHOT_STEPS
            ]
            for side, mover in (("simulator", simulator), ("surrogate", model))
        }
    return plain(result)


def table(results: Results) -> str:
    """Means over seeds; the ratio of sMAPE to its target is that of the worst seed."""
    rows = []
    for setting, variant in itertools.product(SETTINGS, VARIANTS):
        seeds = [
            each for each in results if (each["setting"], each["variant"]) == (setting, variant)
        ]
        if seeds:
            rows.append([setting, variant, len(seeds), *_figures(seeds)])
    header = ["setting", "model", "seeds", "sMAPE", "floor", "worst ÷ target", "EMD"]
    header += [
        "stochastic EMD",
        "floor",
        "EMD from Ψ",
        "deterministic errors",
        "pass",
        "training s",
    ]
    return markdown([header, *rows])


def _figures(seeds: Results) -> list[float | None]:
    def mean(section: str, key: str) -> float | None:
        values = [each[section][key] for each in seeds if each[section][key] is not None]
        return float(np.mean(values)) if values else None

    return [
        mean("macro", "smape"),
        mean("macro", "floor"),
        max(each["macro"]["smape"] / max(0.02, 2 * each["macro"]["floor"]) for each in seeds),
        mean("micro", "emd"),
        mean("micro", "emd_stochastic"),
        mean("micro", "floor_stochastic"),
        float(np.mean([each.get("exact", np.nan) for each in seeds])),
        mean("micro", "error_rate_deterministic"),
        sum(each["verdict"]["passed"] for each in seeds),
        mean("seconds", "train"),
    ]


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
    with WorkerPool(options.workers, options.cluster) as pool:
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
