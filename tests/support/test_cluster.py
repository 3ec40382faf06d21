"""A real Dask scheduler with two worker processes on loopback."""

import json
import os
import signal
from unittest.mock import patch

import pytest
from distributed import LocalCluster
from helpers import Normal

import gdn
from benchmarks import study

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    """The address of a running scheduler."""
    # Dask sets thread limits in this process's environment, which later tests would inherit.
    with (
        patch.dict(os.environ),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as local_cluster,
    ):
        yield local_cluster.scheduler_address


def test_a_bootstrap_survives_a_killed_worker(cluster, tmp_path):
    table = gdn.forecast(Normal(), steps=1, runs=40)
    test_process = os.getpid()
    killed_marker = tmp_path / "killed"

    def summaries(population):
        """The first worker to try a mean of 1.5 kills itself."""
        in_worker = os.getpid() != test_process
        if in_worker and not killed_marker.exists() and population.parameters["mean"][0] == 1.5:
            killed_marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"value": population["value"][:, 0]}

    config = {"calibration": {"parameters": {"mean": [0, 2]}, "replicates": 30, "runs": 20}}
    remote = gdn.calibrate(Normal(), table, summaries=summaries, config=config, cluster=cluster)
    assert killed_marker.exists()
    local = gdn.calibrate(Normal(), table, summaries=summaries, config=config, workers=1)
    assert remote == local


def test_simulate_gives_the_local_result(cluster, cli, tmp_path):
    command = "simulate --config predator-prey/psi1 --runs 300 --steps 3".split()
    local_status, _, _ = cli(*command, "--out", "local.parquet")
    remote_status, _, _ = cli(*command, "--out", "remote.parquet", "--cluster", cluster)
    assert local_status == remote_status == 0
    assert (tmp_path / "local.parquet").read_bytes() == (tmp_path / "remote.parquet").read_bytes()


def test_scenarios_gives_the_local_result(cluster, cli, tmp_path):
    command = (
        "scenarios --config firms/falling-effort --scenarios.particles 30 "
        "--scenarios.budget 200 --scenarios.draws 40"
    ).split()
    local_status, _, _ = cli(*command, "--out", "local")
    remote_status, _, _ = cli(*command, "--out", "remote", "--cluster", cluster)
    assert local_status == remote_status == 0
    local = (tmp_path / "local/scenarios.csv").read_bytes()
    remote = (tmp_path / "remote/scenarios.csv").read_bytes()
    assert local == remote


def test_the_study_gives_the_local_result_and_resumes(cluster, tmp_path, monkeypatch):
    overrides = {
        "simulator": {"agents": 200, "alive": 60},
        "training.updates": 20,
        "ramification.branches": 4,
        "evaluation": {"steps": 2, "runs": 3, "branches": 4},
    }
    arguments = "--settings predator-prey/psi2 --seeds 1 --ablation_seeds 0".split()
    arguments += ["--overrides", json.dumps(overrides)]
    local = tmp_path / "local"
    remote = tmp_path / "remote"
    study.main([*arguments, "--out", str(local), "--workers", "1"])
    study.main([*arguments, "--out", str(remote), "--cluster", cluster])

    # A finished study must resume without running any experiment.
    monkeypatch.setattr(study, "experiment", None)
    study.main([*arguments, "--out", str(local), "--workers", "1"])

    assert table_without_time(local) == table_without_time(remote)
    assert "psi2" in table_without_time(local)


def table_without_time(folder):
    """A study's table up to its last cell, which holds the time that it took."""
    return (folder / "table.md").read_text().rsplit("|", 2)[0]
