"""The released commands and flags, and the ways to start them. No command here does its job."""

import re
import subprocess
import sys

import pytest
import yaml
from released.interface_models import STORED

import gdn

COMMON = "--help --config --print_config --seed"
OUTPUT = "--out --overwrite"
KEY_COLUMNS = "--run --step --agent --names"
BESIDE_AGENTS = "--edges --cells"
ROLLOUT = "--steps --runs --set --cluster --summary --out-edges --out-cells --max-agents"
JOB = "--simulator --model --graph --workers --cluster"
FLAGS = {
    "train": f"{COMMON} {OUTPUT} {KEY_COLUMNS} {BESIDE_AGENTS} --simulator --data --columns "
    "--neighbours --wandb --resume --forecast",
    "evaluate": f"{COMMON} {OUTPUT} {KEY_COLUMNS} {BESIDE_AGENTS} --simulator --graph --data",
    "forecast": f"{COMMON} {OUTPUT} {KEY_COLUMNS} {BESIDE_AGENTS} {ROLLOUT} --graph --from --size "
    "--plan",
    "simulate": f"{COMMON} {OUTPUT} {ROLLOUT} --simulator",
    "inspect": f"{COMMON} {KEY_COLUMNS} {BESIDE_AGENTS} --columns --neighbours --json",
    "assimilate": f"{COMMON} {OUTPUT} {KEY_COLUMNS} {JOB} --data --method",
    "calibrate": f"{COMMON} {OUTPUT} {KEY_COLUMNS} {BESIDE_AGENTS} {JOB} --data --method",
    "diagnose": f"{COMMON} {OUTPUT} {JOB}",
    "sensitivity": f"{COMMON} {OUTPUT} {JOB}",
    "scenarios": f"{COMMON} {OUTPUT} {JOB} --method",
}
SECTIONS = {
    "train": ["simulator", "ramification", "table", "model", "training", "evaluation", "wandb"],
    "evaluate": ["simulator", "table", "evaluation"],
    "forecast": ["table"],
    "simulate": ["simulator"],
    "inspect": ["table"],
    "assimilate": ["simulator", "table", "observation", "assimilation"],
    "calibrate": ["simulator", "table", "observation", "calibration"],
    "diagnose": ["simulator", "calibration", "diagnosis"],
    "sensitivity": ["simulator", "sensitivity"],
    "scenarios": ["simulator", "scenarios"],
}
POSITIONAL = {
    "evaluate": [STORED / "drifters-diffusion.safetensors"],
    "forecast": [STORED / "drifters-diffusion.safetensors"],
    "inspect": ["table.csv"],
}

# Flags that are short for a config key: that key, and a value to try.
SHORT_FLAGS = {
    "--simulator": ("simulator.name", "module:name"),
    "--run": ("table.run", "site"),
    "--step": ("table.step", "when"),
    "--agent": ("table.agent", "who"),
    "--names": ("table.names", "frame,id,x"),
    "--columns": ("table.columns", "wealth,age"),
    "--neighbours": ("table.neighbours", "grid,radius:2"),
    "--wandb": ("wandb.mode", "off"),
}


@pytest.fixture
def printed_config(cli):
    def run(command, *flags):
        status, output, errors = cli(
            command, *POSITIONAL.get(command, []), *flags, "--print_config"
        )
        assert status == 0, errors
        return yaml.safe_load(output)

    return run


@pytest.mark.parametrize("words", [[], ["-h"], ["--help"]])
def test_help_lists_the_commands(words, cli):
    status, output, _ = cli(*words)
    assert status == 0 and set(FLAGS) <= set(output.split())


def test_version_prints_the_packages_version(cli):
    status, output, _ = cli("--version")
    assert status == 0 and output.strip() == gdn.__version__


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command, cli):
    status, output, _ = cli(command, "--help")
    assert status == 0
    assert set(FLAGS[command].split()) <= set(re.findall(r"--[\w-]+", output))


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_reads_its_sections_a_config_file_and_a_seed(command, printed_config, tmp_path):
    (tmp_path / "mine.yaml").write_text("seed: 5")
    assert set(SECTIONS[command]) <= set(printed_config(command))
    assert printed_config(command, "--config", "mine.yaml")["seed"] == 5
    assert printed_config(command, "--seed", 7)["seed"] == 7


@pytest.mark.parametrize("command", FLAGS)
def test_a_short_flag_sets_its_key(command, printed_config):
    unchanged = printed_config(command)
    for flag in SHORT_FLAGS.keys() & FLAGS[command].split():
        key, value = SHORT_FLAGS[flag]
        by_key = printed_config(command, f"--{key}", value)
        assert printed_config(command, flag, value) == by_key != unchanged, flag


@pytest.mark.parametrize(
    ("command", "section", "method"),
    [
        ("assimilate", "assimilation", "em"),
        ("assimilate", "assimilation", "filter"),
        ("calibrate", "calibration", "likelihood"),
        ("calibrate", "calibration", "posterior"),
        ("scenarios", "scenarios", "flow"),
    ],
)
def test_method_is_that_of_the_commands_section(command, section, method, printed_config):
    assert printed_config(command, "--method", method)[section]["method"] == method


@pytest.mark.parametrize("command", ["train", "evaluate", "assimilate", "calibrate"])
def test_data_takes_several_files(command, printed_config):
    assert printed_config(command, "--data", "a.csv", "b.csv", "--seed", 7)["seed"] == 7


@pytest.mark.parametrize(
    ("command", "preset"), [("train", "predator-prey/psi1"), ("assimilate", "housing/counts")]
)
def test_a_command_keeps_its_default_preset(command, preset, printed_config):
    assert printed_config(command) == printed_config(command, "--config", preset)


@pytest.mark.parametrize(
    "mistake",
    [
        "no-such-command",
        "train --no-such-flag",
        "train --model.no_such_key 1",
        "train --model.head no-such-head",
        "train --config no/such-preset",
        "inspect no-such-file.csv",
    ],
)
def test_a_mistake_gets_status_2_and_a_message_on_standard_error(mistake, cli):
    status, output, errors = cli(*mistake.split())
    assert status == 2 and errors and not output


@pytest.mark.parametrize("start", [["gdn", "train"], ["gdn.train"]])
def test_python_dash_m_is_the_command(start, printed_config):
    flags = ["--config", "schelling/xi1", "--model.head", "direct"]
    finished = subprocess.run(
        [sys.executable, "-m", *start, *flags, "--print_config"],
        cwd=STORED.parents[2],
        capture_output=True,
        text=True,
        check=True,
    )
    assert yaml.safe_load(finished.stdout) == printed_config("train", *flags)
