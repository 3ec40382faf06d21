"""Writing runs as the long tables that `gdn` reads, and reading its forecasts back."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.zoo.model import Model, State, Tables

Runs = Sequence[Sequence[State]]


def write_runs(model: Model, runs: Runs, folder: Path, prefix: str) -> dict[str, str]:
    """Write each of the model's tables to a CSV file, and return the files' names by table."""
    frames: dict[str, list[pd.DataFrame]] = {}
    for run, states in enumerate(runs):
        for step, state in enumerate(states):
            for name, columns in model.tables(state).items():
                is_fixed = name in model.fixed_tables
                if is_fixed and step > 0:
                    continue
                keys: dict[str, object] = {"run": run} if is_fixed else {"run": run, "step": step}
                if name == "agents" and "agent" not in columns:
                    keys["agent"] = np.arange(len(next(iter(columns.values()))))
                frames.setdefault(name, []).append(pd.DataFrame({**keys, **columns}))
    files = {name: f"{prefix}-{name}.csv" for name in frames}
    for name, file in files.items():
        pd.concat(frames[name]).to_csv(folder / file, index=False)
    return files


def write_plan(model: Model, futures: Runs, path: Path) -> None:
    """Write the given columns of runs that begin at the end of the model's history."""
    frames = []
    for run, states in enumerate(futures):
        for step, state in enumerate(states[1:], start=model.history + 1):
            agents = model.tables(state)["agents"]
            given = {name: agents[name] for name in model.given}
            ids = np.arange(len(agents[model.given[0]]))
            frames.append(pd.DataFrame({"run": run, "step": step, "agent": ids, **given}))
    pd.concat(frames).to_csv(path, index=False)


def read_forecast(model: Model, files: Mapping[str, Path], runs: int) -> list[list[Tables]]:
    """The tables of each run at each step, from a Parquet file for each table."""
    steps = range(model.history, model.history + model.horizon + 1)
    forecast: list[list[Tables]] = [[{} for _ in steps] for _ in range(runs)]
    for name, path in files.items():
        frame = pd.read_parquet(path)
        if name == "agents":
            frame = frame.sort_values("agent", kind="stable")
        rows_of = frame.groupby([frame["run"].astype(int), frame["step"].astype(int)]).indices
        columns = {column: frame[column].to_numpy() for column in frame}
        for run in range(runs):
            for step, tables in zip(steps, forecast[run], strict=True):
                rows = rows_of.get((run, step), np.empty(0, int))
                tables[name] = {column: values[rows] for column, values in columns.items()}
    return forecast
