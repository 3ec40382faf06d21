"""Large arrays: in memory while they are small, else memory-mapped on disk."""

import math
import shutil
import tempfile

import numpy as np
import psutil
from numpy.typing import DTypeLike

from abms.errors import require

IN_MEMORY_BYTES = 256 * 2**20
USABLE_SHARE = 0.8  # Of the machine's memory, and of its free disk space.
_BYTES_PER_GB = 2**30


def allocate(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array. A large one lives in a temporary file that goes away with it."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(prefix="gdn-") as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def check_room(what: str, fix: str, *, memory: float, disk: float = 0) -> None:
    """Refuse work that needs more bytes than this machine has.

    what: the work, as the subject of the message.
    fix: the sentence that tells the user what to change.
    memory, disk: the bytes that it needs in memory, and in temporary files.
    """

    def check(resource: str, needed: float, available: float) -> None:
        require(
            needed <= USABLE_SHARE * available,
            f"{what} needs about {needed / _BYTES_PER_GB:,.1f} GB of {resource}; "
            f"there is {available / _BYTES_PER_GB:,.1f} GB. {fix}",
        )

    free_disk = shutil.disk_usage(tempfile.gettempdir()).free
    check("memory", needed=memory, available=psutil.virtual_memory().total)
    check("temporary disk space, as it does not fit in memory", needed=disk, available=free_disk)
