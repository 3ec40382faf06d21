"""Setting a numeric field's range from the user's bounds, or to a full circle for an angle."""

import math
from dataclasses import replace

import numpy as np

from abms.angles import wrapped_if_angle
from abms.errors import require
from gdn.tables.fields.values import FieldValues

_ROUNDING_TOLERANCE = 0.005


def with_bounds(column: FieldValues, bounds: tuple[float | None, float | None]) -> FieldValues:
    """Return the column with the user's bounds. None or infinity leaves that side unbounded."""
    name = column.field.name
    require(not column.field.categorical, f"table.bounds: '{name}' holds labels, not numbers.")
    low, high = (None if each is None or math.isinf(each) else float(each) for each in bounds)
    least, greatest = np.nanmin(column.values), np.nanmax(column.values)
    require(
        (low is None or low <= least) and (high is None or greatest <= high),
        f"table.bounds: '{name}' runs from {least:g} to {greatest:g}, beyond {low} to {high}.",
    )
    return FieldValues(replace(column.field, low=low, high=high), column.values)


def as_angle(column: FieldValues, *, is_declared: bool) -> FieldValues:
    """Make the column wrap round if it is declared an angle, or its name and range suggest one."""
    name = column.field.name
    require(
        not (is_declared and column.field.categorical),
        f"table.angles: '{name}' holds labels, not numbers.",
    )
    field = wrapped_if_angle(
        column.field, column.values, is_declared=is_declared, tolerance=_ROUNDING_TOLERANCE
    )
    require(
        field.wrap or not is_declared,
        f"table.angles: '{name}' fits no circle. Give its ends in table.bounds.",
    )
    return FieldValues(field, column.values)
