"""The released `cluster=` and `--cluster`, on a Dask cluster inside this process."""

import os
import shutil
from unittest.mock import patch

import pandas as pd
import pytest
import yaml
from distributed import LocalCluster
from released.interface_models import STORED, Walkers

import gdn

pytestmark = pytest.mark.slow

CONFIG = {
    "simulator": {"name": "released.interface_models:Walkers"},
    "calibration": {"parameters": {"pace": [0, 2]}, "runs": 2, "resolution": 16, "replicates": 2},
    "diagnosis": {"data_sets": 2, "groups": 3, "steps": [2, 3], "repeats": 2},
    "assimilation": {"particles": 40},
    "sensitivity": {"parameters": {"pace": [0, 2]}, "steps": 1, "samples": 32},
    "scenarios": {
        "parameters": {"pace": [0, 2]},
        "loss": "stay-home",
        "steps": 2,
        "particles": 10,
        "budget": 40,
        "draws": 10,
    },
}
TOTALS = pd.DataFrame({"step": [1, 2], "distance": [1.0, 2.1]})


@pytest.fixture(scope="module")
def running_cluster():
    # Dask changes the environment. Without `protocol`, it looks for this machine's outer address.
    with (
        patch.dict(os.environ),
        LocalCluster(
            processes=False,
            host="127.0.0.1",
            dashboard_address=None,
            protocol="tcp://",
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            n_workers=1,
            threads_per_worker=1,
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def address(running_cluster):
    """The scheduler's address. A test that takes it fails unless the cluster ran some task."""
    worker = running_cluster.workers[0]
    tasks_before = worker.state.executed_count
    yield running_cluster.scheduler_address
    assert worker.state.executed_count > tasks_before


@pytest.fixture
def observed():
    return gdn.forecast(Walkers(), steps=2, runs=4)


def test_forecast_gives_the_local_result(address, observed):
    assert gdn.forecast(Walkers(), steps=2, runs=4, cluster=address).equals(observed)


def test_calibrate_gives_the_local_result(address, observed):
    local = gdn.calibrate(None, observed, config=CONFIG, workers=1)
    assert gdn.calibrate(None, observed, config=CONFIG, cluster=address) == local


def test_diagnose_gives_the_local_result(address):
    assert gdn.diagnose(config=CONFIG, cluster=address) == gdn.diagnose(config=CONFIG, workers=1)


def test_find_scenarios_gives_the_local_result(address):
    local = gdn.find_scenarios(config=CONFIG, workers=1)
    assert gdn.find_scenarios(config=CONFIG, cluster=address).summary == local.summary


def test_sensitivity_gives_the_local_result(address):
    local = gdn.sensitivity(config=CONFIG, workers=1)
    assert gdn.sensitivity(config=CONFIG, cluster=address).equals(local)


def test_assimilate_gives_the_local_result(address):
    local = gdn.assimilate(TOTALS, model=Walkers(), config=CONFIG, workers=1)
    assert gdn.assimilate(TOTALS, model=Walkers(), config=CONFIG, cluster=address).equals(local)


@pytest.mark.parametrize(
    ("command", "result"),
    [
        ("simulate --config job.yaml --steps 2 --out out.csv", "out.csv"),
        ("forecast model.safetensors --steps 2 --out out.csv", "out.csv"),
        ("calibrate --config job.yaml --data observed.csv --out out", "out/estimate.json"),
        ("diagnose --config job.yaml --out out", "out/diagnosis.json"),
        ("scenarios --config job.yaml --out out", "out/scenarios.csv"),
        ("sensitivity --config job.yaml --out out", "out/indices.csv"),
        ("assimilate --config job.yaml --data totals.csv --out out", "out/estimate.csv"),
    ],
)
def test_a_command_runs_on_the_cluster(command, result, address, observed, cli, tmp_path):
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(CONFIG))
    observed.to_csv(tmp_path / "observed.csv", index=False)
    TOTALS.to_csv(tmp_path / "totals.csv", index=False)
    shutil.copy(STORED / "drifters-diffusion.safetensors", tmp_path / "model.safetensors")

    status, _, errors = cli(*command.split(), "--cluster", address)
    assert status == 0, errors
    assert (tmp_path / result).stat().st_size > 0
