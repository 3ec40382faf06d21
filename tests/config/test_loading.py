"""Config files, overrides and presets."""

import pytest
import yaml

from gdn.config.loading import load_config, preset_names
from gdn.config.simulators import simulator_of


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
    lines = [
        "# Zürich",
        "base: schelling/xi1",
        "wandb:",
        "\tmode: off",
        "training.learning_rate: 1e-3",
    ]
    windows_text = "\r\n".join(lines) + "\r\n"
    (tmp_path / "c.yaml").write_bytes(windows_text.encode(encoding))

    overrides = ["--model.layers=2", "--simulator.size", "60"]
    _, printed, _ = cli("train", "--config", "c.yaml", *overrides, "--print_config")

    config = yaml.safe_load(printed)
    assert config["simulator"] == {"name": "schelling", "tolerance": 0.625, "size": 60}
    assert config["wandb"]["mode"] == "off"
    assert config["training"]["learning_rate"] == 0.001
    assert config["model"]["layers"] == 2


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_names_parameters_that_its_simulator_has(name):
    config = load_config(name)
    varied_parameters = {
        *config.ramification.box,
        *config.calibration.parameters,
        *config.scenarios.parameters,
    }
    assert varied_parameters <= set(simulator_of(config).parameters)
