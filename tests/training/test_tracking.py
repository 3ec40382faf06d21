"""Weights & Biases, offline or with its client mocked."""

import os
import struct
from unittest.mock import MagicMock

import pytest
import wandb
from helpers import QUICK, TINY, Normal
from wandb.proto.wandb_internal_pb2 import Record

import gdn
from gdn.config.sections import WandbConfig
from gdn.training.checkpoint import Checkpoint
from gdn.training.tracking import Tracker

SMALL = {
    **QUICK,
    "ramification": {"runs": 4, "steps": 2, "branches": 4},
    "training.updates": 4,
    "wandb.mode": "offline",
}
VARIABLES = {
    "WANDB_MODE": "online",
    "WANDB_PROJECT": "theirs",
    "WANDB_NAME": "named",
    "WANDB_DIR": "logs",
    "WANDB_RUN_ID": "given",
}


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in list(os.environ):
        if name.startswith("WANDB_"):
            monkeypatch.delenv(name)


@pytest.fixture
def init(monkeypatch):
    """Stands in for `wandb.init`."""
    mock = MagicMock()
    mock.return_value.id, mock.return_value.step = "abc", 0
    monkeypatch.setattr(wandb, "init", mock)
    return mock


def records(log, kind):
    """The records of one kind in the first block of an offline log, which has LevelDB's format."""
    block, at, found = log.read_bytes()[:32768], 7, []
    while at + 7 <= len(block):
        _, size, part = struct.unpack_from("<IHB", block, at)
        if part == 1:  # A whole record.
            found.append(Record.FromString(block[at + 7 : at + 7 + size]))
        at += 7 + size
    return [getattr(record, kind) for record in found if record.HasField(kind)]


@pytest.mark.slow
def test_the_users_run_stays_open_and_gets_only_their_rows(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_RUN_ID", "mine")
    bare = wandb.Settings(
        disable_git=True, x_disable_stats=True, x_disable_meta=True, x_save_requirements=False
    )
    try:
        mine = wandb.init(mode="offline", dir=tmp_path, settings=bare)
        tracker = Tracker(WandbConfig(), tmp_path / "a", {})
        tracker.log({"update": 5, "loss/training": 1.0})
        tracker.close()
        assert wandb.run is mine
        wandb.log({"score": 1})
    finally:
        wandb.finish()
        wandb.teardown()
    for folder, expected in ((tmp_path, "score"), (tmp_path / "a", "loss/training")):
        (log,) = folder.glob("wandb/offline-run-*/*.wandb")
        (row,) = records(log, "history")
        assert expected in {item.key or item.nested_key[0] for item in row.item}


@pytest.mark.slow
def test_a_resumed_run_goes_on_in_the_same_plot_and_leaves_no_variable(tmp_path, monkeypatch):
    write = Checkpoint.write

    def write_and_stop(self, progress):
        write(self, progress)
        if progress.done == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "write", write_and_stop)
    with pytest.raises(KeyboardInterrupt):
        gdn.fit(Normal(), config=SMALL, out=tmp_path)
    gdn.fit(Normal(), config=SMALL, out=tmp_path, resume=True)
    assert not [name for name in os.environ if name.startswith("WANDB_")]

    logs = sorted(tmp_path.glob("wandb/offline-run-*/*.wandb"))
    assert len({records(log, "run")[0].run_id for log in logs}) == 1
    steps = [[row.step.num for row in records(log, "history")][:2] for log in logs]
    assert sorted(steps) == [[1, 2], [3, 4]]
    for log in logs:
        axes = {metric.glob_name: metric.step_metric for metric in records(log, "metric")}
        assert axes["loss/*"] == "update"


def test_only_a_resumed_run_takes_the_earlier_id(init, tmp_path):
    online = WandbConfig(mode="online")
    Tracker(online, tmp_path, {})
    resumed = Tracker(online, tmp_path, {}, resumes=True)
    assert init.call_count == 1  # Its checkpoint could still be refused.
    resumed.log({"update": 1})
    assert init.call_args.kwargs["id"] == "abc" and init.call_args.kwargs["resume"] == "allow"
    Tracker(online, tmp_path, {})
    assert init.call_args.kwargs["id"] != "abc" and init.call_args.kwargs["resume"] is None


def test_variables_hold_unless_the_config_departs_from_its_default(init, tmp_path, monkeypatch):
    for name, value in {**VARIABLES, "WANDB_CONSOLE": "wrap"}.items():
        monkeypatch.setenv(name, value)
    Tracker(WandbConfig(), tmp_path, {})
    asked = init.call_args.kwargs
    assert [asked[key] for key in ("mode", "project", "name", "dir", "id")] == [*VARIABLES.values()]
    assert "console" not in asked["settings"].model_fields_set

    monkeypatch.setenv("WANDB_MODE", "disabled")
    Tracker(WandbConfig(mode="online", project="ours"), tmp_path, {})
    assert init.call_args.kwargs["mode"] == "online" and init.call_args.kwargs["project"] == "ours"


@pytest.mark.parametrize(("mode", "variable"), [("off", "online"), ("offline", "disabled")])
def test_either_can_turn_it_off(mode, variable, init, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", variable)
    Tracker(WandbConfig(mode=mode), tmp_path, {}).log({"update": 1})
    assert not init.called and not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["wandb.init", "wandb.Image"])
def test_a_failure_of_wandb_loses_nothing(failing, cli, monkeypatch):
    def fail(*args, **kwargs):
        raise RuntimeError("the service is gone")

    monkeypatch.setattr(failing, fail)
    status, _, errors = cli("train", *TINY, "--out", "a")
    assert status == 0 and "W&B failed" in errors and gdn.load("a").metrics["macro"]["smape"] > 0
