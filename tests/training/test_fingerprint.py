"""A checkpoint resumes with its own config and data, and with no other."""

import hashlib
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT

import abms
from abms import Field, Graph, InputError, Schema
from gdn.api.sources import Observed
from gdn.config.loading import load_config
from gdn.config.sections import keys_of
from gdn.config.simulators import simulator_of
from gdn.data.from_simulators import from_simulator
from gdn.discovery.surrogate import train
from gdn.support import files
from gdn.tables.panel_reading import read_panel
from gdn.training.fingerprint import (
    MODEL_KEYS,
    MODEL_KEYS_SINCE_FORMAT_2,
    MODEL_KEYS_SINCE_FORMAT_3,
    TRAINING_KEYS,
)

CONFIG = load_config(
    {
        "ramification": {"runs": 2, "steps": 2, "branches": 3},
        "model": {"head": "direct", "width": 8},
        "training": {"updates": 1, "batch": 16},
    }
)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "step": np.repeat(np.arange(20), 4),
        "agent": np.tile(np.arange(4), 20),
        "mood": RNG.choice(["calm", "keen"], 80),
        "cash": RNG.normal(size=80),
        "age": np.tile([20.5, 30, 41, 57], 20),
    }
)
EDGES = pd.DataFrame({"source": [0, 1, 2, 3], "target": [1, 2, 3, 0]})


def data_of(table=TABLE, edges=EDGES):
    return Observed(read_panel(table, CONFIG.table, edges), CONFIG).data


def with_more_validation():
    data = data_of()
    *others, last = data.training
    training = [*others, last.take(slice(-1))]
    return replace(
        data, training=training, validation=[last.take(slice(-1, None)), *data.validation]
    )


OTHER_DATA = {
    "values": lambda: data_of(TABLE.assign(cash=TABLE["cash"] ** 3)),
    "units": lambda: data_of(TABLE.assign(cash=TABLE["cash"] * 2)),
    "a static input": lambda: data_of(TABLE.assign(age=TABLE["age"].to_numpy()[::-1])),
    "labels": lambda: data_of(TABLE.replace({"calm": "bored"})),
    "names": lambda: data_of(TABLE.rename(columns={"cash": "debt"})),
    "edges": lambda: data_of(edges=EDGES.assign(target=[2, 3, 1, 0])),
    "split": with_more_validation,
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    checkpoint = tmp_path_factory.mktemp("run") / "checkpoint.safetensors"
    return train(data_of(), CONFIG, checkpoint=checkpoint), checkpoint


@pytest.mark.slow
def test_the_same_data_resumes(trained):
    model, checkpoint = trained
    resumed = train(data_of(), CONFIG, checkpoint=checkpoint, resume=True)
    assert all(map(torch.equal, model.network.parameters(), resumed.network.parameters()))


@pytest.mark.slow
@pytest.mark.parametrize("change", OTHER_DATA)
def test_other_data_of_the_same_shape_is_refused(change, trained):
    with pytest.raises(InputError, match="other data"):
        train(OTHER_DATA[change](), CONFIG, checkpoint=trained[1], resume=True)


@pytest.mark.slow
def test_another_outcome_in_the_last_branch_is_refused(tmp_path):
    coins = abms.from_functions(
        Schema([Field("coin", "categorical", categories=[0, 1])]),
        Graph(),
        lambda rng: {"coin": [0, 1]},
        lambda state, rng: {"coin": rng.integers(2, size=2)},
    )
    data = from_simulator(coins, CONFIG)
    train(data, CONFIG, checkpoint=tmp_path / "checkpoint")
    data.training[0].successors["coin"][0, -1, 0] ^= 1
    with pytest.raises(InputError, match="other data"):
        train(data, CONFIG, checkpoint=tmp_path / "checkpoint", resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes_with_its_own_config_only(version, tmp_path, capsys):
    folder = shutil.copytree(ROOT / f"tests/formats/{version}/unfinished", tmp_path / "run")
    checkpoint = folder / "checkpoint.safetensors"
    config = load_config(folder / "config.yaml")
    data = from_simulator(simulator_of(config), config)
    with pytest.raises(InputError, match="another config"):
        train(data, replace(config, seed=1), checkpoint=checkpoint, resume=True)
    model = train(data, config, checkpoint=checkpoint, resume=True)
    assert "Resuming from update 4 of" in capsys.readouterr().err
    assert model.history.update[-1] == config.training.updates


def test_every_key_that_shapes_the_training_is_in_the_fingerprint():
    later_keys = [*MODEL_KEYS_SINCE_FORMAT_2, *MODEL_KEYS_SINCE_FORMAT_3]
    not_in_checkpoints = ["conserved", "keep", "relax", "events"]
    assert set(keys_of("model")) == {*MODEL_KEYS, *later_keys, *not_in_checkpoints}
    assert set(keys_of("training")) == {*TRAINING_KEYS, "refit", "seconds"}


def test_a_view_is_hashed_without_a_whole_copy(monkeypatch):
    monkeypatch.setattr(files, "DIGEST_CHUNK_BYTES", 1000)
    view = np.arange(200_000.0).reshape(-1, 4)[:, :2]
    expected = hashlib.sha256(b"text" + b"name" + view.tobytes()).hexdigest()
    tracemalloc.start()
    hashed = files.digest("text", {"name": view})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert hashed == expected and peak < view.nbytes / 10
