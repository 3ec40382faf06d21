"""Independent tasks, on this machine's cores or a Dask cluster, with a journal to resume from.

A task draws from streams named by its own key, so results do not depend on who runs it.
"""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any

import joblib

from abms.errors import InputError, require
from gdn.support.progress import bar, say

JOURNAL_FORMAT = 1


class Journal:
    """Finished tasks as lines of JSON. The first line holds the format and a fingerprint."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self.done = path, dict[str, Any]()
        header = json.dumps({"format": JOURNAL_FORMAT, "fingerprint": fingerprint})
        lines = path.read_text("utf-8", "replace").split("\n") if path.exists() else [header, ""]
        if lines[0] != header:
            say(f"{path} is from another job; starting afresh.")
            lines = [header, ""]
        for line in lines[1:]:
            try:
                self.done.update([json.loads(line)])
            except (ValueError, TypeError):  # A line that was cut short by a kill.
                continue
        if self.done:
            say(f"Resuming: {len(self.done):,} tasks are done already.")
        with path.open("a" if self.done else "w", encoding="utf-8") as file:
            file.write("\n" if self.done else header + "\n")

    def record(self, key: str, result: Any) -> None:
        self.done[key] = result
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([key, result]) + "\n")


class Pool:
    """Workers, as a context manager. `workers` defaults to one process per core."""

    def __init__(self, workers: int | None = None, cluster: str | None = None) -> None:
        require(workers is None or workers >= 1, "--workers must be at least 1.")
        self.workers, self.cluster = workers or joblib.cpu_count(), cluster
        self.journal: Journal | None = None
        self.client: Any = None
        self.stack = ExitStack()

    def __enter__(self) -> "Pool":
        if self.cluster:
            try:
                from distributed import Client
            except ImportError:
                raise InputError(
                    '--cluster needs Dask: pip install ".[dask]" in the checkout.'
                ) from None
            try:
                self.client = self.stack.enter_context(
                    Client(self.cluster, timeout=10, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {self.cluster}: {error}") from None
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.stack.close()
        if kind is None and self.journal:
            self.journal.path.unlink(missing_ok=True)

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], label: str = ""
    ) -> list[Any]:
        """`function(task)` for each task, in order.

        With a `label` there is a progress bar, and results, which must then be JSON data, go
        into the journal under the label and the task.
        """
        journal = self.journal if label else None
        keys = [f"{label} {task}" for task in tasks] if journal else []
        results = {i: journal.done[k] for i, k in enumerate(keys) if journal and k in journal.done}
        todo = [(i, task) for i, task in enumerate(tasks) if i not in results]
        with bar(None, label, len(tasks), initial=len(results), disable=not label) as progress:
            for i, result in self.as_completed(function, todo):
                results[i] = result
                if journal:
                    journal.record(keys[i], result)
                progress.update()
        return [results[i] for i in range(len(tasks))]

    def as_completed(
        self, function: Callable[[Any], Any], todo: Sequence[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        """Pairs of number and result, as the numbered tasks finish."""
        if self.client is not None:
            from distributed import as_completed

            futures = [self.client.submit(_call, function, i, task, pure=False) for i, task in todo]
            yield from (
                result
                for _, result in as_completed(futures, loop=self.client.loop, with_results=True)
            )
        elif self.workers == 1:
            yield from (_call(function, i, task) for i, task in todo)
        elif todo:
            parallel = joblib.Parallel(
                self.workers, return_as="generator_unordered", max_nbytes=None
            )
            yield from parallel(joblib.delayed(_call)(function, i, task) for i, task in todo)


def _call(function: Callable[[Any], Any], number: int, task: Any) -> tuple[int, Any]:
    """Run on one torch thread, since sums in another order would round differently."""
    torch = sys.modules.get("torch")
    if torch is None:
        return number, function(task)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        return number, function(task)
    finally:
        torch.set_num_threads(threads)
