"""Checks, made before any work, that writing a result will not destroy a user's file."""

import os
from collections.abc import Iterable
from pathlib import Path

from abms.errors import require
from gdn.support.paths import files_at


def check_free(folder: Path, names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse a folder that holds a file of one of these `names`, unless `overwrite` is set."""
    for name in names:
        path = folder / name
        require(not path.is_dir(), f"{path} is a folder. Move it, or choose another out=.")
        require(
            overwrite or not os.path.lexists(path),
            f"{folder} already holds {name}. Choose another out=, or add overwrite=True.",
        )


def check_not_input(output: Path, inputs: Iterable[object]) -> None:
    """Refuse an output that is one of the `inputs`. Inputs that are not paths are ignored."""
    if not output.exists():
        return
    for source in inputs:
        if isinstance(source, list | tuple):
            check_not_input(output, source)
        elif isinstance(source, str | os.PathLike):
            require(
                not any(each.exists() and output.samefile(each) for each in files_at(Path(source))),
                f"{output} is an input of this command, and would be lost. Write to another place.",
            )
