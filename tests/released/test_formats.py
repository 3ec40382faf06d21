"""Files of every released format still open, and give what they gave. Never remake these files."""

import json
import shutil

import numpy as np
import pinning
import pytest
from helpers import ROOT, drifters
from mechanisms import ring_edges

import gdn
from gdn.config.loading import load_config
from gdn.support.workers import Journal
from gdn.surrogate.legacy.checkpoints import config_to_resume

V1 = ROOT / "tests/formats/1"
EXPECTED = json.loads((V1 / "expected.json").read_text())
DRAWS = {
    "predator-prey-psi1.safetensors": 400,
    "schelling-xi2.safetensors": 120,
    "drifters-diffusion.safetensors": 1000,
    "predator-prey-diffusion.safetensors": 1000,
    "table-direct.safetensors": 4000,
    "traders-diffusion.safetensors": 2000,
    "traders-direct.safetensors": 2000,
    "traders-deterministic.safetensors": 8,
    "traders-flat.safetensors": 2000,
    "traders-paper.safetensors.xz": 400,
}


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


def test_a_model_with_every_kind_of_edge_gives_the_same_likelihood(rng):
    model = gdn.load(V1 / "traders-direct.safetensors")
    before = model.initial(1, rng)
    keen = before["mood"] == 1
    after = before.advanced(
        {
            "x": (before["x"] + 0.4 * keen) % 6,
            "y": (before["y"] + 0.05 * keen) % 6,
            "cash": before["cash"] - keen,
            "goods": before["goods"] + keen,
            "worth": before["worth"] + 0.25,
        }
    )
    assert model.log_prob(before, after).flatten().tolist() == pytest.approx(
        EXPECTED["traders_log_prob"], abs=1e-3
    )


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.slow
def test_each_agent_draws_from_the_pinned_distribution(name):
    assert pinning.mismatches(pinning.load(V1 / name), V1 / name, DRAWS[name]) == []


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.slow
def test_a_model_without_its_weights_does_not_match_its_pin(name):
    model = pinning.load(V1 / name)
    for weight in model.network.parameters():
        weight.detach().zero_()
    assert pinning.mismatches(model, V1 / name, max(DRAWS[name] // 4, 8)) != []


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_a_distribution_gives_the_same_scenarios(method):
    drawn = gdn.load_scenarios(V1 / f"{method}.safetensors").sample(4000)
    assert np.r_[drawn.mean(), drawn.std()] == pytest.approx(EXPECTED[method], abs=0.08)


@pytest.mark.slow
def test_an_unfinished_run_resumes(cli, tmp_path):
    shutil.copytree(V1 / "unfinished", tmp_path / "run")
    status, _, errors = cli("train", "--out", "run", "--resume")
    assert status == 0 and "Resuming from update 4 of 40" in errors
    assert load_config(V1 / "unfinished/config.yaml").simulator["agents"] == 60


SMALLER_PSI_1 = (
    "--config predator-prey/psi1 --simulator.agents 60 --simulator.alive 30 --simulator.size 6 "
    "--ramification.runs 4 --ramification.steps 3 --ramification.branches 30 --model.width 8 "
    "--training.batch 64 --evaluation.steps 3 --evaluation.runs 8 --evaluation.branches 20 "
    "--wandb off"
).split()


def test_a_run_of_a_preset_goes_on_with_the_values_that_it_began_with(cli, tmp_path):
    run = shutil.copytree(V1 / "unfinished", tmp_path / "run")
    status, _, errors = cli("train", *SMALLER_PSI_1, "--out", "run", "--resume")
    assert status == 0 and "Resuming from update 4 of 40" in errors
    assert "model.sampling_steps stays 10" in errors
    for config in (gdn.load(run / "model.safetensors").config, load_config(run / "config.yaml")):
        assert (config.model.sampling_steps, config.model.join_classes) == (10, True)
        assert (config.training.updates, config.training.learning_rate) == (40, 0.004)


def test_a_typed_value_is_not_replaced_though_the_preset_has_it_too(cli, tmp_path):
    shutil.copytree(V1 / "unfinished", tmp_path / "run")
    rate = load_config("predator-prey/psi1").training.learning_rate
    typed = ["--training.learning_rate", str(rate)]
    status, _, errors = cli("train", *SMALLER_PSI_1, *typed, "--out", "run", "--resume")
    assert status != 0 and "config" in errors and "learning_rate stays" not in errors


def test_a_journal_keeps_its_tasks(tmp_path):
    journal = Journal(shutil.copy(V1 / "progress.jsonl", tmp_path / "progress.jsonl"), "example")
    assert journal.done == {"fitting 0": [1.5, 0.25]}


@pytest.mark.slow
def test_a_model_of_format_2_keeps_its_mechanisms_and_all_its_stages():
    path = ROOT / "tests/formats/2/all-stages.safetensors"
    model = gdn.load(path)
    assert pinning.mismatches(model, path, draws=2000) == []
    assert {each["kind"] for each in model.mechanisms} == {
        "memory",
        "population",
        "rounds",
        "shocks",
    }
    for stage in model.stages:
        damaged = gdn.load(path)
        for weight in damaged.stages[model.stages.index(stage)].predictor.network.parameters():
            weight.detach().fill_(0.3)
        assert pinning.mismatches(damaged, path, draws=500) != []


@pytest.mark.slow
def test_a_model_of_format_2_keeps_its_newcomers_links_cells_and_total(tmp_path):
    path = ROOT / "tests/formats/2/later-stages.safetensors"
    model = gdn.load(path)
    assert pinning.mismatches(model, path, draws=600) == []
    for number in range(len(model.predictors)):
        damaged = gdn.load(path)
        for weight in damaged.predictors[number].network.parameters():
            weight.detach().fill_(0.3)
        assert pinning.mismatches(damaged, path, draws=200) != []
    rows = gdn.forecast(model, steps=3, runs=2)
    assert set(rows.groupby(["run", "replicate", "step"])["coins"].sum()) == {30}
    assert set(rows["parent"].dropna()) & set(rows["agent"])


@pytest.mark.slow
def test_a_model_of_format_2_keeps_its_draws_its_split_and_its_scored_weights():
    path = ROOT / "tests/formats/2/table-refitted.safetensors"
    model = gdn.load(path)
    assert pinning.mismatches(model, path, draws=4000) == []
    assert pinning.mismatches(model.as_scored(), path, draws=4000) != []
    metrics = gdn.evaluate(model, path.with_name("copiers.csv"), edges=ring_edges(12), seed=5)
    now, stored = metrics["heldout"]["state"], model.metrics["heldout"]["state"]
    assert metrics["heldout_model"] == "before_refit"
    assert (now["cases"], now["persistence"]) == (stored["cases"], stored["persistence"])
    assert now["surrogate"] == pytest.approx(stored["surrogate"], abs=0.01)


@pytest.mark.slow
def test_a_model_of_format_2_keeps_its_landing_bearings_and_usual_changes():
    path = ROOT / "tests/formats/2/landing.safetensors"
    model = gdn.load(path)
    assert {each["kind"] for each in model.mechanisms} == {"landing", "bearings"}
    assert pinning.mismatches(model, path, draws=2000) == []
    for weight in model.predictors[-1].network.parameters():
        weight.detach().fill_(0.3)
    assert pinning.mismatches(model, path, draws=2000) != []


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("foragers", {"bearings", "rounds", "new_bearings"}),
        ("walkers", {"brink", "memory", "rotation"}),
    ],
)
@pytest.mark.slow
def test_a_model_of_format_2_keeps_its_channels(name, channels):
    path = ROOT / f"tests/formats/2/{name}.safetensors"
    model = gdn.load(path)
    assert {channel.kind for channel in model.features.channels} == channels
    assert pinning.mismatches(model, path, draws=600) == []
    for weight in model.network.encoder.parameters():
        weight.detach().fill_(0.3)
    assert pinning.mismatches(model, path, draws=200) != []


