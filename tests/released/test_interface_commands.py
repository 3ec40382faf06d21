"""Each released command does its job, and its flags have their effect.

`test_interface_flags.py` has the flags that stand for a config key, `test_interface_tables.py`
has `gdn inspect`, and `test_interface_cluster.py` has `--cluster`.
"""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from released import interface_models
from released.interface_models import (
    AGENTS,
    STORED,
    TINY_TRAINING,
    WALKER_TRAINING,
    Walkers,
    WalkersInLine,
    line_edges,
    mean_move,
)

import gdn

MODULE = "released.interface_models"
TRUE_PACE = 1.3
JOBS = {
    "calibration": {"runs": 2, "resolution": 8, "replicates": 2},
    "diagnosis": {"data_sets": 2, "groups": 3, "steps": [2, 2], "repeats": 2},
    "scenarios": {"steps": 2, "particles": 10, "budget": 100, "draws": 10},
}


@pytest.fixture
def run(cli):
    """Run a command line that must succeed."""

    def succeed(line):
        status, _, errors = cli(*shlex.split(line))
        assert status == 0, errors

    return succeed


@pytest.fixture
def run_over(cli, run):
    """Run a command line whose `result` exists already, which takes `--overwrite`."""

    def overwrite(result, line):
        Path(result).parent.mkdir(exist_ok=True)
        Path(result).write_text("earlier")
        status, _, _ = cli(*shlex.split(line))
        assert status == 2 and Path(result).read_text() == "earlier"
        run(f"{line} --overwrite")

    return overwrite


@pytest.fixture(autouse=True)
def input_files(cli):
    """The tables and configs that the command lines name, in the folder where they run."""
    observed = gdn.forecast(Walkers(), steps=3, runs=5, parameters={"pace": TRUE_PACE})
    observed.drop(columns="pace").to_csv("observed.csv", index=False)
    line_edges().to_csv("edges.csv", index=False)
    Path("tiny.yaml").write_text(yaml.safe_dump(TINY_TRAINING))
    Path("jobs.yaml").write_text(yaml.safe_dump(JOBS))


@pytest.fixture(scope="module")
def line_model(tmp_path_factory):
    """The file of a surrogate that takes the pace, and needs its graph function given again."""
    path = tmp_path_factory.mktemp("line") / "model.safetensors"
    gdn.fit(WalkersInLine(), config=WALKER_TRAINING).save(path)
    return path.as_posix()


@pytest.fixture(scope="module")
def table_model(tmp_path_factory):
    """The file of a surrogate that takes the pace, learned from a table and its edges."""
    runs = []
    for number in range(21):
        walk = gdn.forecast(
            Walkers(), steps=3, runs=1, parameters={"pace": number / 10}, seed=number
        )
        runs.append(walk.assign(run=number))
    config = {**WALKER_TRAINING, "ramification": {}}
    path = tmp_path_factory.mktemp("table") / "model.safetensors"
    gdn.fit(pd.concat(runs), edges=line_edges(), config=config).save(path)
    return path.as_posix()


def read_json(path):
    return json.loads(Path(path).read_text())


def files_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_simulate_makes_one_run_of_25_steps_by_default(run):
    run("simulate --config dilemma/default --simulator.players 6 --out games.csv")
    games = pd.read_csv("games.csv")
    assert list(games) == ["run", "step", "agent", "cooperate"]
    assert len(games) == 26 * 6


def test_simulate_runs_your_simulator_as_the_python_call_does(run_over):
    run_over(
        "walk.parquet",
        f"simulate --simulator {MODULE}:Walkers --simulator.agents 3 --steps 2 --runs 4 "
        "--set pace=5 --set noise=0.5 --seed 9 --out walk.parquet",
    )
    parameters = {"pace": 5, "noise": 0.5}
    expected = gdn.forecast(Walkers(agents=3), steps=2, runs=4, parameters=parameters, seed=9)
    pd.testing.assert_frame_equal(pd.read_parquet("walk.parquet"), expected)


