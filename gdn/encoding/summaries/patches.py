"""The cells around a cell, as numbers."""

import itertools

import numpy as np

from abms.schema import Field, Schema
from gdn.encoding.summaries.classes import Numbers, classes_of

Shift = tuple[int, ...]


def shifts_within(schema: Schema, reach: int) -> list[Shift]:
    """The steps from a cell to each cell at most `reach` away along every axis, itself included."""
    return list(itertools.product(range(-reach, reach + 1), repeat=len(schema.axes)))


def layers_of(field: Field, values: np.ndarray) -> Numbers:
    """A field as numbers: itself, or 0 and 1 for each class. Of two classes, one says it all."""
    if not field.categorical:
        return {field.name: values}
    classes = classes_of(field)
    if len(classes) == 2 and not field.optional:
        del classes[0]
    return {f"{field.name} = {label}": values == code for code, label in classes.items()}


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
    total = np.zeros(layer.shape, np.float32)
    for shift in filter(any, shifts):
        total += np.nan_to_num(shifted(schema, layer, shift))
    return total


def in_words(shift: Shift) -> str:
    return f"at ({', '.join(f'{steps:+d}' for steps in shift)})" if any(shift) else "here"
