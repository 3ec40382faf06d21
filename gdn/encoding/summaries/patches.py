"""Reading the cells around each cell of a grid. A layer is one number for every cell."""

import itertools

import numpy as np

from abms import Schema

Shift = tuple[int, ...]


def shifts_within(schema: Schema, reach: int) -> list[Shift]:
    """The steps from a cell to each cell at most `reach` away along every axis, itself included."""
    return list(itertools.product(range(-reach, reach + 1), repeat=len(schema.axes)))


def shifted(schema: Schema, layer: np.ndarray, shift: Shift) -> np.ndarray:
    """For each cell of `layer`, `(runs, *cell_shape)`, the value `shift` away; NaN past an edge."""
    axes = range(1, layer.ndim)
    moved = np.roll(layer.astype(np.float32), [-each for each in shift], axis=tuple(axes))
    if not (schema.space and schema.space.wrap):
        for axis, steps in zip(axes, shift, strict=True):
            beyond = slice(-steps, None) if steps > 0 else slice(-steps)
            moved.swapaxes(0, axis)[beyond] = np.nan
    return moved


def sum_around(schema: Schema, layer: np.ndarray, shifts: list[Shift]) -> np.ndarray:
    """For each cell, the sum over the cells at these offsets, leaving out the cell itself."""
    total = np.zeros(layer.shape, np.float32)
    for shift in filter(any, shifts):
        total += np.nan_to_num(shifted(schema, layer, shift))
    return total


def shift_id(shift: Shift) -> str:
    """The part of an id that names a cell by its offset, such as `1,-1`."""
    return ",".join(map(str, shift))
