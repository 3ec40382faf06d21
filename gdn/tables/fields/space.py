"""Which fields are an agent's position, and the space that they span."""

import re
from dataclasses import replace

import numpy as np

from abms.errors import InputError, require
from abms.schema import Space
from gdn.config.sections import TableConfig
from gdn.tables.fields.values import FieldValues, numeric_field
from gdn.tables.rows import Rows
from gdn.tables.table import WARNING, Table, simplified
from gdn.tables.values.labels import POSITION_NAME

# The usual names of a position's columns, simplified. An earlier pair is preferred.
AXIS_NAMES = (
    ("x", "y"),
    ("xcor", "ycor"),
    ("posx", "posy"),
    ("xpos", "ypos"),
    ("pxcor", "pycor"),
    ("positionx", "positiony"),
)

_FEWEST_CROSSINGS = 10
_LONGITUDE = re.compile("(location|decimal|gps|pos)?(lon|long|lng|longitude)(dd|deg|wgs84)?")
_LATITUDE = re.compile("(location|decimal|gps|pos)?(lat|latitude)(dd|deg|wgs84)?")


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
        axes = _guess_axes(fields, tuples, options)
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
    if options.geographic is not False and not options.size and _are_degrees_by_name(axes[::-1]):
        axes = axes[::-1]
    is_flat = (
        len(axes) == 3 and fields[axes[2]].field.static and not np.nanstd(fields[axes[2]].values)
    )
    if is_flat and axes in tuples.values() and not options.size:  # As GAMA writes a plane.
        axes = axes[:2]
    if any(_has_text_labels(fields[name]) for name in axes):
        require(not options.position, "table.position must name columns of numbers.")
        return []
    return axes


def space_of(
    table: Table, columns: list[FieldValues], options: TableConfig
) -> tuple[list[FieldValues], Space]:
    """These fields as axes, and the space that they span."""
    if not _is_geographic(columns, options):
        axes = _as_axes(columns, force_real=False)
        return axes, _flat_space(table, axes, options)
    axes = [
        FieldValues(replace(each.field, low=None), each.values)
        for each in _as_axes(columns, force_real=True)
    ]
    west = 0 if np.nanmax(axes[0].values) > 180 else -180
    names = [axis.field.name for axis in axes]
    return axes, Space(names, origin=(west, -90), geographic=True, absolute=options.absolute)


def warnings_of_a_torus(axes: list[FieldValues], rows: Rows, options: TableConfig) -> list[str]:
    """For a flat space that is not taken to wrap: a notice if it seems to, with what to set."""
    if options.wrap is not None or not any(_seems_to_wrap(axis.values, rows) for axis in axes):
        return []
    of_size = "" if options.size else f", and {_how_to_size(axes)}"
    return [
        f"{WARNING}Agents jump from one edge to the opposite one. If the space wraps round, set "
        f"table.wrap to true{of_size}."
    ]


def _how_to_size(axes: list[FieldValues]) -> str:
    """A grid's size shows in the data. That of a continuous space can only be guessed."""
    if any(axis.field.kind != "integer" for axis in axes):
        seen = "; ".join(map(_range_in_words, axes))
        return f"table.size to its size, with table.origin if that is not 0 ({seen})"
    lows = [int(np.nanmin(axis.values)) for axis in axes]
    sizes = [int(np.nanmax(axis.values)) - low + 1 for axis, low in zip(axes, lows, strict=True)]
    of_origin = f" with table.origin {','.join(map(str, lows))}" if any(lows) else ""
    return f"table.size to its size, such as {','.join(map(str, sizes))}{of_origin}"


def _range_in_words(axis: FieldValues) -> str:
    low, high = np.nanmin(axis.values), np.nanmax(axis.values)
    return f"'{axis.field.name}' runs from {low:g} to {high:g}"


def _seems_to_wrap(values: np.ndarray, rows: Rows) -> bool:
    """Agents jump between opposite edges. They also stand in the middle, but seldom jump there."""
    low, high = np.nanmin(values), np.nanmax(values)
    goes_on = rows.following >= 0
    moves = np.abs(values[rows.following[goes_on]] - values[goes_on])
    across, far = (moves > 0.75 * (high - low)).sum(), (moves > 0.4 * (high - low)).sum()
    in_the_middle = np.abs(values[~np.isnan(values)] - (low + high) / 2) < (high - low) / 4
    return bool(across >= _FEWEST_CROSSINGS and across > 0.8 * far and in_the_middle.mean() > 0.1)


