"""Keeping two jobs from writing into one folder at the same time."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from abms.errors import InputError, require
from gdn.support.files import remove_scratch_files

LOCK_FILE = ".gdn.lock"


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Make an output folder, and refuse every other job that asks for it until the block ends.

    The operating system holds the lock, so a job that is killed does not keep it. Folders that
    were made here are removed again if the job leaves them empty.
    """
    require(not folder.is_file(), f"{folder} is a file; out= takes a folder.")
    with ExitStack() as cleanup:
        for missing in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
            cleanup.callback(_remove_if_empty, missing)
        folder.mkdir(parents=True, exist_ok=True)
        require(os.access(folder, os.W_OK), f"Cannot write to {folder}. Choose another out=.")
        try:
            cleanup.enter_context(FileLock(folder / LOCK_FILE, timeout=0))
        except Timeout:
            raise InputError(
                f"Another job is writing to {folder}. Wait for it to end, or choose another out=."
            ) from None
        cleanup.callback(_remove_lock_file, folder)
        remove_scratch_files(folder)
        yield


def _remove_lock_file(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot remove an open file; there, releasing it does.
        (folder / LOCK_FILE).unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
