"""Clusters' variables, signals, and training in several processes."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from helpers import QUICK, ROOT, Normal

import gdn
from abms import InputError
from gdn.config.sections import TrainingConfig
from gdn.support.files import read_model
from gdn.training.processes import Place, place_in

SMALL = {**QUICK, "ramification": {"runs": 4, "steps": 2, "branches": 4}, "training.updates": 4}
SRUN = {"SLURM_NTASKS": 4, "SLURM_PROCID": 3, "SLURM_LOCALID": 1, "SLURM_NODEID": 1}
TORCHRUN = {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": 4, "RANK": 3, "LOCAL_RANK": 1}
JSRUN = {
    **{"LSB_JOBID": 7, "LSB_DJOB_RANKFILE": "absent"},
    **{"JSM_NAMESPACE_SIZE": 4, "JSM_NAMESPACE_RANK": 3, "JSM_NAMESPACE_LOCAL_RANK": 1},
}
MPIRUN = {"OMPI_COMM_WORLD_SIZE": 4, "OMPI_COMM_WORLD_RANK": 3, "OMPI_COMM_WORLD_LOCAL_RANK": 1}
LAST_OF_FOUR = Place(size=4, rank=3, local_rank=1)


@pytest.fixture
def set_variables(monkeypatch):
    for name in (*SRUN, *TORCHRUN, *JSRUN, *MPIRUN, "NODE_RANK", "MASTER_PORT", "SLURM_JOB_NAME"):
        monkeypatch.delenv(name, raising=False)

    def set_all(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return set_all


def weights(path):
    arrays = read_model(path)[1]
    return np.concatenate([arrays[key].ravel() for key in sorted(arrays) if "weights/" in key])


@pytest.mark.slow
def test_one_device_ignores_the_cluster_and_lightnings_checkpoints(
    set_variables, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("This fails if it is loaded.")
    gdn.fit(Normal(), config=SMALL).save("plain.safetensors")
    set_variables({**SRUN, **TORCHRUN, **JSRUN, **MPIRUN})
    before = dict(os.environ)
    gdn.fit(Normal(), config=SMALL, out="a")
    assert np.array_equal(weights("a"), weights("plain.safetensors"))
    assert dict(os.environ) == before


@pytest.mark.parametrize(
    ("variables", "nodes", "expected"),
    [
        ({}, 1, Place(size=2, workers=1)),
        (SRUN, 2, LAST_OF_FOUR),
        (TORCHRUN, 2, LAST_OF_FOUR),
        (JSRUN, 2, LAST_OF_FOUR),
        (MPIRUN, 2, LAST_OF_FOUR),
        ({"SLURM_NTASKS": 2, "SLURM_PROCID": 1, **TORCHRUN}, 2, LAST_OF_FOUR),
        ({"NODE_RANK": 1, "LOCAL_RANK": 1}, 2, LAST_OF_FOUR),
        ({"NODE_RANK": 1}, 2, Place(size=4, rank=2, workers=1)),
        ({"SLURM_NTASKS": 2, "SLURM_PROCID": 1}, 2, Place(size=4, rank=2, workers=1)),
        ({**SRUN, "SLURM_PROCID": 0, "ENVIRONMENT": "BATCH"}, 1, Place(size=2, workers=1)),
    ],
)
def test_a_process_finds_its_place(variables, nodes, expected, set_variables):
    set_variables(variables)
    assert place_in(TrainingConfig(devices=2, nodes=nodes)) == expected


@pytest.mark.parametrize(
    ("variables", "nodes", "cause"),
    [
        (SRUN, 1, r"started 4 processes \(SLURM_NTASKS\), but training.devices is 2"),
        (TORCHRUN, 3, r"started 4 processes \(WORLD_SIZE\)"),
        ({**TORCHRUN, "LOCAL_RANK": 3}, 2, "3 of its machine"),
        ({**TORCHRUN, "RANK": "last"}, 2, "RANK must be a whole number"),
        ({}, 2, "nothing started the other machines"),
        ({"LOCAL_RANK": 1}, 1, "Set MASTER_ADDR and MASTER_PORT"),
    ],
)
def test_a_request_that_the_launcher_does_not_match(
    variables, nodes, cause, set_variables, tmp_path
):
    set_variables(variables)
    config = {**SMALL, "training.devices": 2, "training.nodes": nodes}
    with pytest.raises(InputError, match=cause):
        gdn.fit(Normal(), config=config, out=tmp_path / "a")
    assert not (tmp_path / "a").exists()


# It has no `__main__` guard. Each process that runs it notes its batches and weights.
SCRIPT = f"""
import hashlib, os, signal
import gdn
from gdn.training.learner import Learner