def _is_geographic(columns: list[FieldValues], options: TableConfig) -> bool:
    is_laid_out = options.size or options.origin or options.wrap or options.exclusive
    if options.geographic is None:
        names = [column.field.name for column in columns]
        return _are_degrees_by_name(names) and _fit_the_globe(columns) and not is_laid_out
    require(
        not options.geographic or (_fit_the_globe(columns) and not is_laid_out),
        "table.geographic needs a longitude and then a latitude in degrees, and no size or wrap.",
    )
    return options.geographic


def _are_degrees_by_name(names: list[str]) -> bool:
    patterns = (_LONGITUDE, _LATITUDE)
    return len(names) == 2 and all(
        pattern.fullmatch(simplified(name)) for pattern, name in zip(patterns, names, strict=True)
    )


def _fit_the_globe(columns: list[FieldValues]) -> bool:
    if len(columns) != 2:
        return False
    longitude, latitude = map(_as_numbers, columns)
    return not ((longitude < -180) | (longitude > 360) | (np.abs(latitude) > 90)).any()


def _as_axes(columns: list[FieldValues], *, force_real: bool) -> list[FieldValues]:
    """These fields as numbers that agree in kind, in being static and in when they are absent."""
    coordinates = [_as_numbers(column) for column in columns]
    absent = np.logical_or.reduce([np.isnan(values) for values in coordinates])
    require(
        not absent.all(),
        f"No row has all of {', '.join(column.field.name for column in columns)}, so they are no "
        "position. Name other columns in table.position, or [] for none.",
    )
    any_real = force_real or any(column.field.kind == "real" for column in columns)
    all_static = all(column.field.static for column in columns)
    axes = []
    for column, values in zip(columns, coordinates, strict=True):
        values = np.where(absent, np.nan, values)
        field = numeric_field(column.field.name, values, force_real=any_real).field
        axes.append(FieldValues(replace(field, static=all_static, high=None), values))
    return axes


def _flat_space(table: Table, axes: list[FieldValues], options: TableConfig) -> Space:
    """The space that the options describe, or else NetLogo's world. All agents must be in it."""
    names = [axis.field.name for axis in axes]
    on_grid = all(axis.field.kind == "integer" for axis in axes)
    size = options.size
    origin = options.origin
    wrap = bool(options.wrap)
    if size is None and _lie_in_netlogos_world(table, axes):
        assert table.world is not None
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
    if (wrap or options.exclusive) and not size:
        raise InputError(f"A wrapped or exclusive space needs a size: set {_how_to_size(axes)}.")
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
        if ((axis.values < low) | (axis.values > high)).any():
            raise InputError(
                f"{_range_in_words(axis)}, which lies outside table.origin and table.size: they "
                f"allow {low:g} to {high:g}."
            )
    return space


def _lie_in_netlogos_world(table: Table, axes: list[FieldValues]) -> bool:
    names = [simplified(axis.field.name) for axis in axes]
    if not table.world or names not in (["xcor", "ycor"], ["pxcor", "pycor"]):
        return False
    for axis, low, high in zip(axes, table.world[::2], table.world[1::2], strict=True):
        if ((axis.values < low - 0.5) | (axis.values > high + 0.5)).any():
            table.notices.append(
                "Agents lie outside the world in the file's header, as after resize-world, so it "
                "is taken to be unbounded. table.size and table.origin give the real one."
            )
            return False
    return True


def _guess_axes(
    fields: dict[str, FieldValues], tuples: dict[str, list[str]], options: TableConfig
) -> list[str]:
    """A column with cells such as "(3, 4)", or two fields with usual names. One that moves wins."""
    spelling = {simplified(name): name for name in fields}
    candidates = sorted(tuples, key=lambda name: not POSITION_NAME.search(name))
    positions = [tuples[name] for name in candidates]
    positions += [[spelling[x], spelling[y]] for x, y in AXIS_NAMES if {x, y} <= spelling.keys()]
    degrees = [
        [name for simple, name in spelling.items() if pattern.fullmatch(simple)][:1]
        for pattern in (_LONGITUDE, _LATITUDE)
    ]
    if all(degrees) and options.geographic is not False:
        pair = [*degrees[0], *degrees[1]]
        positions = [pair, *positions] if options.geographic else [*positions, pair]
    return min(
        positions, key=lambda axes: all(fields[name].field.static for name in axes), default=[]
    )


def _has_text_labels(column: FieldValues) -> bool:
    return not all(isinstance(label, int) for label in column.field.categories)


def _as_numbers(column: FieldValues) -> np.ndarray:
    """On a small grid an axis has few values, so it may have been taken for classes."""
    if not column.field.categorical:
        return column.values
    return np.array([*column.field.categories, np.nan], float)[column.values]  # Code -1 is NaN.
