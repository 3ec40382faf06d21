"""How many threads torch uses while GDN works. The user's own setting always holds.

Torch's threads wait for each other by spinning, so one busy process on the machine makes a small
network several times as slow. Waiting passively cures that, but must be set before torch loads and
cannot be undone. So the command line sets it, and as a library GDN uses one thread instead.
"""

import functools
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from gdn.support.environment import default_variables

MAX_SMALL_NETWORK_WEIGHTS = 200_000
"""With fewer weights, an update is no faster on two threads than on one."""
MAX_THREADS = 4
SECONDS_TO_SEE_LOAD = 0.08
MIN_IDLE_CORES = 1.5
"""This process's own core, and most of another."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_is_halved = ContextVar("is halved", default=False)


def passive_waiting() -> AbstractContextManager[None]:
    """A context in which torch, if it is not yet loaded, loads with passive waiting."""
    return nullcontext() if "torch" in sys.modules else default_variables(OMP_WAIT_POLICY="PASSIVE")


def threads_for(weights: int, *, is_training: bool = False) -> AbstractContextManager[None]:
    """A context that sets the thread count to suit a network with this many weights."""
    torch = sys.modules["torch"]
    if weights > MAX_SMALL_NETWORK_WEIGHTS or _is_users_choice(torch.get_num_threads()):
        return nullcontext()
    waits_passively = os.environ.get("OMP_WAIT_POLICY", "").upper() == "PASSIVE"
    use_several = waits_passively and not is_training
    return torch_threads(min(MAX_THREADS, torch.get_num_threads()) if use_several else 1)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Use `count` threads within the block. If torch is not loaded, this does not load it."""
    torch = sys.modules.get("torch")
    if torch is None or (usual := torch.get_num_threads()) == count:
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(usual)


def usable_cores() -> int:
    """How many threads compiled code may use: as many as the user allows, or else all cores."""
    for name in _THREAD_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return max(1, int(os.environ[name]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def may_use_two_cores() -> bool:
    """A user who has chosen the number of threads has chosen the cores too."""
    import joblib  # Late: `gdn --help` does not need it. Its count heeds a container's limit.

    torch = sys.modules.get("torch")
    is_chosen = _is_users_choice(torch.get_num_threads()) if torch else _is_variable_set()
    return not is_chosen and joblib.cpu_count() > 1


def has_idle_core() -> bool:
    """Whether a core is idle, beside the one that this process leaves while it looks."""
    import psutil  # Late: `gdn --help` does not need it.

    loads = psutil.cpu_percent(interval=SECONDS_TO_SEE_LOAD, percpu=True)
    return sum(1 - load / 100 for load in loads) > MIN_IDLE_CORES


@contextmanager
def on_half_the_cores() -> Iterator[None]:
    """Leave the other half to a second process. This loads torch."""
    from threadpoolctl import threadpool_limits  # Late: `gdn --help` does not need it.

    torch = importlib.import_module("torch")
    half, token = max(1, torch.get_num_threads() // 2), _is_halved.set(True)
    try:
        with torch_threads(half), threadpool_limits(half, user_api="blas"):
            yield
    finally:
        _is_halved.reset(token)


def _is_variable_set() -> bool:
    return any(name in os.environ for name in _THREAD_VARIABLES)


def _is_users_choice(threads: int) -> bool:
    return _is_variable_set() or not (_is_halved.get() or threads in _counts_of_cores())


@functools.cache
def _counts_of_cores() -> set[int | None]:
    """The thread counts that torch may choose by default: physical, logical or allowed cores."""
    import psutil  # Late: `gdn --help` does not need it.

    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return {psutil.cpu_count(logical=False), psutil.cpu_count(), allowed}
