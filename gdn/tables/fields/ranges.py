"""Setting a numeric field's range from the user's bounds, or to a full circle for an angle."""

import math
import re
from dataclasses import replace

import numpy as np

from abms.errors import InputError, require
from gdn.tables.fields.values import FieldValues

_COMPASS_WORDS = {"heading", "bearing", "azimuth"}
_ANGLE_WORDS = {*_COMPASS_WORDS, "angle", "direction", "orientation", "theta", "yaw", "phase"}
_UNIT_WORDS = {"deg", "degrees", "rad", "radians"}
_CIRCLES = ((0.0, math.tau), (-math.pi, math.pi), (0.0, 360.0), (-180.0, 180.0))
_ROUNDING_TOLERANCE = 0.005
_MIN_SHARE_OF_CIRCLE = 0.75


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
    field, name = column.field, column.field.name
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    last_word = ["", *(word for word in words if word not in _UNIT_WORDS)][-1]
    is_likely = last_word in _ANGLE_WORDS and "in" not in words  # Not as in days_in_phase.
    if not is_declared and (field.categorical or not is_likely):
        return column
    require(not field.categorical, f"table.angles: '{name}' holds labels, not numbers.")
    least, greatest = np.nanmin(column.values), np.nanmax(column.values)
    for low, high in _CIRCLES:
        is_in_degrees = high > math.tau
        fits = low - _ROUNDING_TOLERANCE <= least and greatest <= high + _ROUNDING_TOLERANCE
        if not fits or (field.kind == "integer" and not is_in_degrees):
            continue
        is_compass = is_in_degrees and last_word in _COMPASS_WORDS and greatest > 20
        if is_declared or is_compass or greatest - least > _MIN_SHARE_OF_CIRCLE * (high - low):
            return FieldValues(replace(field, low=low, high=high, wrap=True), column.values)
    if is_declared:
        raise InputError(f"table.angles: '{name}' fits no circle. Give its ends in table.bounds.")
    return column
