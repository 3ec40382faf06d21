"""Large arrays: in memory while they are small, else memory-mapped on disk."""

import math
import shutil
import tempfile

import numpy as np
import psutil
from numpy.typing import DTypeLike

from abms.errors import require

IN_MEMORY_BYTES = 256 * 2**20


def allocate(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array. A large one lives in a temporary file that goes away with it."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(prefix="gdn-") as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def check_room(what: str, fix: str, *, memory: float, disk: float = 0) -> None:
    """Refuse work that needs more bytes than this machine has."""
    free_disk = shutil.disk_usage(tempfile.gettempdir()).free
    for need, have, where in (
        (memory, psutil.virtual_memory().total, "memory"),
        (disk, free_disk, "temporary disk space, as it does not fit in memory"),
    ):
        require(
            need <= 0.8 * have,
            f"{what} needs about {need / 2**30:,.1f} GB of {where}; "
            f"there is {have / 2**30:,.1f} GB. {fix}",
        )
