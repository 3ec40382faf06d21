"""Populations that grow and networks that change: public data, and a very large network."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet

import gdn
from abms import Field, Graph, Population, Schema, Simulator
from abms.graphs.links import Links
from abms.simulator import Parameters, stream
from benchmarks.common import DATA, isolated, main, timed

Rows = list[list[Any]]
TREE_RUNS = 10
TIES_PER_AGENT, TRAINING_AGENTS, STEPS = 5, 1000, 10


def _forecast_trees(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    return timed(lambda: gdn.forecast(gdn.fit(table), steps=1, runs=TREE_RUNS))


def trees() -> Rows:
    """The census of 2018, forecast by a model of 2008 to 2013."""
    table = pd.read_csv(DATA / "trees/panel.csv")
    known = table[table["step"] <= 1]
    (forecast, seconds), gigabytes = isolated(_forecast_trees, known)
    rows: Rows = [["", "stems", "newcomers", "seconds", "peak GB"]]
    for name, frame, runs in (("counted", table, 1), ("forecast", forecast, TREE_RUNS)):
        stems = frame.loc[frame["step"] == 2, "agent"]
        costs = [seconds, gigabytes] if name == "forecast" else [None, None]
        rows.append(
            [
                name,
                round(len(stems) / runs),
                round((~stems.isin(known["agent"])).sum() / runs),
                *costs,
            ]
        )
    return rows


def networks() -> Rows:
    """The Brier score of each possible link, one step ahead, on the held-out last steps."""
    rows: Rows = [
        ["data", "surrogate", "no change", "constant rate", "gain", "its error", "result"]
    ]
    for name in ("friendship", "alliances"):
        model = gdn.fit(DATA / name / "panel.csv", edges=DATA / name / "edges.csv")
        ties = model.metrics["heldout"]["(ties)"]
        keys = ("surrogate", "persistence", "markov", "gain", "gain_error", "result")
        rows.append([name, *(ties[key] for key in keys)])
    return rows


class Contacts(Simulator):
    """Agents follow their contacts' habit. Unlike ones part sooner, and new ties form at random."""

    schema = Schema([Field("smokes", "categorical", categories=[False, True])])
    graph = Graph.links()

    def __init__(self, agents: int) -> None:
        self.agents = agents

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        state = Population({"smokes": rng.integers(2, size=(runs, self.agents), dtype=np.int16)})
        return self._with_ties(state, Links.of(state), new=TIES_PER_AGENT, rng=rng)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        links, smokes = Links.of(state), state["smokes"]
        differ = smokes[links.run, links.source] != smokes[links.run, links.target]
        unit = links.run * self.agents + links.target
        share = np.bincount(unit, differ, smokes.size) / np.maximum(
            np.bincount(unit, minlength=smokes.size), 1
        )
        switches = rng.random(smokes.size) < 0.02 + 0.2 * share
        lasts = (links.source < links.target) & (rng.random(len(differ)) > 0.05 + 0.1 * differ)
        after = state.advanced({"smokes": smokes ^ switches.reshape(smokes.shape)})
        return self._with_ties(after, links.take(lasts), new=0.1 * TIES_PER_AGENT, rng=rng)

    def _with_ties(
        self, state: Population, old: Links, *, new: float, rng: np.random.Generator
    ) -> Population:
        """With the `old` ties, and so many `new` ones for each agent, each both ways."""
        run = np.repeat(np.arange(state.runs), rng.poisson(new * self.agents, state.runs))
        one, other = rng.integers(self.agents, size=(2, len(run)))
        run, one, other = np.r_[old.run, run], np.r_[old.source, one], np.r_[old.target, other]
        links = Links(
            np.r_[run, run], np.r_[one, other], np.r_[other, one], np.zeros(2 * len(run), int)
        )
        return replace(state, links=links.take(links.source != links.target).padded(state.runs))


def _forecast_contacts(folder: Path, agents: int) -> tuple[float, float]:
    """The seconds, and the ties after the last step."""
    model, start = gdn.load(folder / "model"), Contacts(agents).initial(1, stream(1))
    gdn.forecast(model, steps=1, runs=1)  # So that loading compiled code is not timed.
    files = {"out": folder / "agents.parquet", "out_edges": folder / "edges.parquet"}
    _, seconds = timed(lambda: gdn.forecast(model, start=start, steps=STEPS, runs=1, **files))  # type: ignore[arg-type]
    last = pyarrow.parquet.read_table(
        files["out_edges"], columns=["step"], filters=[("step", "=", STEPS)]
    )
    return seconds, len(last) / 2


def large_network() -> Rows:
    """Ten steps of one run, with every step's edges written, by a model of 1,000 agents."""
    sizes = {
        "ramification": {"runs": 8, "steps": 10, "branches": 2},
        "evaluation": {"runs": 20, "steps": STEPS},
    }
    rows: Rows = [
        ["agents", "ties at the end", "in the simulator", "µs per agent and step", "peak GB"]
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gdn.fit(Contacts(TRAINING_AGENTS), config=sizes).save(folder / "model")
        for agents in (10_000, 100_000):
            (seconds, ties), gigabytes = isolated(_forecast_contacts, folder, agents)
            simulator, rng = Contacts(agents), stream(1)
            state = simulator.initial(1, rng)
            for _ in range(STEPS):
                state = simulator.step(state, rng)
            true_ties = len(Links.of(state).run) // 2
            rows.append(
                [agents, round(ties), true_ties, 1e6 * seconds / (agents * STEPS), gigabytes]
            )
    return rows


if __name__ == "__main__":
    main(trees, networks, large_network)
