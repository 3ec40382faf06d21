"""No command replaces or deletes a file without `--overwrite`, nor an earlier model in vain."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import gdn
from gdn.support.workers import Journal
from gdn.training.checkpoint import Checkpoint

CONFIG = """\
# Notes that only this file has.
model: {head: direct, width: 8}
training: {updates: 2, batch: 16}
evaluation: {steps: 2, runs: 2, branches: 2}
wandb: {mode: 'off'}
"""
TRAIN = ["train", "--data", "table.csv", "--config", "mine.yaml", "--out", "d"]
DIVERGING = ["--training.learning_rate", "1e30"]
COMMANDS = {
    "train": [*TRAIN, "--forecast", "1"],
    "resume": [*TRAIN, "--resume"],
    "scenarios": ["scenarios", "--config", "schelling/xi1", "--out", "d"],
    "assimilate": ["assimilate", "--data", "table.csv", "--out", "d"],
}


@pytest.fixture(autouse=True)
def files(cli, rng, monkeypatch):
    """A table, a config and an empty folder `d`. Reports have no figures, which are slow."""
    step, agent = np.divmod(np.arange(60), 6)
    table = pd.DataFrame({"step": step, "agent": agent, "cash": rng.normal(size=60)})
    table.to_csv("table.csv", index=False)
    Path("mine.yaml").write_text(CONFIG)
    Path("d").mkdir()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)


def contents():
    return {path.name: path.read_bytes() for path in Path("d").iterdir()}


def saved_seed():
    return yaml.safe_load(Path("d/config.yaml").read_text())["seed"]


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("train", "config.yaml"),
        ("train", "report.html"),
        ("train", "forecast.csv"),
        ("resume", "model.safetensors"),
        ("resume", "report.html"),
        ("resume", "config.yaml"),
        ("scenarios", "scenarios.json"),
        ("scenarios", "distribution.safetensors"),
        ("assimilate", "forecast.csv"),
        ("assimilate", "metrics.json"),
    ],
)
def test_a_file_in_the_way_is_refused(command, name, refused):
    Path("d", name).write_text("mine")
    assert "--overwrite" in refused(*COMMANDS[command])
    assert contents() == {name: b"mine"}


@pytest.mark.parametrize(
    "line",
    [
        "train --data d/forecast.csv --config mine.yaml --out d --forecast 1 --overwrite",
        "assimilate --data d/../d/forecast.csv --out d --overwrite",
        "forecast model --from d/forecast.csv --out d/forecast.csv",
        "forecast model --plan d/forecast.csv --out d/forecast.csv",
    ],
)
def test_an_input_is_not_replaced(line, refused):
    Path("table.csv").rename("d/forecast.csv")
    before = contents()
    assert "is an input" in refused(*line.split())
    assert contents() == before


def test_a_config_in_the_folder_that_is_overridden_is_refused(refused):
    Path("d/config.yaml").write_text(CONFIG)
    assert "differs" in refused(*TRAIN, "--config", "d/config.yaml", "--seed", "1")
    assert contents() == {"config.yaml": CONFIG.encode()}


@pytest.mark.slow
def test_a_run_leaves_the_users_config_and_forecast_alone(cli):
    Path("d/config.yaml").write_text(CONFIG)
    Path("d/forecast.csv").write_text("mine")
    before = contents()
    assert cli(*TRAIN, "--config", "d/config.yaml", "--wandb.project", "other")[0] == 0
    assert contents().items() > before.items() and "metrics.json" in contents()


@pytest.mark.slow
def test_a_run_without_a_checkpoint_starts_again_unless_its_config_was_edited(cli, refused):
    assert "learning_rate" in refused(*TRAIN, *DIVERGING)
    written = Path("d/config.yaml").read_text()
    Path("d/config.yaml").write_text(written + "# A note.\n")
    assert "differs" in refused(*TRAIN, "--seed", "1")
    Path("d/config.yaml").write_text(written)
    assert cli(*TRAIN, "--seed", "1")[0] == 0
    assert saved_seed() == 1


@pytest.mark.slow
def test_an_earlier_run_stays_until_the_new_model_is_saved(cli, refused, monkeypatch):
    assert cli(*TRAIN, "--forecast", "1")[0] == 0
    earlier = contents()
    del earlier["checkpoint.safetensors"]
    assert "learning_rate" in refused(*TRAIN, *DIVERGING, "--overwrite")
    assert contents().items() >= earlier.items()
    assert "finished run" in refused(*TRAIN, "--resume")

    write = Checkpoint.write

    def write_and_stop(self, progress):
        write(self, progress)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "write", write_and_stop)
        assert cli(*TRAIN, "--seed", "1", "--overwrite")[0] == 130
    assert contents().items() >= earlier.items()

    status, _, errors = cli("train", "--data", "table.csv", "--out", "d", "--resume")
    assert status == 0 and "Resuming from update 1" in errors
    assert saved_seed() == gdn.load("d").config.seed == 1
    assert not {"forecast.csv", ".pending.yaml"} & set(contents())


def test_the_journal_of_another_job_is_kept():
    path = Path("d/progress.jsonl")
    Journal(path, "first").record("task", 1)
    Journal(path, "second").record("task", 2)
    assert Journal(path, "first").done == {"task": 1}
    path.unlink()
    assert Journal(path, "second").done == {"task": 2}
