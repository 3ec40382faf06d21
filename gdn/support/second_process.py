"""A second process, which takes over some of a training's tasks while another core is idle.

Threads would not do, as Python runs one at a time. A task draws from its own random streams, so
its result is the same in either process. Whatever the second one cannot do, the first one does.

The user's code never goes to the second process. There it would be imported anew, without the
changes that the user's program has made to it, and could give other results.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FunctionType
from typing import Any, NamedTuple

from gdn.support.budget import present_budget, within
from gdn.support.progress import bar, collecting_messages, say
from gdn.support.threads import on_half_the_cores

Task = Callable[[], Any]
MAX_TASK_BYTES = 500 * 2**20
"""A larger task stays in the first process, as its copies could fill a laptop's memory."""
SHARED_PACKAGES = {
    *("abms", "gdn", "networkx", "numpy", "pandas", "pyarrow", "scipy", "torch", "torch_geometric"),
    *sys.stdlib_module_names,
} - {"__main__"}


class _Reply(NamedTuple):
    result: Any
    messages: list[str]
    cuts: set[str]


class _SecondProcess:
    """A thread hands it one task at a time, so that a waiting task can still be taken back."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as own; own.serve()"],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._thread = ThreadPoolExecutor(max_workers=1)

    def offer(self, task: Task) -> Future[_Reply | None] | None:
        """None if the task cannot be sent."""
        if self._process.poll() is not None:
            return None
        message = _LimitedBuffer()
        try:
            _Pickler(message, pickle.HIGHEST_PROTOCOL).dump((task, present_budget()))
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
        return self._thread.submit(self._exchange, message)

    def _exchange(self, message: io.BytesIO) -> _Reply | None:
        """None if the process has ended, as it does if a task fails."""
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(message.getbuffer())
            self._process.stdin.flush()
            message.close()
            return pickle.load(self._process.stdout)
        except Exception:  # After a broken reply, no later one could be trusted.
            self._process.kill()
            return None

    def close(self) -> None:
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:  # This closes its pipes, and waits for it.
            pass


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        named = value if isinstance(value, type | FunctionType) else type(value)
        if (named.__module__ or "").partition(".")[0] not in SHARED_PACKAGES:
            raise pickle.PicklingError(f"{named} is the user's.")
        return NotImplemented


class _LimitedBuffer(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > MAX_TASK_BYTES:
            raise pickle.PicklingError("The task is too large.")
        return super().write(data)


_running: ContextVar[_SecondProcess | None] = ContextVar("second process", default=None)


@contextmanager
def second_process(warm_up: Task) -> Iterator[None]:
    """Within the block, `side_by_side` has a second process, once that has run `warm_up`."""
    try:
        process = _SecondProcess()
    except OSError:  # The system allows no more processes.
        yield
        return
    token = _running.set(process)
    try:
        process.offer(warm_up)
        with on_half_the_cores():
            yield
    finally:
        _running.reset(token)
        process.close()


def side_by_side(tasks: Sequence[Task], *, label: str = "") -> list[Any]:
    """The results of independent tasks, in order. With a `label`, they count as progress.

    This process works from the first task on, and any second one from the last. A task may thus
    work on a copy of its arguments, so only what it returns counts.
    """
    process = _running.get()
    later = reversed(range(1, len(tasks)))
    offers = {number: process.offer(tasks[number]) for number in later} if process else {}
    results = []
    for number, task in enumerate(bar(tasks, label)):
        offer = offers.get(number)
        if offer is None or offer.cancel() or (reply := offer.result()) is None:
            results.append(task())
        else:
            results.append(reply.result)
            present_budget().cuts.update(reply.cuts)
            for message in reply.messages:
                say(message)
    return results


def serve() -> None:
    """The second process's program: answer tasks until the first process has left."""
    gc.set_threshold(100_000, 2, 2)  # As in the `gdn` command, since torch has so many objects.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A library's prints are no replies.
    with on_half_the_cores():
        while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            task, budget = pickle.load(sys.stdin.buffer)
            with within(budget), collecting_messages() as messages:
                reply = _Reply(task(), messages, budget.cuts)
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
