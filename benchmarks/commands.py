"""The `gdn` command as a user waits for it, start-up included. Run nothing else meanwhile."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import main, timed

Rows = list[list[Any]]
ROOT = Path(__file__).parents[1]
REPEATS = 5


def _seconds(*words: str) -> float:
    """Of Python with these arguments, in an empty folder."""
    for package in ("abms", "gdn"):  # As pip does when it installs them.
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *words]
        return timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))[
            1
        ]


def start_up() -> Rows:
    """Medians of turns taken in alternation. Only the first forecast compiles Numba's functions."""
    forecast = "-m gdn forecast predator-prey-psi1 --steps 1 --runs 1 --out ahead.csv".split()
    turns = [(_seconds("-c", "import torch"), _seconds(*forecast)) for _ in range(REPEATS)]
    of_torch, of_forecast = map(median, zip(*turns, strict=True))
    return [
        ["command", "seconds", "ratio"],
        ["importing torch", of_torch, 1],
        ["a one-step `gdn forecast`", of_forecast, of_forecast / of_torch],
    ]


def busy_machine() -> Rows:
    make_run = "-m gdn.train --out run".split()
    alone = _seconds(*make_run)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            beside = _seconds(*make_run)
        finally:
            busy.kill()
    return [
        ["`make run`", "seconds", "ratio"],
        ["alone", alone, 1],
        ["beside one busy process", beside, beside / alone],
    ]


if __name__ == "__main__":
    main(start_up, busy_machine)