@pytest.mark.slow
def test_a_model_of_format_2_whose_stages_had_other_settings_is_rescued():
    """Its own release could not open it. The pin is of the model that was judged, before saving."""
    path = ROOT / "tests/formats/2/village.safetensors.xz"
    model = pinning.load(path)
    assert pinning.mismatches(model, path, draws=400) == []
    settings = {(each.model.sampling_steps, *each.model.aggregations) for each in model.predictors}
    assert settings == {(3, "mean", "max"), (20, "mean", "max", "sum")}


@pytest.mark.slow
def test_a_model_of_format_3_keeps_its_bins_channels_and_stages():
    """It opens only while every input has the id that it had then."""
    path = ROOT / "tests/formats/3/village.safetensors.xz"
    model = pinning.load(path)
    assert len(model.stages) == 9 and model.features.numbers["skill"].edges
    assert pinning.mismatches(model, path, draws=400) == []
    for weight in model.network.encoder.parameters():
        weight.detach().fill_(0.3)
    assert pinning.mismatches(model, path, draws=200) != []


def test_a_model_of_a_cohort_keeps_its_regression_fits_rules_and_clocks():
    path = ROOT / "tests/formats/3/cohort.safetensors.xz"
    model = pinning.load(path)
    assert pinning.mismatches(model, path, draws=200) == []
    assert {each.kind for each in model.features.channels} == {"memory", "time", "seasons"}
    assert len({rule.kind for rule in model.predictor.rules}) == 6 and model.network.refits
    assert gdn.forecast(model, steps=0, runs=1)["step"].nunique() > 5
    model.network.regression.weights.zero_()
    assert pinning.mismatches(model, path, draws=200) != []


