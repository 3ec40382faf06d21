"""Recognising a number that is an angle, by its name and its range."""

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from abms.schema import Field

_COMPASS_WORDS = {"heading", "bearing", "azimuth"}
_ANGLE_WORDS = {*_COMPASS_WORDS, "angle", "direction", "orientation", "theta", "yaw", "phase"}
_UNIT_WORDS = {"deg", "degrees", "rad", "radians"}
_CIRCLES = ((0.0, math.tau), (-math.pi, math.pi), (0.0, 360.0), (-180.0, 180.0))
_MIN_SHARE_OF_CIRCLE = 0.75


def wrapped_if_angle(
    field: Field, values: ArrayLike, *, is_declared: bool = False, tolerance: float = 0
) -> Field:
    """The field with the circle that its `values` fit, if it is declared or named as an angle."""
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", field.name)]
    last_word = ["", *(word for word in words if word not in _UNIT_WORDS)][-1]
    is_likely = last_word in _ANGLE_WORDS and "in" not in words  # Not as in days_in_phase.
    if field.categorical or not (is_declared or is_likely):
        return field
    numbers = np.asarray(values, float)
    least, greatest = np.nanmin(numbers), np.nanmax(numbers)
    for low, high in _CIRCLES:
        is_in_degrees = high > math.tau
        fits = low - tolerance <= least and greatest <= high + tolerance
        if not fits or (field.kind == "integer" and not is_in_degrees):
            continue
        is_compass = is_in_degrees and last_word in _COMPASS_WORDS and greatest > 20
        if is_declared or is_compass or greatest - least > _MIN_SHARE_OF_CIRCLE * (high - low):
            return replace(field, low=low, high=high, wrap=True)
    return field
