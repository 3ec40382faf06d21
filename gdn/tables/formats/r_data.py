"""R's .rda, .RData and .rds files. They are parsed as data, and none of their code is run."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple
from zoneinfo import available_timezones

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
_NETWORK_EXPORTS = {
    "network": "as.data.frame(x)",
    "networkDynamic": "as.data.frame(x)",
    "igraph": "igraph::as_data_frame(x)",
}


class _Network(NamedTuple):
    advice: str


def read(file: File, options: TableConfig) -> Table:
    """Read the data frame or matrix that `options.sheet` names, or else the longest one."""
    objects = _by_name(_parse_file(file, options))
    frames = {name: _as_frame(each) for name, each in objects.items() if _dimensions(each) == 2}
    arrays = {name: each for name, each in objects.items() if _dimensions(each) > 2}
    for name, array in arrays.items():
        others = f" table.sheet picks one of {', '.join(frames)}." if frames else ""
        require(
            options.sheet or any(frame.size >= array.size for frame in frames.values()),
            f"{file.name}: '{name}' is an array of {array.ndim} dimensions, which is not read. In "
            f"R, export it with write.csv(as.data.frame.table({name or 'x'}), 'long.csv').{others}",
        )
    advice = next((each.advice for each in objects.values() if isinstance(each, _Network)), "")
    require(frames, f"{file.name} holds no data frame or matrix.{advice}")
    if options.sheet and options.sheet not in frames:
        raise unknown(f"table in {file.name}:", options.sheet, frames)
    longest = options.sheet or max(frames, key=lambda name: len(frames[name]))
    frame = frames[longest]
    table = labelled_table(file.name, frame, frame.attrs.pop(_LABELS, {}), options)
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
        for name in [name for name, each in plain.items() if _dimensions(each) == 2]:
            matrix = _as_frame(plain.pop(name))  # Such as `scale` returns.
            names = [name] if matrix.shape[1] == 1 else [f"{name}.{each}" for each in matrix]
            plain |= {new: matrix[old].array for new, old in zip(names, matrix, strict=True)}
        frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](plain, attributes)
        frame.attrs[_LABELS] = labels
        return frame

    class Converter(rdata.conversion.SimpleConverter):  # type: ignore[name-defined]
        def _convert_next(self, data: Any) -> Any:
            is_function = hasattr(data, "info") and data.info.type.name == "CLO"
            return None if is_function else super()._convert_next(data)

    def network(_: Any, attributes: Mapping[str, Any]) -> _Network:
        kind = next(each for each in attributes["class"] if each in _NETWORK_EXPORTS)
        export = f"write.csv({_NETWORK_EXPORTS[kind]}, 'edges.csv')"
        return _Network(f" It has a network of class {kind}. In R, export that with {export}.")

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": data_frame,
        **dict.fromkeys(_NETWORK_EXPORTS, network),
        **dict.fromkeys(["factor", "ordered"], _factor),
        "haven_labelled": _labelled_codes,
        "integer64": _integers,
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": _times,
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            data = file.read()
            extension = ".rda" if data[0] == ord("R") else ".rds"
            parsed = rdata.parser.parse_data(data, extension=extension)
            return Converter(classes, default_encoding=options.encoding or "utf-8").convert(parsed)
    except Exception as error:  # The parser has no exception of its own for a damaged file.
        raise InputError(
            f"{file.name} is not a readable R file ({error!r:.100}). Save the table as CSV."
        ) from None


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _integers(values: Any, _: object) -> pd.arrays.IntegerArray:
    """The package bit64 keeps each integer in the bytes of a float, and the least stands for NA."""
    integers = np.ma.getdata(values).astype(np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(attributes.get("tzone", [""])[0])
    times = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    return times.tz_convert(zone if zone in available_timezones() else None)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    """A level may itself be NA."""
    levels = pd.Series([None, *attributes["levels"]], dtype=object)
    labels = levels.to_numpy()[np.ma.filled(codes, 0)]
    return pd.Categorical(labels, levels.dropna(), ordered="ordered" in attributes["class"])


def _labelled_codes(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Convert a labelled column that R's package haven imported from Stata or SPSS."""
    column, named = pd.Series(codes), attributes.get(_LABELS)
    is_missing = column.isin(attributes.get("na_values", []))
    if "na_range" in attributes:
        is_missing |= column.between(*attributes["na_range"])
    column = column.mask(is_missing)
    pairs = [] if named is None else named.to_series().items()
    column.attrs[_LABELS] = {code: str(label) for label, code in pairs}
    return column


def _is_labelled(column: Any) -> bool:
    return isinstance(column, pd.Series) and _LABELS in column.attrs


def _by_name(content: Any, name: str = "") -> dict[str, Any]:
    """Return all objects by name. One inside a list is called `list$item`."""
    if not isinstance(content, Mapping):
        return {name: content}
    parts = (_by_name(item, f"{name}${key}" if name else str(key)) for key, item in content.items())
    return {name: each for part in parts for name, each in part.items()}


def _dimensions(content: Any) -> int:
    return getattr(content, "ndim", 0)


def _as_frame(content: Any) -> pd.DataFrame:
    if isinstance(content, pd.DataFrame):
        return content
    frame = content.to_pandas() if hasattr(content, "to_pandas") else pd.DataFrame(content)
    return frame.rename_axis(index=None, columns=None)