step = Learner.training_step
def noting_step(self, parcel, number):
    if self.config.updates == 99 and number == 2:
        signal.raise_signal(signal.SIGTERM)
    if self.config.devices == 2:
        arrays = parcel.rng.bit_generator.state, self.weights[0].tolist()
        with open(f"rank{{self.global_rank}}.txt", "a") as file:
            print(*(hashlib.sha1(repr(each).encode()).hexdigest() for each in arrays), file=file)
    return step(self, parcel, number)
Learner.training_step = noting_step

def fit(out=None, **training):
    simulator = {{"name": "predator-prey", "agents": 40, "alive": 20}}
    keys = {{f"training.{{key}}": value for key, value in training.items()}}
    config = {{**{SMALL}, "simulator": simulator, "training.accelerator": "cpu", **keys}}
    return gdn.fit(config=config, out=out)

print("begun", flush=True)
before = dict(os.environ)
fit(devices=2).save("two.safetensors")
fit(devices=1)
fit(devices=2).save("again.safetensors")
print("ended", {{key for key, _ in os.environ.items() ^ before.items()}}, flush=True)
if "RANK" not in os.environ:
    fit("stopped", updates=99)
"""


def run_script(folder, *variables_of_each):
    """Run `SCRIPT` once for each set of variables, at once; returns the statuses and outputs."""
    folder.mkdir()
    (folder / "script.py").write_text(SCRIPT)
    common = {
        **os.environ,
        "PYTHONPATH": str(ROOT),
        "MASTER_ADDR": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0",
    }
    processes = [
        subprocess.Popen(
            [sys.executable, "script.py"],
            cwd=folder,
            env=common | {name: str(value) for name, value in variables.items()},
            stdout=subprocess.PIPE,
            text=True,
        )
        for variables in variables_of_each
    ]
    try:
        outputs = [process.communicate(timeout=300)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [process.returncode for process in processes], outputs


@pytest.mark.slow
def test_a_script_fits_twice_in_two_processes_with_and_without_a_launcher(tmp_path):
    alone, launched = tmp_path / "alone", tmp_path / "launched"
    statuses, (output,) = run_script(alone, {})
    assert statuses == [-signal.SIGTERM] and (alone / "stopped/config.yaml").exists()
    assert output.count("begun") == 1 and "ended set()" in output

    with socket.create_server(("127.0.0.1", 0)) as free:
        common = {"WORLD_SIZE": 2, "MASTER_PORT": free.getsockname()[1]}
    ranks = [{**common, "RANK": rank, "LOCAL_RANK": rank} for rank in (0, 1)]
    statuses, (first, second) = run_script(launched, *ranks)
    assert statuses == [0, 0] and "ended set()" in first and second == "begun\n"
    notes = [np.loadtxt(launched / f"rank{rank}.txt", dtype=str) for rank in (0, 1)]
    assert len(notes[0]) == len(notes[1]) == 8
    assert not set(notes[0][:, 0]) & set(notes[1][:, 0]), "each draws its own batches"
    assert list(notes[0][:, 1]) == list(notes[1][:, 1]), "all have the same weights"

    models = [weights(path) for path in tmp_path.glob("*/*.safetensors")]
    assert len(models) == 4 and all(np.array_equal(model, models[0]) for model in models)
