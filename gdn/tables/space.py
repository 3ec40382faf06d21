"""Which fields are an agent's position, and the space that they span."""

from dataclasses import replace

import numpy as np

from abms.errors import require
from abms.schema import Space
from gdn.config.sections import TableConfig
from gdn.tables.fields import FieldValues, numeric_field
from gdn.tables.table import Table, simplified

# The usual names of a position's columns, simplified. An earlier pair is preferred.
AXIS_NAMES = (("x", "y"), ("xcor", "ycor"), ("posx", "posy"), ("xpos", "ypos"), ("pxcor", "pycor"))


def find_axes(
    fields: dict[str, FieldValues],
    options: TableConfig,
    *,
    named: list[str],
    tuples: dict[str, list[str]],
) -> list[str]:
    """The names of the position's fields; none if the table has no position.

    named: the columns in `options.position`, as the table spells them.
    tuples: as `Naming.tuples`.
    """
    if options.position is None:
        axes = _guess_axes(list(fields), tuples)
    elif len(named) == 1 and named[0] in tuples:
        axes = tuples[named[0]]
    else:
        axes = named
    for name in axes:
        require(
            name in fields,
            f"table.position: '{name}' cannot be an axis, as it is empty, holds lists, or is the "
            "run, step or agent. Name a column of numbers for each axis, or just one of cells "
            "such as (3, 4).",
        )
    require(len(set(axes)) == len(axes), "table.position names a column twice.")
    if any(_has_text_labels(fields[name]) for name in axes):
        require(not options.position, "table.position must name columns of numbers.")
        return []
    return axes


def as_axes(columns: list[FieldValues]) -> list[FieldValues]:
    """These fields as numbers that agree in kind, in being static and in when they are absent."""
    coordinates = [_as_numbers(column) for column in columns]
    absent = np.logical_or.reduce([np.isnan(values) for values in coordinates])
    any_real = any(column.field.kind == "real" for column in columns)
    all_static = all(column.field.static for column in columns)
    axes = []
    for column, values in zip(columns, coordinates, strict=True):
        values = np.where(absent, np.nan, values)
        field = numeric_field(column.field.name, values, force_real=any_real).field
        axes.append(FieldValues(replace(field, static=all_static, high=None), values))
    return axes


def space_of(table: Table, axes: list[FieldValues], options: TableConfig) -> Space:
    """The space that the options describe, or else NetLogo's world. All agents must be in it."""
    names = [axis.field.name for axis in axes]
    on_grid = all(axis.field.kind == "integer" for axis in axes)
    size = options.size
    origin = options.origin
    wrap = bool(options.wrap)
    if table.world and size is None and [simplified(name) for name in names] == ["xcor", "ycor"]:
        left, right, bottom, top = table.world
        # The bounds are the centres of patches, which reach half a unit further.
        margin = 0 if on_grid else 0.5
        size = [right - left + 1, top - bottom + 1]
        origin = [left - margin, bottom - margin]
        if options.wrap is None:
            wrap = True
            table.notices.append(
                "NetLogo's world is taken to wrap; if not, set table.wrap to false."
            )
    space = Space(
        names,
        size=size,
        origin=origin,
        wrap=wrap,
        exclusive=options.exclusive,
        absolute=options.absolute,
    )
    for axis, low, extent in zip(axes, space.corner, size or [], strict=False):
        high = low + extent - 1 if on_grid else low + extent
        outside = (axis.values < low) | (axis.values > high)
        require(not outside.any(), f"'{axis.field.name}' lies outside table.origin and table.size.")
    return space


def _guess_axes(field_names: list[str], tuples: dict[str, list[str]]) -> list[str]:
    """The first column with cells such as "(3, 4)", or else two fields with usual names."""
    if tuples:
        return next(iter(tuples.values()))
    spelling = {simplified(name): name for name in field_names}
    for x, y in AXIS_NAMES:
        if x in spelling and y in spelling:
            return [spelling[x], spelling[y]]
    return []


def _has_text_labels(column: FieldValues) -> bool:
    return not all(isinstance(label, int) for label in column.field.categories)


def _as_numbers(column: FieldValues) -> np.ndarray:
    """On a small grid an axis has few values, so it may have been taken for classes."""
    if not column.field.categorical:
        return column.values
    return np.array([*column.field.categories, np.nan], float)[column.values]  # Code -1 is NaN.
