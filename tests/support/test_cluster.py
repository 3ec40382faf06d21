"""A real Dask scheduler with two worker processes on loopback."""

import os
import signal
from unittest.mock import patch

import pytest
from distributed import LocalCluster
from helpers import Normal

import gdn
from benchmarks import study


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    # Dask sets thread limits in this process's environment, which later tests would inherit.
    with (
        patch.dict(os.environ),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as running,
    ):
        yield running.scheduler_address


def test_a_bootstrap_survives_a_killed_worker(cluster, tmp_path):
    table, parent, mark = gdn.forecast(Normal(), steps=1, runs=40), os.getpid(), tmp_path / "killed"

    def summaries(population):
        if os.getpid() != parent and not mark.exists() and population.parameters["mean"][0] == 1.5:
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"value": population["value"][:, 0]}

    config = {"calibration": {"parameters": {"mean": [0, 2]}, "replicates": 30, "runs": 20}}
    remote = gdn.calibrate(Normal(), table, summaries=summaries, config=config, cluster=cluster)
    assert mark.exists() and remote == gdn.calibrate(
        Normal(), table, summaries=summaries, config=config, workers=1
    )


@pytest.mark.parametrize(
    ("words", "out", "result"),
    [
        ("simulate --config predator-prey/psi1 --runs 300 --steps 3", "{}.parquet", ""),
        (
            "scenarios --config firms/falling-effort --scenarios.particles 30 "
            "--scenarios.budget 200 --scenarios.draws 40",
            "{}",
            "scenarios.csv",
        ),
    ],
)
def test_commands_give_the_local_result(words, out, result, cluster, cli, tmp_path):
    assert cli(*words.split(), "--out", out.format("local"))[0] == 0
    assert cli(*words.split(), "--out", out.format("remote"), "--cluster", cluster)[0] == 0
    local, remote = (tmp_path / out.format(name) / result for name in ("local", "remote"))
    assert local.read_bytes() == remote.read_bytes()


def test_the_study_gives_the_local_result_and_resumes(cluster, tmp_path, monkeypatch):
    small = (
        '{"training.updates": 20, "ramification.branches": 4, "evaluation": {"steps": 2, '
        '"runs": 3, "branches": 4}}'
    )
    words = [
        "--settings",
        "predator-prey/psi2",
        "--seeds",
        "1",
        "--ablation_seeds",
        "0",
        "--overrides",
        small,
    ]
    study.main([*words, "--out", str(tmp_path / "local"), "--workers", "1"])
    study.main([*words, "--out", str(tmp_path / "remote"), "--cluster", cluster])
    monkeypatch.setattr(study, "experiment", None)
    study.main([*words, "--out", str(tmp_path / "local"), "--workers", "1"])
    local, remote = (
        (tmp_path / name / "table.md").read_text().rsplit("|", 2)[0] for name in ("local", "remote")
    )
    assert local == remote and "psi2" in local
