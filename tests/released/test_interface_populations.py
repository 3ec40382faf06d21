"""Newcomers, changing edges, cells and plans, through the released calls and commands."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
import yaml
from released.interface_models import TINY_TRAINING, flock

import abms
import gdn

FLOCK = "released.interface_models:flock"
TABLE_TRAINING = TINY_TRAINING | {
    "ramification": {},
    "model": {"head": "direct", "width": 8},
    "training.refit": False,
    "table": {"given": ["rain"], "size": [4], "wrap": True, "position": ["x"], "parent": "parent"},
}


@pytest.fixture
def run(cli):
    """Run a command line that must succeed."""

    def succeed(line):
        status, _, errors = cli(*shlex.split(line))
        assert status == 0, errors

    return succeed


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """A folder with the agents, edges and cells of five runs of the flock."""
    folder = tmp_path_factory.mktemp("flock")
    gdn.forecast(
        flock(),
        steps=3,
        runs=5,
        out=folder / "agents.csv",
        out_edges=folder / "edges.csv",
        out_cells=folder / "cells.csv",
    )
    return folder


@pytest.fixture(scope="module")
def beside_agents(tables):
    return f"--edges '{tables}/edges.csv' --cells '{tables}/cells.csv'"


def test_a_forecast_writes_parents_edges_and_cells(tables):
    agents = pd.read_csv(tables / "agents.csv").query("run == 0 and step == 2")
    assert agents["agent"].tolist() == [0, 1, 2, 3]
    assert agents["parent"].fillna(-1).tolist() == [-1, -1, 0, 0]

    edges = pd.read_csv(tables / "edges.csv")
    assert list(edges) == ["run", "step", "source", "target"]
    assert edges.query("run == 0 and step == 2").values.tolist() == [[0, 2, 0, 3], [0, 2, 3, 0]]

    cells = pd.read_csv(tables / "cells.csv")
    assert list(cells) == ["run", "step", "x", "grass"]
    assert cells.groupby("step")["grass"].mean().tolist() == pytest.approx([0, 1, 2, 3], abs=0.1)


def test_directed_edges_run_one_way(rng):
    model = flock(directed=True)
    edges = model.graph.edges(model.schema, model.initial(1, rng))
    assert (edges.source.tolist(), edges.target.tolist()) == ([0], [1])


def test_simulate_writes_what_the_python_call_does(run, tables):
    run(
        f"simulate --simulator {FLOCK} --steps 3 --runs 5 --out agents.csv --out-edges edges.csv "
        "--out-cells cells.csv --summary bands.csv"
    )
    for name in ("agents.csv", "edges.csv", "cells.csv"):
        assert Path(name).read_text() == (tables / name).read_text()
    assert pd.read_csv("bands.csv").query("statistic == 'agents'")["mean"].tolist() == [2, 3, 4, 5]


def test_max_agents_stops_a_run_and_keeps_its_rows(cli):
    with pytest.raises(abms.InputError) as stopped:
        gdn.forecast(flock(), steps=9, runs=1, max_agents=4)
    assert 2 <= stopped.value.rows["step"].max() <= 3

    status, _, _ = cli("simulate", "--simulator", FLOCK, "--max-agents", 4, "--out", "flock.csv")
    assert status == 2 and 2 <= pd.read_csv("flock.csv")["step"].max() <= 3


@pytest.mark.slow
def test_calibrate_reads_the_cells(run):
    gdn.forecast(flock(), steps=1, runs=1, out="a.csv", out_edges="e.csv", out_cells="c.csv")
    run(
        f"calibrate --simulator {FLOCK} --data a.csv --edges e.csv --cells c.csv --method moments "
        "--calibration.parameters.growth [0,2] --calibration.summaries 'mean cell grass' "
        "--calibration.runs 1 --calibration.resolution 4 --calibration.replicates 0 "
        "--workers 1 --out fit"
    )
    assert (
        json.loads(Path("fit/estimate.json").read_text())["parameters"]["growth"]["estimate"] == 1
    )


@pytest.mark.slow
def test_a_surrogate_learns_newcomers_edges_and_cells_and_follows_a_plan(
    run, cli, tables, beside_agents
):
    agents = f"'{tables}/agents.csv'"
    Path("tiny.yaml").write_text(yaml.safe_dump(TABLE_TRAINING))
    run(f"train --config tiny.yaml --data {agents} {beside_agents} --forecast 1 --out run")
    assert pd.read_csv("run/forecast.csv").query("step == 4")["agent"].max() > 4
    assert set(pd.read_csv("run/forecast-edges.csv")["step"]) == {3, 4}
    assert set(pd.read_csv("run/forecast-cells.csv")["step"]) == {3, 4}

    files = {name: tables / f"{name}.csv" for name in ("edges", "cells")}
    scored = gdn.evaluate(gdn.load("run"), tables / "agents.csv", **files)["heldout"]
    assert {"gold", "(children)", "(ties)"} <= set(scored)

    status, _, errors = cli(
        *shlex.split(f"evaluate run --data {agents} --cells none.csv --out out")
    )
    assert status == 2 and "none.csv" in errors

    pd.DataFrame({"step": [4], "rain": [0.25]}).to_csv("plan.csv", index=False)
    forecast = f"forecast run --from {agents} {beside_agents} --steps 2 --runs 1"
    run(
        f"{forecast} --plan plan.csv --out agents.csv --out-edges edges.csv --out-cells cells.csv "
        "--summary bands.csv"
    )
    assert set(pd.read_csv("agents.csv").query("step > 3")["rain"]) == {0.25}
    for name in ("edges.csv", "cells.csv", "bands.csv"):
        assert set(pd.read_csv(name)["step"]) == {3, 4, 5}

    status, _, errors = cli(*shlex.split(f"{forecast} --max-agents 5 --out few.csv"))
    assert status == 2 and "--max-agents" in errors


@pytest.mark.slow
def test_entering_false_adds_no_newcomers(tables):
    config = TABLE_TRAINING | {"table.entering": False}
    surrogate = gdn.fit(tables / "agents.csv", cells=tables / "cells.csv", config=config)
    assert [field.name for field in surrogate.schema.cells] == ["grass"]
    assert gdn.forecast(surrogate, steps=2, runs=1)["agent"].max() == 4
