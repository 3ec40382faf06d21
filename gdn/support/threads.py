"""How many threads torch uses while GDN works. The user's own setting always holds.

Torch's threads wait for each other by spinning, so one busy process on the machine makes a small
network several times as slow. Waiting passively cures that, but must be chosen before torch loads,
and for good. So the command line chooses it, and within a host program GDN uses one thread instead.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from gdn.support.environment import default_variables

SMALL_NETWORK = 200_000
"""With fewer weights, an update is no faster on two threads than on one."""
MOST_THREADS = 4
_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")


def passive_waiting() -> AbstractContextManager[None]:
    """For a process of GDN's own, around the loading of torch."""
    return nullcontext() if "torch" in sys.modules else default_variables(OMP_WAIT_POLICY="PASSIVE")


def threads_for(weights: int, *, is_training: bool = False) -> AbstractContextManager[None]:
    """Around the work of a network with so many weights."""
    torch = sys.modules["torch"]
    if weights > SMALL_NETWORK or _is_users_choice(torch.get_num_threads()):
        return nullcontext()
    waits_passively = os.environ.get("OMP_WAIT_POLICY", "").upper() == "PASSIVE"
    is_shared = waits_passively and not is_training
    return torch_threads(min(MOST_THREADS, torch.get_num_threads()) if is_shared else 1)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """So many for a while. Work that does not use torch must not load it."""
    torch = sys.modules.get("torch")
    if torch is None or (usual := torch.get_num_threads()) == count:
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(usual)


def _is_users_choice(threads: int) -> bool:
    return any(name in os.environ for name in _SETTINGS) or threads not in _counts_of_cores()


@functools.cache
def _counts_of_cores() -> set[int | None]:
    """Left alone, torch takes a thread for each core, in one of these senses."""
    import psutil  # Late: `gdn --help` does not need it.

    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return {psutil.cpu_count(logical=False), psutil.cpu_count(), allowed}
