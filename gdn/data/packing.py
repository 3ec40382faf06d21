"""Storing fields in the smallest types that hold them, as training data can be very large."""

import numpy as np

from abms import Field, Schema


def compact_type(schema: Schema, field: Field) -> type:
    """The smallest type that holds the field exactly, with one value spare for "absent"."""
    if field.categorical:
        return np.int8 if len(field.categories) < 128 else np.int16
    largest = max(map(abs, schema.bounds(field.name))) if field.kind == "integer" else np.inf
    fitting = (dtype for dtype in (np.int8, np.int16, np.int32) if largest <= np.iinfo(dtype).max)
    return next(fitting, np.float64)


def pack(field: Field, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Prepare values for storage as `dtype`, whose lowest integer stands for an absent number."""
    if field.categorical or dtype.kind == "f":
        return values
    return np.where(np.isnan(values), np.iinfo(dtype).min, values)


def unpack(field: Field, packed: np.ndarray) -> np.ndarray:
    if field.categorical or packed.dtype.kind == "f":
        return packed
    values = packed.astype(float)
    values[packed == np.iinfo(packed.dtype).min] = np.nan
    return values
