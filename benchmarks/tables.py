"""Learning from tables: real data by cross-validation, a known rule, and a very long file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gdn
from abms.simulator import run, stream
from benchmarks.common import DATA, isolated, main, timed
from gdn.config.sections import TableConfig
from gdn.tables.panel_reading import read_panel

Rows = list[list[Any]]
METHODS = ("surrogate", "persistence", "markov")
SURVEYS: dict[str, tuple[Path, Path | None, dict[str, Any]]] = {
    "coop": (
        DATA / "dilemma/DF2011all.csv",
        None,
        {
            "table": {
                "run": "group",
                "block": "date",
                "columns": ["coop", "r", "delta", "supergame"],
            }
        },
    ),
    "adopted": (DATA / "family-planning/panel.csv", DATA / "family-planning/edges.csv", {}),
}
"""By the field that is scored: the table, its edges, and how to read it."""


def folds() -> Rows:
    """Brier scores over five folds of whole sittings or villages, each transition counted once."""
    rows: Rows = [["data", "surrogate", "no change", "Markov"]]
    for field, (table, edges, config) in SURVEYS.items():
        models = [
            gdn.fit(table, edges=edges, config={**config, "evaluation.fold": k}) for k in range(5)
        ]
        scores = pd.DataFrame([model.metrics["heldout"][field] for model in models])
        rows.append(
            [
                table.parent.name,
                *(f"{np.average(scores[m], weights=scores['cases']):.4f}" for m in METHODS),
            ]
        )
    return rows


def epidemic() -> Rows:
    """Infection probabilities learned from a table without branches, on runs that it lacks."""
    from examples.epidemic import contacts, epidemic, network

    table = gdn.forecast(epidemic, steps=25, runs=16, seed=1)
    edges = pd.DataFrame(network.edges, columns=["source", "target"])
    model, seconds = timed(
        lambda: gdn.fit(table, edges=edges, config={"table.direction": "undirected"})
    )
    labels = list(model.schema["health"].categories)
    recode = np.array(
        [labels.index(label) for label in epidemic.schema["health"].categories], np.int16
    )
    rng, gaps, exposures = stream(2), [], []
    for state in run(epidemic, epidemic.initial(1, rng), 25, rng):
        susceptible = np.flatnonzero(state["health"][0] == 0)
        recoded = model.initial(1, rng).advanced({"health": recode[state["health"]]})
        drawn = model.draws(recoded, susceptible, 20_000, rng).after["health"] == labels.index(
            "infected"
        )
        exposures += list((contacts @ (state["health"][0] == 1))[susceptible])
        gaps += list(
            np.abs(drawn.mean(axis=1) - 1 + 0.9 ** np.array(exposures[-len(susceptible) :]))
        )
    exposed = np.array(gaps)[np.array(exposures) > 0]
    header = ["transitions", "error, all susceptible", "error, exposed only", "seconds"]
    return [header, [16 * 25 * 500, float(np.mean(gaps)), float(exposed.mean()), seconds]]


def _write(path: Path, rows: int) -> None:
    rng, (run_, step, agent) = (
        stream(3),
        np.unravel_index(np.arange(rows), (rows // 100_000, 100, 1000)),
    )
    columns = {"run": run_, "step": step, "agent": agent, "wealth": rng.gamma(2, 50, rows).round(4)}
    columns |= {
        "mood": rng.choice(["calm", "angry", "afraid"], rows),
        "x": rng.integers(100, size=rows),
    }
    frame = pd.DataFrame(columns).assign(y=rng.integers(100, size=rows))
    frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(path)


def _inspect(path: Path) -> float:
    return timed(lambda: read_panel(path, TableConfig()).summary())[1]


def long_files() -> Rows:
    rows: Rows = [["format", "rows of 7 columns", "seconds", "peak GB"]]
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "parquet"):
            for size in (2_500_000, 10_000_000):
                isolated(_write, path := Path(folder) / f"table.{suffix}", size)
                rows.append([suffix, size, *isolated(_inspect, path)])
    return rows


if __name__ == "__main__":
    main(folds, epidemic, long_files)
