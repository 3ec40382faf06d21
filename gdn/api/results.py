"""What the inference calls share: claiming a folder, and handing results over."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from gdn.support.files import REPORT, Folder, claim_folder, plain
from gdn.support.progress import say
from gdn.tables.writing import write


def claim_output(out: Folder, result: str, overwrite: bool) -> Path | None:
    """Make the folder `out` for a report and the file named `result`, if a folder is wanted.

    A folder that already holds either is refused, unless `overwrite` is set.
    """
    if out is None:
        return None
    folder = Path(out)
    claim_folder(folder, [result, REPORT], overwrite)
    return folder


def returned(result: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    """The result as a call returns it, in JSON's own types.

    Without a folder there is no report to hold its warnings, so they go to standard error.
    """
    if folder is None:
        for warning in result["warnings"]:
            say(f"Warning: {warning}")
    return plain(result)


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """Write a data frame, without its index, in the format that the path's suffix names."""
    write(path, [pa.Table.from_pandas(frame, preserve_index=False)])
