"""What the inference calls share: claiming a folder, and handing results over."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from gdn.support.files import REPORT, Folder, claim_folder, plain
from gdn.support.outputs import check_not_input
from gdn.support.progress import say
from gdn.tables.writing import write

WRITTEN_BESIDE = {
    "estimate.csv": ["forecast.csv", "metrics.json"],
    "scenarios.csv": ["scenarios.json", "distribution.safetensors"],
}
"""What a call writes beside its main result and its report, by the name of that result."""


def claim_output(
    out: Folder, result: str, overwrite: bool, *, inputs: Sequence[object] = ()
) -> Path | None:
    """Make the folder `out` for the call whose main file is `result`, if a folder is wanted.

    A folder that holds any file that the call writes is refused, unless `overwrite` is set. Even
    then, none of those files may be among the call's `inputs`.
    """
    if out is None:
        return None
    folder = Path(out)
    names = [result, *WRITTEN_BESIDE.get(result, []), REPORT]
    for name in names:
        check_not_input(folder / name, inputs)
    claim_folder(folder, names, overwrite)
    return folder


def as_plain_result(result: dict[str, Any], folder: Path | None) -> dict[str, Any]:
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
