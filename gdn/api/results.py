"""What the inference calls share: claiming a folder, and handing results over."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from gdn.support.files import REPORT, Folder, claim_folder, plain
from gdn.support.progress import say
from gdn.tables.writing import write

if TYPE_CHECKING:
    pass


def claim_output(out: Folder, result: str, overwrite: bool) -> Path | None:
    if out is None:
        return None
    claim_folder(Path(out), [result, REPORT], overwrite)
    return Path(out)


def returned(result: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    """Without a report to hold them, warnings go to standard error."""
    for warning in [] if folder else result["warnings"]:
        say(f"Warning: {warning}")
    return plain(result)


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    write(path, [pa.Table.from_pandas(frame, preserve_index=False)])