def test_a_simulator_may_be_named_by_its_file(run, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)  # So that the import path is put back afterwards.
    shutil.copy(interface_models.__file__, "my_walkers.py")
    run("simulate --simulator my_walkers.py:WALKERS --out walk.csv")
    assert mean_move(pd.read_csv("walk.csv")) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_train_learns_a_simulator_logs_offline_and_resumes(run, run_over):
    run_over(
        "run/metrics.json",
        f"train --config tiny.yaml --simulator {MODULE}:Walkers --seed 3 --wandb offline "
        "--wandb.project mine --out run",
    )
    assert files_in("run") >= {
        "config.yaml",
        "model.safetensors",
        "metrics.json",
        "report.html",
        "checkpoint.safetensors",
        "wandb",
    }
    assert set(read_json("run/metrics.json")) >= {"format", "macro", "micro", "seconds"}
    assert yaml.safe_load(Path("run/config.yaml").read_text())["seed"] == 3

    macro = gdn.load("run").metrics["macro"]
    Path("run/metrics.json").unlink()  # As if the run was killed during its evaluation.
    run("train --out run --resume --wandb off")
    assert read_json("run/metrics.json")["macro"] == macro


@pytest.mark.slow
def test_train_learns_a_table_into_a_folder_named_after_it_and_forecasts(run):
    run("train --config tiny.yaml --data observed.csv --edges edges.csv --wandb off --forecast 2")
    assert "distance" in read_json("runs/observed/metrics.json")["heldout"]
    assert "wandb" not in files_in("runs/observed")

    forecast = pd.read_csv("runs/observed/forecast.csv")
    assert set(forecast["step"]) == {3, 4, 5} and forecast["replicate"].nunique() == 10
    # Only a model that learned from an edge list takes one.
    run("forecast runs/observed --from observed.csv --edges edges.csv --steps 1 --out ahead.csv")


@pytest.mark.slow
def test_evaluate_compares_with_your_simulator(run_over, line_model):
    run_over(
        "checked/metrics.json",
        f"evaluate '{line_model}' --graph {MODULE}:LINE --simulator {MODULE}:WalkersInLine "
        "--evaluation.runs 7 --out checked",
    )
    metrics = read_json("checked/metrics.json")
    assert metrics["macro"]["runs"] == 7 and metrics["micro"]["protocol"] == "full"
    assert "report.html" in files_in("checked")


@pytest.mark.slow
def test_evaluate_scores_a_table(run, table_model):
    pd.read_csv("observed.csv").assign(pace=TRUE_PACE).to_csv("paced.csv", index=False)
    run(f"evaluate '{table_model}' --data paced.csv --edges edges.csv --out checked")
    scores = read_json("checked/metrics.json")["heldout"]["distance"]
    assert scores["surrogate"] < scores["persistence"]


def test_forecast_makes_10_runs_of_25_steps_by_default(run):
    shutil.copy(STORED / "traders-direct.safetensors", "traders.safetensors")
    run("forecast traders.safetensors --out ahead.csv")
    ahead = pd.read_csv("ahead.csv")
    assert (ahead["run"].nunique(), ahead["step"].nunique()) == (10, 26)
    assert set(ahead["mood"]) == {"calm", "keen"}
    totals = (ahead["cash"] + ahead["goods"]).groupby([ahead["run"], ahead["agent"]])
    assert (totals.nunique() == 1).all()  # The schema keeps this total within each agent.


@pytest.mark.slow
@pytest.mark.parametrize("graph", ["LINE", "WalkersInLine"])
def test_forecast_takes_a_graph_or_a_simulator_that_has_it(graph, run_over, line_model):
    run_over(
        "ahead.csv",
        f"forecast '{line_model}' --graph {MODULE}:{graph} --set pace=0.5 --steps 2 --runs 7 "
        "--seed 4 --out ahead.csv",
    )
    model = gdn.load(line_model, graph=WalkersInLine.graph)
    expected = gdn.forecast(model, steps=2, runs=7, parameters={"pace": 0.5}, seed=4)
    assert pd.read_csv("ahead.csv")["distance"].tolist() == pytest.approx(expected["distance"])


@pytest.mark.slow
def test_forecast_starts_from_a_table_and_its_edges(run, table_model):
    run(
        f"forecast '{table_model}' --from observed.csv --edges edges.csv --set pace=0.5 "
        "--steps 2 --runs 4 --out ahead.csv"
    )
    ahead = pd.read_csv("ahead.csv")
    assert set(ahead["step"]) == {3, 4, 5} and len(ahead) == 5 * 4 * 3 * AGENTS
    assert mean_move(ahead) == pytest.approx(0.5, abs=0.4)


