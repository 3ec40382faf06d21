"""Commands, configs and bad input."""

import json
import subprocess
import sys

import pandas as pd
import pytest
import yaml
from helpers import PREDATOR_PREY, ROOT, SCHELLING
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

import abms
import gdn
from gdn.api import forecast as forecasting
from gdn.cli import COMMANDS
from gdn.config.loading import load_config, preset_names
from gdn.config.simulators import simulator_of


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("trian", "Did you mean 'train'"),
        ("train --config schelling/xi22", "Did you mean 'schelling/xi2'"),
        ("train --config nowhere.yaml", "Cannot find the file nowhere.yaml"),
        ("train --model.haed direct", "Did you mean 'model.head'"),
        ("train --model.updates 5", "Did you mean 'training.updates'"),
        ("train --simulator.agnts 5", "Did you mean 'simulator.agents'"),
        ("train --resum", "Did you mean '--resume'"),
        ("train --model.head dirct", "'diffusion', 'direct'"),
        ("train --training.updates many", "training.updates must be int"),
        ("train --training.updates 0", "at least 1"),
        ("train --seed -1", "seed"),
        ("train --simulator.psi [[0.5,0.5,0.5],[1,0,0],[1,0,0],[1,0,0]]", "sums to 1.5"),
        ("train --config schelling/xi1 --simulator.agents 3000", "2,601 cells"),
        ("train --ramification.branches 1000000000", "memory"),
        ("train --simulator.agents 100000000000", "simulator.agents"),
        ("train --evaluation.fields phas", "Did you mean 'phase'"),
        ("train --simulator nowhere:model", "Cannot import"),
        ("train --data nothing.csv", "Cannot find the file nothing.csv"),
        ("simulate --config schelling/xi1", "--out"),
        ("simulate --config schelling/xi1 --out a.docx", ".parquet"),
        ("simulate --config schelling/xi1 --runs 0 --out a.csv", "runs 1 or more"),
        ("simulate --config schelling/xi1 --steps 99999999999 --out a.csv", "limit"),
        ("forecast nothing --out a.csv", "Cannot find"),
        ("forecast nothing --model.head direct --out a.csv", "no effect on `gdn forecast`"),
        ("scenarios --config schelling/xi1 --out a", "which parameters"),
        (
            "scenarios --config firms/falling-effort --scenarios.loss falling --out a",
            "falling-effort",
        ),
        (
            "diagnose --config dilemma/default --calibration.parameters.recency [1,0] --out a",
            "low below high",
        ),
    ],
)
def test_a_mistake_gets_a_short_message(words, expected, refused, tmp_path):
    assert expected in refused(*words.split())
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("seed: 1\nseed: 2", "line 2"),
        ("model: [", "not valid YAML"),
        ("- a", "keys and values"),
        ("model: 3", "must hold keys"),
        ("base: c.yaml", "circle"),
        ("format: 2", "Upgrade"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("a: &a [*a]", "values"),
    ],
)
def test_a_bad_config_file(text, expected, refused, tmp_path):
    (tmp_path / "c.yaml").write_text(text)
    assert expected in refused("train", "--config", "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_file_with_overrides(encoding, cli, tmp_path):
    text = (
        "# Zürich\r\nbase: schelling/xi1\r\nwandb:\r\n\tmode: "
        "off\r\ntraining.learning_rate: 1e-3\r\n"
    )
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    shown = yaml.safe_load(
        cli(
            "train",
            "--config",
            "c.yaml",
            "--model.layers=2",
            "--simulator.size",
            "60",
            "--print_config",
        )[1]
    )
    assert shown["simulator"] == {"name": "schelling", "tolerance": 0.625, "size": 60}
    assert (
        shown["wandb"]["mode"],
        shown["training"]["learning_rate"],
        shown["model"]["layers"],
    ) == ("off", 0.001, 2)


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_names_parameters_that_its_simulator_has(name):
    config = load_config(name)
    named = {*config.ramification.box, *config.calibration.parameters, *config.scenarios.parameters}
    assert named <= set(simulator_of(config).parameters)


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, cli):
    assert command in cli("--help")[1] and "--seed" in cli(command, "--help")[1]


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "torch"}),
        (["simulate", "--config", "schelling/xi1", "--steps", "1", "--out", "a.csv"], {"torch"}),
        (["inspect", str(ROOT / "tests/inputs/mesa-batch-run.csv")], {"torch"}),
        (
            ["forecast", str(PREDATOR_PREY), "--steps", "1", "--out", "a.csv"],
            {"lightning", "wandb"},
        ),
    ],
)
def test_commands_import_only_what_they_need(words, unwanted, tmp_path):
    code = f"import sys; from gdn.cli import main; assert main({words}) == 0; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert not unwanted & set(done.stdout.splitlines()[-1].split())


def test_the_public_names_exist():
    assert all(
        getattr(package, name).__doc__ for package in (gdn, abms) for name in package.__all__
    )


def test_trajectories_in_chunks_and_a_forecast_from_them(cli, refused, monkeypatch):
    monkeypatch.setattr(forecasting, "CHUNK_ROWS", 5000)
    for out in ("t.csv", "t.parquet"):
        cli("simulate", "--config", "predator-prey/psi1", "--steps", 3, "--runs", 2, "--out", out)
    table = pd.read_csv("t.csv")
    pd.testing.assert_frame_equal(table, pd.read_parquet("t.parquet"), check_dtype=False)
    assert (
        list(table) == ["run", "step", "agent", "kind", "phase", "x", "y"]
        and len(table) == 2 * 4 * 2048
    )
    assert table.groupby("run")["x"].sum().nunique() == 2
    assert "--overwrite" in refused("simulate", "--config", "schelling/xi1", "--out", "t.csv")
    assert (
        cli(
            "forecast",
            PREDATOR_PREY,
            "--from",
            "t.csv",
            "--steps",
            2,
            "--runs",
            1,
            "--out",
            "f.csv",
        )[0]
        == 0
    )
    ahead = pd.read_csv("f.csv").drop(columns="replicate")
    assert sorted(set(ahead["step"])) == [3, 4, 5]
    pd.testing.assert_frame_equal(
        *(t[t["step"] == 3].reset_index(drop=True) for t in (ahead, table))
    )
    assert "color" in refused("forecast", SCHELLING, "--from", "t.csv", "--out", "g.csv")


def test_a_forecast_in_a_larger_world(cli, refused):
    cli(
        "simulate",
        "--config",
        "schelling/xi2",
        "--simulator.size",
        70,
        "--steps",
        0,
        "--out",
        "t.csv",
    )
    words = ["forecast", SCHELLING, "--from", "t.csv", "--steps", 1, "--runs", 1, "--out", "f.csv"]
    assert "--size" in refused(*words)
    assert (
        cli(*words, "--size", 70, 70)[0] == 0
        and pd.read_csv("f.csv").query("step == 1")["x"].max() == 69
    )


def test_damaged_and_newer_model_files(refused, tmp_path):
    whole = PREDATOR_PREY.read_bytes()
    for damaged in (
        whole[:0],
        whole[:100],
        whole[:-9],
        whole[:-9] + b"123456789",
        b"\x80\x04pickle",
    ):
        (tmp_path / "m").write_bytes(damaged)
        assert "damaged" in refused("forecast", "m", "--out", "a.csv")
    with safe_open(PREDATOR_PREY, "np") as file:
        about = {**json.loads(file.metadata()["gdn"]), "format": 99}
    save_file(load_file(PREDATOR_PREY), tmp_path / "m", {"gdn": json.dumps(about)})
    assert "Upgrade" in refused("evaluate", "m", "--out", "a")
