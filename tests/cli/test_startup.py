"""Help, the public names, and what each command loads."""

import subprocess
import sys

import pytest
from helpers import PREDATOR_PREY, ROOT

import abms
import gdn
from gdn.cli import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, cli):
    _, general_help, _ = cli("--help")
    _, command_help, _ = cli(command, "--help")
    assert command in general_help
    assert "--seed" in command_help


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "torch"}),
        pytest.param(
            ["simulate", "--config", "schelling/xi1", "--steps", "1", "--out", "a.csv"],
            {"torch"},
            marks=pytest.mark.slow,
        ),
        (["inspect", str(ROOT / "tests/inputs/mesa-batch-run.csv")], {"torch"}),
        pytest.param(
            ["forecast", str(PREDATOR_PREY), "--steps", "1", "--out", "a.csv"],
            {"lightning", "wandb"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_commands_import_only_what_they_need(words, unwanted, tmp_path):
    code = f"import sys; from gdn.cli import main; assert main({words}) == 0; print(*sys.modules)"
    process = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    loaded_modules = set(process.stdout.splitlines()[-1].split())
    assert not unwanted & loaded_modules


@pytest.mark.parametrize("package", [gdn, abms], ids=["gdn", "abms"])
def test_the_public_names_exist(package):
    for name in package.__all__:
        assert getattr(package, name).__doc__, name


def test_dir_lists_the_public_names_without_importing_them():
    code = (
        "import sys, abms, gdn\n"
        "assert all(set(each.__all__) <= set(dir(each)) for each in (abms, gdn))\n"
        "assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