@pytest.mark.slow
def test_a_table_may_be_several_files_and_the_model_may_follow_them(run, table_model):
    observed = pd.read_csv("observed.csv").assign(pace=TRUE_PACE)
    observed.query("run < 2").to_csv("first.csv", index=False)
    observed.query("run >= 2").to_csv("rest.csv", index=False)
    run(
        "forecast --edges edges.csv --steps 1 --out ahead.csv "
        f"--from first.csv rest.csv '{table_model}'"
    )
    assert pd.read_csv("ahead.csv")["run"].nunique() == 5


def test_forecast_takes_the_size_of_another_world(run):
    shutil.copy(STORED / "schelling-xi2.safetensors", "schelling.safetensors")
    run(
        "simulate --config schelling/xi2 --simulator.size 70 --simulator.agents 100 --steps 0 "
        "--out wide.csv"
    )
    run("forecast schelling.safetensors --from wide.csv --size 70 70 --steps 1 --out ahead.csv")
    assert 51 < pd.read_csv("ahead.csv").query("step == 1")["x"].max() < 70


@pytest.mark.slow
def test_calibrate_matches_moments_through_a_surrogate(run_over, line_model):
    run_over(
        "fit/estimate.json",
        f"calibrate --config jobs.yaml --model '{line_model}' --graph {MODULE}:LINE "
        "--data observed.csv --workers 1 --out fit",
    )
    pace = read_json("fit/estimate.json")["parameters"]["pace"]
    assert pace["estimate"] == pytest.approx(TRUE_PACE, abs=0.35)
    assert pace["search_range"] == pytest.approx([0, 2], abs=0.2)  # The surrogate's box.
    assert "report.html" in files_in("fit")


@pytest.mark.slow
def test_calibrate_maximises_the_likelihood_of_a_table_with_edges(run, table_model):
    run(
        f"calibrate --model '{table_model}' --method likelihood --data observed.csv "
        "--edges edges.csv --workers 1 --out fit"
    )
    pace = read_json("fit/estimate.json")["parameters"]["pace"]
    assert pace["estimate"] == pytest.approx(TRUE_PACE, abs=0.35)
    assert pace["low"] < pace["estimate"] < pace["high"]

    in_python = gdn.calibrate(
        gdn.load(table_model),
        "observed.csv",
        edges="edges.csv",
        config={"calibration.method": "likelihood"},
        workers=1,
    )
    assert in_python["parameters"]["pace"] == pace


@pytest.mark.slow
def test_diagnose_checks_a_surrogate_that_stands_in_for_its_simulator(run_over, line_model):
    run_over(
        "checks/diagnosis.json",
        f"diagnose --config jobs.yaml --simulator {MODULE}:Walkers --model '{line_model}' "
        f"--graph {MODULE}:LINE --workers 1 --out checks",
    )
    pace = read_json("checks/diagnosis.json")["parameters"]["pace"]
    assert pace["truth"] == 1 and pace["accuracy"]["rmse"] < 0.35
    assert "report.html" in files_in("checks")


@pytest.mark.slow
def test_scenarios_searches_through_a_surrogate_for_your_loss(run_over, line_model):
    run_over(
        "far/scenarios.csv",
        f"scenarios --config jobs.yaml --model '{line_model}' --graph {MODULE}:LINE --method smc "
        f"--simulator {MODULE}:Walkers --scenarios.loss {MODULE}:walk_far --workers 1 --out far",
    )
    assert pd.read_csv("far/scenarios.csv")["pace"].median() > 1
    assert files_in("far") >= {"scenarios.json", "distribution.safetensors", "report.html"}


@pytest.mark.slow
def test_assimilate_reads_a_simulated_city(run, run_over):
    city = "--simulator.neighbourhoods 2 --simulator.homes 100 --simulator.buyers 50"
    run(f"simulate --config housing/auction {city} --steps 3 --out city.csv")
    run_over(
        "city/estimate.csv",
        f"assimilate {city} --data city.csv --method em --assimilation.steps 2 --out city",
    )
    estimate = pd.read_csv("city/estimate.csv")
    residents = estimate[["residents_0", "residents_1", "residents_2"]].sum(axis=1)
    assert residents.tolist() == pytest.approx([100] * 4)
    assert read_json("city/metrics.json")["method"] == "em"
    assert files_in("city") >= {"forecast.csv", "report.html"}
