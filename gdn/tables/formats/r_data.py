"""R's .rda, .RData and .rds files. They are parsed as data, and none of their code is run."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require, unknown
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats.value_labels import import_reader, labelled_table
from gdn.tables.table import Table

# The first bytes of a workspace or of a single object, after decompression.
SIGNATURE = re.compile(rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]")
_LABELS = "labels"


def read(file: File, options: TableConfig) -> Table:
    """Read the data frame or matrix that `options.sheet` names, or else the longest one."""
    frames = _find_frames(_parse_file(file, options))
    require(frames, f"{file.name} holds no data frame or matrix.")
    if options.sheet and options.sheet not in frames:
        raise unknown(f"table in {file.name}:", options.sheet, frames)
    longest = options.sheet or max(frames, key=lambda name: len(frames[name]))
    frame = frames[longest]
    table = labelled_table(file.name, frame, frame.attrs.pop(_LABELS, {}))
    if len(frames) > 1 and not options.sheet:
        table.has_other_tables = True
        table.notices.append(
            f"Read the longest table, '{longest}', of {', '.join(frames)}; "
            "table.sheet picks another."
        )
    return table


def _parse_file(file: File, options: TableConfig) -> Any:
    rdata = import_reader("rdata", extra="r", name=file.name)

    def data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        labels = {name: each.attrs[_LABELS] for name, each in columns.items() if _is_labelled(each)}
        plain = {name: each.array if name in labels else each for name, each in columns.items()}
        frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](plain, attributes)
        frame.attrs[_LABELS] = labels
        return frame

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": data_frame,
        "haven_labelled": _labelled_codes,
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s"),
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            data = file.read()
            extension = ".rda" if data[0] == ord("R") else ".rds"
            parsed = rdata.parser.parse_data(data, extension=extension)
            return rdata.conversion.convert(
                parsed, constructor_dict=classes, default_encoding=options.encoding or "utf-8"
            )
    except Exception as error:  # The parser has no exception of its own for a damaged file.
        raise InputError(
            f"{file.name} is not a readable R file ({error!r:.100}). Save the table as CSV."
        ) from None


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _labelled_codes(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Convert a labelled column that R's package haven imported from Stata or SPSS."""
    column, named = pd.Series(codes), attributes.get(_LABELS)
    pairs = [] if named is None else named.to_series().items()
    column.attrs[_LABELS] = {code: str(label) for label, code in pairs}
    return column


def _is_labelled(column: Any) -> bool:
    return isinstance(column, pd.Series) and _LABELS in column.attrs


def _find_frames(content: Any, name: str = "") -> dict[str, pd.DataFrame]:
    """Return all data frames and matrices by name. One inside a list is called `list$item`."""
    if isinstance(content, Mapping):
        frames: dict[str, pd.DataFrame] = {}
        for key, item in content.items():
            frames |= _find_frames(item, f"{name}${key}" if name else str(key))
        return frames
    if not isinstance(content, pd.DataFrame) and getattr(content, "ndim", 0) == 2:
        content = content.to_pandas() if hasattr(content, "to_pandas") else pd.DataFrame(content)
        content = content.rename_axis(index=None, columns=None)
    return {name: content} if isinstance(content, pd.DataFrame) else {}
