"""The bounds of NetLogo's world: min-pxcor, max-pxcor, min-pycor and max-pycor."""

import re

import pandas as pd

from gdn.tables.table import Table

_BOUNDS = ("min-pxcor", "max-pxcor", "min-pycor", "max-pycor")
_SIZES = ("world-width", "world-height")


def bounds_in_preamble(rows: list[list[str]]) -> list[int] | None:
    for row, below in zip(rows, rows[1:], strict=False):
        if row[:1] == [_BOUNDS[0]] and all(re.fullmatch(r"-?\d+", entry) for entry in below[:4]):
            return [int(entry) for entry in below[:4]]
    return None


def set_world(table: Table, bounds: list[int] | None) -> None:
    """Set `table.world` to the preamble's `bounds`, updated by any columns that resize it."""
    columns = [name for name in (*_BOUNDS, *_SIZES) if name in table.frame.columns]
    settings = table.frame[columns].drop_duplicates().apply(pd.to_numeric, errors="coerce")
    if bounds is None or settings.isna().any(axis=None):
        return
    if columns and len(settings) > 1:
        table.notices.append("The world differs between runs, so it is taken to be unbounded.")
        return
    bounds = list(bounds)
    for name in columns:
        value = int(settings[name].iloc[0])
        if name in _BOUNDS:
            bounds[_BOUNDS.index(name)] = value
            continue
        low = 2 * _SIZES.index(name)
        # NetLogo keeps the origin where it was: in the centre, or at an edge.
        if bounds[low] == 0:
            bounds[low + 1] = value - 1
        elif bounds[low + 1] == 0:
            bounds[low] = 1 - value
        else:
            bounds[low : low + 2] = -(value // 2), (value - 1) // 2
    table.frame = table.frame.drop(columns=columns)
    table.world = bounds
