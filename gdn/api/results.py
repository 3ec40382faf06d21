"""What the public calls share: preparing an output folder, and writing results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from gdn.support.files import REPORT, Folder, claim_folder
from gdn.support.outputs import check_not_input
from gdn.support.progress import say
from gdn.tables.writing.files import write


def claim_output(
    out: Folder, files: Sequence[str], overwrite: bool, *, inputs: Sequence[object] = ()
) -> Path | None:
    """Make the folder `out` for a call that writes these `files` and a report, if it is wanted.

    A folder that holds any file that the call writes is refused, unless `overwrite` is set. Even
    then, none of those files may be among the call's `inputs`.
    """
    if out is None:
        return None
    folder = Path(out)
    names = [*files, REPORT]
    for name in names:
        check_not_input(folder / name, inputs)
    claim_folder(folder, names, overwrite)
    return folder


def say_warnings(result: dict[str, Any]) -> None:
    """Print the result's warnings, for a call that writes no report to hold them."""
    for warning in result["warnings"]:
        say(f"Warning: {warning}")


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """Write a data frame, without its index, in the format that the path's suffix names."""
    write(path, [pa.Table.from_pandas(frame, preserve_index=False)])