@pytest.mark.slow
@pytest.mark.parametrize(("version", "bins"), [(2, 0), (3, 12)])
def test_a_run_with_a_memory_resumes_with_the_bins_that_it_began_with(
    version, bins, tmp_path, capsys
):
    run = shutil.copytree(
        ROOT / f"tests/formats/{version}/unfinished-with-memory", tmp_path / "run"
    )
    model = gdn.fit(drifters(), config=run / "config.yaml", out=run, resume=True)
    assert "Resuming from update 8 of 40" in capsys.readouterr().err
    assert model.config.model.bins == bins and model.mechanisms[0]["kind"] == "memory"
    assert model.history.update[-1] == 40


def test_a_run_of_format_2_resumes_without_what_came_later():
    checkpoint = ROOT / "tests/formats/2/unfinished-with-memory/checkpoint.safetensors"
    resumed = config_to_resume(load_config({}), checkpoint)
    assert resumed.model.switch("labels") == "off"
    assert config_to_resume(resumed, checkpoint) == resumed  # As on a second resume.


@pytest.mark.slow
def test_a_model_of_events_of_format_3_follows_its_parameter():
    """Each well agent begins with one ill neighbour, who infects it with that `chance`."""
    model = pinning.load(ROOT / "tests/formats/3/contagion-events.safetensors.xz")
    for chance in (0.25, 0.75):
        rows = gdn.forecast(model, steps=1, runs=100, parameters={"chance": chance})
        ill = (rows["health"] == "ill").groupby(rows["step"]).sum()
        assert ill[1] / (2 * ill[0]) == pytest.approx(chance, abs=0.05)


@pytest.mark.slow
def test_a_model_of_events_of_format_3_keeps_its_births_deaths_and_formulas():
    model = pinning.load(ROOT / "tests/formats/3/colony-events.safetensors.xz")
    rng = np.random.default_rng(0)
    before = model.initial(100, rng)
    after = model.step(before, rng)
    assert after.here[:, : before.agents][before.here].mean() == pytest.approx(0.8, abs=0.03)
    run, child = np.nonzero(after.parent_places >= 0)
    assert len(child) / before.here.sum() == pytest.approx(0.3, abs=0.03)
    assert (after["mass"][run, child] == before["mass"][run, after.parents[run, child]] / 2).all()
