"""What the public calls share: preparing an output folder, and writing results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from gdn.evaluation.verdict.result import Verdict
from gdn.support.files import REPORT, Folder
from gdn.support.locks import locked_folder
from gdn.support.outputs import check_free, check_not_input
from gdn.support.progress import say
from gdn.tables.writing.files import write


@contextmanager
def output_folder(
    out: Folder, files: Sequence[str], overwrite: bool, *, inputs: Sequence[object]
) -> Iterator[Path | None]:
    """Make and lock the folder `out`, if any, for a call that writes these `files` and a report."""
    if out is None:
        yield None
        return
    with locked_folder(Path(out)):
        check_outputs(Path(out), [*files, REPORT], overwrite, inputs=inputs)
        yield Path(out)


def check_outputs(
    folder: Path, files: Sequence[str], overwrite: bool, *, inputs: Sequence[object]
) -> None:
    """Refuse to replace one of these `files` without `overwrite`, and one of the `inputs` ever."""
    for name in files:
        check_not_input(folder / name, inputs)
    check_free(folder, files, overwrite=overwrite)


def say_warnings(result: dict[str, Any]) -> None:
    """Print the result's warnings, for a call that writes no report to hold them."""
    for warning in result["warnings"]:
        say(f"Warning: {warning}")


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """Write a data frame, without its index, in the format that the path's suffix names."""
    write(path, [pa.Table.from_pandas(frame, preserve_index=False)])


def print_verdict(verdict: Verdict, notes: list[str]) -> None:
    """For a call that writes no report. What its text leaves out comes first, as notes."""
    for note in [*verdict.reasons, *notes]:
        if note not in verdict.text:
            say(f"Note: {note}")
    print(verdict.text)
