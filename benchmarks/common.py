"""What the benchmarks share."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from abms.errors import unknown
from gdn.report.page import shown

DATA = Path(os.environ.get("GDN_DATA", Path(__file__).parents[2] / "shared" / "data"))
"""The public data sets, which are not part of the repository; see `docs/tables.md`."""


def markdown(rows: Sequence[Sequence[Any]]) -> str:
    lines = ["| " + " | ".join(map(shown, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]]) + "\n"


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def isolated(work: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result of `work` in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *args).result()


def _with_peak(work: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result, status = work(*args), Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def main(*parts: Callable[[], Sequence[Sequence[Any]]]) -> None:
    """Print the table of each part named on the command line, or of all."""
    named = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or named:
        if name not in named:
            raise SystemExit(str(unknown("benchmark", name, named)))
        print(f"## {name}\n\n{markdown(named[name]())}", flush=True)
