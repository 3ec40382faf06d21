"""Independent tasks, on this machine's cores or a Dask cluster, with a journal to resume from.

A task draws from streams named by its own key, so results do not depend on who runs it.
"""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from abms.errors import InputError, require
from gdn.support.files import naming_failures, write_text
from gdn.support.progress import bar, say
from gdn.support.threads import torch_threads

JOURNAL_FILE = "progress.jsonl"
JOURNAL_FORMAT = 1
CONNECT_TIMEOUT_SECONDS = 10

TaskFunction = Callable[[Any], Any]
Numbered = tuple[int, Any]
"""A task's number, with the task or its result."""


class Journal:
    """A file of finished tasks, from which an interrupted job resumes.

    Its first line holds the format and the fingerprint. Each other line is `[key, result]` in JSON.

    path: the file, which is made if it does not exist.
    fingerprint: what identifies the job. If `path` holds anything else, it is left as it is, and
        the journal is kept beside it, with the start of the fingerprint in its name.

    `done` holds the results by key, those of earlier attempts included.
    """

    def __init__(self, path: Path, fingerprint: str) -> None:
        header, alternative = _header(fingerprint), _alternative_path(path, fingerprint)
        if alternative.exists():
            path = alternative
        elif path.exists() and not _has_header(path, header):
            say(f"{path} is from another job, and is left as it is; starting afresh.")
            path = alternative
        self.path = path
        self.done = _read_journal(path) if _has_header(path, header) else {}
        if self.done:
            say(f"Resuming: {len(self.done):,} tasks are done already.")
            self._append("\n")  # End a last line that was cut short.
        else:
            write_text(path, header + "\n")

    @staticmethod
    def exists(path: Path, fingerprint: str) -> bool:
        """Whether this job has left a journal."""
        alternative = _alternative_path(path, fingerprint)
        return _has_header(path, _header(fingerprint)) or alternative.exists()

    def record(self, key: str, result: Any) -> None:
        """Keep a task's result, which must be JSON data."""
        self.done[key] = result
        self._append(json.dumps([key, result]) + "\n")

    def _append(self, text: str) -> None:
        with naming_failures(self.path), self.path.open("a", encoding="utf-8") as file:
            file.write(text)


def _header(fingerprint: str) -> str:
    return json.dumps({"format": JOURNAL_FORMAT, "fingerprint": fingerprint})


def _alternative_path(path: Path, fingerprint: str) -> Path:
    return path.with_stem(f"{path.stem}-{fingerprint[:16]}")


def _lines_of(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8", errors="replace").split("\n")


def _has_header(path: Path, header: str) -> bool:
    return path.exists() and _lines_of(path)[0] == header


def _read_journal(path: Path) -> dict[str, Any]:
    results = {}
    for record in _lines_of(path)[1:]:
        try:
            key, result = json.loads(record)
            results[key] = result
        except (ValueError, TypeError):  # A line that is blank, or was cut short by a kill.
            continue
    return results


class WorkerPool:
    """Workers, as a context manager.

    workers: the number of local processes; by default one per core. With 1, tasks run in this one.
    cluster: the address of a Dask scheduler, whose workers are used instead.
    folder: where `keep_journal` puts the journal. It is deleted if the block raises no error.
    """

    def __init__(
        self, workers: int | None = None, cluster: str | None = None, folder: Path | None = None
    ) -> None:
        require(workers is None or workers >= 1, "The number in workers= must be at least 1.")
        import joblib  # Late: a forecast on this machine needs none.

        self.workers = workers or joblib.cpu_count()
        self.cluster = cluster
        self.folder = folder
        self.journal: Journal | None = None
        self.client: Any = None  # Dask's client, once there is a connection to `cluster`.
        self._cleanup = ExitStack()

    def __enter__(self) -> "WorkerPool":
        if self.cluster:
            self._connect()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._cleanup.close()
        if error_type is None and self.journal:
            self.journal.path.unlink(missing_ok=True)

    def keep_journal(self, fingerprint: str) -> None:
        """Make `map` resumable for the job with this fingerprint. The pool needs a `folder`."""
        assert self.folder is not None
        self.journal = Journal(self.folder / JOURNAL_FILE, fingerprint)

    def map(self, function: TaskFunction, tasks: Sequence[Any], label: str = "") -> list[Any]:
        """`function(task)` for each task, in order.

        With a `label` there is a progress bar, and results, which must then be JSON data, go
        into the journal under the label and the task. A task that is there already is not run.
        """
        journal = self.journal if label else None
        results: dict[int, Any] = {}
        if journal:
            keys = [f"{label} {task}" for task in tasks]
            results = {i: journal.done[key] for i, key in enumerate(keys) if key in journal.done}

        todo = [(number, task) for number, task in enumerate(tasks) if number not in results]
        with bar(None, label, len(tasks), initial=len(results)) as progress:
            for number, result in self.as_completed(function, todo):
                results[number] = result
                if journal:
                    journal.record(keys[number], result)
                progress.update()
        return [results[number] for number in range(len(tasks))]

    def as_completed(self, function: TaskFunction, todo: Sequence[Numbered]) -> Iterator[Numbered]:
        """`(number, function(task))` for each `(number, task)`, in the order that they finish."""
        if self.client is not None:
            yield from self._run_on_cluster(function, todo)
        elif self.workers == 1:
            for number, task in todo:
                yield _run_task(function, number, task)
        elif todo:
            yield from self._run_in_processes(function, todo)

    def _connect(self) -> None:
        try:
            from distributed import Client  # Late: Dask is optional, and slow to load.
        except ImportError:
            message = 'A cluster needs Dask: pip install ".[dask]" in the checkout.'
            raise InputError(message) from None
        try:
            client = Client(self.cluster, timeout=CONNECT_TIMEOUT_SECONDS, set_as_default=False)
            self.client = self._cleanup.enter_context(client)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {self.cluster}: {error}") from None

    def _run_on_cluster(
        self, function: TaskFunction, todo: Sequence[Numbered]
    ) -> Iterator[Numbered]:
        from distributed import as_completed  # Late: Dask is optional, and slow to load.

        futures = [
            self.client.submit(_run_task, function, number, task, pure=False)
            for number, task in todo
        ]
        for _, numbered_result in as_completed(futures, loop=self.client.loop, with_results=True):
            yield numbered_result

    def _run_in_processes(
        self, function: TaskFunction, todo: Sequence[Numbered]
    ) -> Iterator[Numbered]:
        import joblib

        # Without `max_nbytes=None`, workers would get large arrays as read-only memory maps.
        parallel = joblib.Parallel(self.workers, return_as="generator_unordered", max_nbytes=None)
        return parallel(
            joblib.delayed(_run_in_worker)(_ImportPath(), function, *each) for each in todo
        )


class _ImportPath:
    """Passes `sys.path` to a reused worker when unpickled, so it can import the task's modules."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _extend_import_path, ([os.path.abspath(folder) for folder in sys.path],)


def _extend_import_path(folders: Sequence[str]) -> None:
    sys.path += [folder for folder in folders if folder not in sys.path]


def _run_in_worker(_import_path: None, function: TaskFunction, number: int, task: Any) -> Numbered:
    return _run_task(function, number, task)


def _run_task(function: TaskFunction, number: int, task: Any) -> Numbered:
    """Run on one torch thread, since sums in another order would round differently."""
    with torch_threads(1):
        return number, function(task)
