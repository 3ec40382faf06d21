"""Run folders, seeds and resuming."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from helpers import TINY

import gdn
from examples.epidemic import epidemic
from gdn.report.page import Page
from gdn.support.files import read_model

pytestmark = pytest.mark.slow

OFF = [*TINY, "--wandb", "off"]
SHORT = {"training.updates": 2, "wandb.mode": "off"}


def same_weights(a, b):
    first, second = read_model(a)[1], read_model(b)[1]
    return all(np.array_equal(first[k], second[k]) for k in first if k.startswith("weights/"))


def test_a_run_folder(cli, refused, tmp_path):
    status, printed, _ = cli("train", *TINY, "--out", "a")
    assert status == 0 and printed.rstrip().endswith("report.html")
    assert "gdn evaluate checks more" in printed
    metrics = json.loads((tmp_path / "a/metrics.json").read_text())
    assert {"emd", "emd_stochastic", "emd_deterministic", "floor"} <= set(metrics["micro"])
    assert (
        min(metrics["macro"]["smape"], metrics["macro"]["floor"], metrics["seconds"]["train"]) > 0
    )
    page = (tmp_path / "a/report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") >= 4
    (log,) = (tmp_path / "a/wandb").glob("offline-run-*/*.wandb")
    keys = (b"loss/validation", b"smape", b"learning_rate", b"Forecasts")
    assert all(key in log.read_bytes() for key in keys)
    assert "--overwrite" in refused("train", *TINY, "--out", "a")
    assert cli("train", "--config", "a/config.yaml", "--wandb", "off", "--out", "b")[0] == 0
    assert cli("train", *OFF, "--seed", "1", "--out", "c")[0] == 0
    assert same_weights("a", "b") and not same_weights("a", "c")
    assert yaml.safe_load((tmp_path / "c/config.yaml").read_text())["seed"] == 1
    assert cli("evaluate", "a", "--out", "d")[0] == 0
    assert json.loads((tmp_path / "d/metrics.json").read_text())["micro"]["protocol"] == "full"


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes_to_the_same_weights(stop, cli, refused, tmp_path):
    words = [*OFF, "--training.updates", "160"]
    process = subprocess.Popen(
        [sys.executable, "-m", "gdn.train", *words, "--out", "a"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not (tmp_path / "a/checkpoint.safetensors").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(stop)
    errors = process.communicate()[1].decode()
    assert stop == signal.SIGKILL or (process.returncode == 130 and "--resume" in errors)
    assert "--resume" in refused("train", *words, "--out", "a")
    assert "another config" in refused("train", *words, "--seed", "5", "--out", "a", "--resume")
    of_paper = [*words, "--config", "paper/psi1"]
    assert "another config" in refused("train", *of_paper, "--out", "a", "--resume")
    assert "Resuming from update" in cli("train", "--out", "a", "--resume")[2]
    cli("train", *words, "--out", "b")
    assert same_weights("a", "b")


def test_a_run_is_finished_though_nobody_reads_its_summary(tmp_path, monkeypatch):
    def reader_has_left(page, folder):
        raise BrokenPipeError

    monkeypatch.setattr(Page, "print_summary", reader_has_left)
    with pytest.raises(BrokenPipeError):
        gdn.fit(gdn.forecast(epidemic, steps=6, runs=2), config=SHORT, out=tmp_path)
    assert "verdict" in json.loads((tmp_path / "metrics.json").read_text())


def test_a_loss_that_is_not_finite_stops_the_run(refused):
    assert "learning_rate" in refused(
        "train", *OFF, "--training.learning_rate", "1e30", "--out", "a"
    )


@pytest.mark.parametrize(
    "words",
    [
        ["--model.graph", "flat"],
        ["--model.head", "deterministic"],
        [
            "--config",
            "paper/psi1",
            "--model.tau_max",
            "2",
            "--model.sampling_steps",
            "2",
            "--training.updates",
            "6",
        ],
    ],
)
def test_the_ablations_and_the_papers_network_train(words, cli):
    small = ["--simulator.agents", "40", "--simulator.alive", "20", "--ramification.steps", "2"]
    assert cli("train", *OFF, *small, *words, "--out", "a")[0] == 0
    losses = gdn.load("a").history.validation
    assert losses[-1] < losses[0]
