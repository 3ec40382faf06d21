"""Files of every released format still open, and give what they gave. Never remake these files."""

import json
import shutil

import numpy as np
import pytest
from helpers import ROOT

import gdn
from gdn.jobs import Journal
from gdn.settings import load_config

V1 = ROOT / "tests/formats/1"
EXPECTED = json.loads((V1 / "expected.json").read_text())


def test_a_model_of_a_table_gives_the_same_likelihood():
    model = gdn.load(V1 / "table-direct.safetensors")
    state = model.start.population
    assert model.log_prob(state, state).flatten().tolist() == pytest.approx(
        EXPECTED["log_prob"], abs=1e-3
    )
    ahead = gdn.forecast(model, steps=1, runs=1)
    assert (
        list(ahead) == EXPECTED["columns"] and list(model.metrics["heldout"]) == EXPECTED["scored"]
    )


@pytest.mark.parametrize("name", ["drifters-diffusion", "predator-prey-diffusion"])
def test_a_diffusion_model_draws_from_the_same_distribution(name):
    ahead = gdn.forecast(gdn.load(V1 / f"{name}.safetensors"), steps=1, runs=300).query("step == 4")
    assert ahead[list(EXPECTED[name])].mean().to_dict() == pytest.approx(EXPECTED[name], abs=0.25)


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_a_distribution_gives_the_same_scenarios(method):
    drawn = gdn.load_scenarios(V1 / f"{method}.safetensors").sample(4000)
    assert np.r_[drawn.mean(), drawn.std()] == pytest.approx(EXPECTED[method], abs=0.08)


def test_an_unfinished_run_resumes(cli, tmp_path):
    shutil.copytree(V1 / "unfinished", tmp_path / "run")
    status, _, errors = cli("train", "--out", "run", "--resume")
    assert status == 0 and "Resuming from update 4 of 40" in errors
    assert load_config(V1 / "unfinished/config.yaml").simulator["agents"] == 60


def test_a_journal_keeps_its_tasks(tmp_path):
    journal = Journal(shutil.copy(V1 / "progress.jsonl", tmp_path / "progress.jsonl"), "example")
    assert journal.done == {"fitting 0": [1.5, 0.25]}
