"""What the benchmarks share. A benchmark is a function that returns the rows of a table."""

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
"""The public data sets, which are not part of the repository; see `docs/results.md`."""

_KB_PER_GB = 2**20
_BYTES_PER_GB = 2**30


def markdown(rows: Sequence[Sequence[Any]]) -> str:
    """A Markdown table, whose header is the first row."""
    header, *body = ["| " + " | ".join(map(shown, row)) + " |" for row in rows]
    rule = "|" + "---|" * len(rows[0])
    return "\n".join([header, rule, *body]) + "\n"


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of `work`, and the seconds that it took."""
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def isolated(work: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result of `work(*args)` in a new process, and that process's peak memory in GB."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(max_workers=1, mp_context=spawn) as pool:
        return pool.submit(_with_peak_memory, work, *args).result()


def _with_peak_memory(work: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result = work(*args)
    return result, peak_memory_gb()


def peak_memory_gb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        peak_kb = status.read_text().split("VmHWM:")[1].split()[0]  # From "VmHWM:  1234 kB".
        return int(peak_kb) / _KB_PER_GB
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS counts in bytes.
    return peak_bytes / _BYTES_PER_GB


def main(*benchmarks: Callable[[], Sequence[Sequence[Any]]]) -> None:
    """Print the table of each benchmark that the command line names, or of all."""
    benchmarks_by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    for name in sys.argv[1:] or benchmarks_by_name:
        if name not in benchmarks_by_name:
            raise SystemExit(str(unknown("benchmark", name, benchmarks_by_name)))
        rows = benchmarks_by_name[name]()
        print(f"## {name}\n\n{markdown(rows)}", flush=True)
