"""Learning one model from its tables through the `gdn` command, and judging its forecasts."""

import json
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks.zoo.files import Runs, read_forecast, write_plan, write_runs
from benchmarks.zoo.measure import Check, Ensemble, compare
from benchmarks.zoo.model import Model

TEST_RUNS = 200
"""The runs in each ensemble."""


class CommandFailed(Exception):
    """A `gdn` command ended with an error."""


def judge(model: Model, seed: int, folder: Path, flags: Sequence[str] = ()) -> Check:
    """Train with these further `flags`, and forecast, in `folder`. Every statistic must pass."""
    rng = np.random.default_rng(seed)
    seconds = _train(model, new_runs(model, model.runs, model.steps, rng), folder, flags)
    pasts = new_runs(model, TEST_RUNS, model.history, rng)
    futures, second_futures = continued(model, pasts, rng), continued(model, pasts, rng)
    checks = compare(
        model,
        _forecast(model, pasts, futures, folder),
        truth=recorded(model, futures),
        second_truth=recorded(model, second_futures),
    )
    parts = [f"{name}: {check.text}" for name, check in checks.items()]
    verdict = json.loads((folder / "run/metrics.json").read_text())["verdict"]
    own = f"trained in {seconds:.0f} s; its verdict {'passes' if verdict['passed'] else 'fails'}"
    text = "; ".join([*parts, own])
    return Check(all(check.passed for check in checks.values()), text)


def new_runs(model: Model, runs: int, steps: int, rng: np.random.Generator) -> Runs:
    return [model.run_from(model.initial(rng), steps, rng) for _ in range(runs)]


def continued(model: Model, pasts: Runs, rng: np.random.Generator) -> Runs:
    """A true future of each run, from its last state."""
    return [model.run_from(model.with_plan(past[-1]), model.horizon, rng) for past in pasts]


def recorded(model: Model, runs: Runs) -> Ensemble:
    return [[model.tables(state) for state in states] for states in runs]


def _train(model: Model, runs: Runs, folder: Path, flags: Sequence[str]) -> float:
    """Train a surrogate into `run`, and return the seconds that the command took."""
    data = _flags_for(write_runs(model, runs, folder, "train"), agents="--data")
    start = time.perf_counter()
    _gdn(
        folder,
        "train",
        *data,
        *model.flags,
        *flags,
        "--out",
        "run",
        "--overwrite",
        "--wandb",
        "off",
    )
    return time.perf_counter() - start


def _forecast(model: Model, pasts: Runs, futures: Runs, folder: Path) -> Ensemble:
    """One forecast from each past. Of the `futures`, it is shown only the given columns."""
    files = write_runs(model, pasts, folder, "past")
    inputs = _flags_for(files, agents="--from")
    if model.given:
        write_plan(model, futures, folder / "plan.csv")
        inputs += ["--plan", "plan.csv"]
    results = {name: f"out-{name}.parquet" for name in files if name not in model.fixed_tables}
    outputs = _flags_for(results, agents="--out", prefix="--out-")
    sizes = ["--steps", str(model.horizon), "--runs", "1"]
    _gdn(folder, "forecast", "run", *inputs, *sizes, *outputs, "--overwrite")
    return read_forecast(model, {name: folder / file for name, file in results.items()}, len(pasts))


def _flags_for(files: Mapping[str, str], *, agents: str, prefix: str = "--") -> list[str]:
    """Each file after its flag: `agents` for that table, and else the table's name."""
    flags = []
    for name, file in files.items():
        flags += [agents if name == "agents" else prefix + name, file]
    return flags


def _gdn(folder: Path, command: str, *flags: str) -> None:
    finished = subprocess.run(
        [sys.executable, "-m", "gdn", command, *flags], cwd=folder, capture_output=True, text=True
    )
    if finished.returncode:
        raise CommandFailed(f"gdn {command}: {finished.stderr.strip()[-200:]}")
