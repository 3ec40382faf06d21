"""Finding the fields that hold an agent's position, and building the space that they span."""

import re
from dataclasses import replace

import numpy as np

from abms import Space
from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.fields.values import FieldValues, numeric_field
from gdn.tables.rows import Rows
from gdn.tables.table import WARNING, Table, simple_name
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

_MIN_BOUNDARY_JUMPS = 10
_LONGITUDE = re.compile("(location|decimal|gps|pos)?(lon|long|lng|longitude)(dd|deg|wgs84)?")
_LATITUDE = re.compile("(location|decimal|gps|pos)?(lat|latitude)(dd|deg|wgs84)?")


def find_axes(
    fields: dict[str, FieldValues],
    options: TableConfig,
    *,
    named: list[str],
    tuples: dict[str, list[str]],
) -> list[str]:
    """Return the names of the position's fields, or an empty list if there is no position.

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
    if options.geographic is not False and not options.size and _are_named_lon_lat(axes[::-1]):
        axes = axes[::-1]
    if len(axes) == 3 and axes in tuples.values() and not options.size:
        height = fields[axes[2]]  # GAMA writes points in a plane with a constant z.
        if height.field.static and not np.nanstd(height.values):
            axes = axes[:2]
    labels = [label for name in axes for label in fields[name].field.categories]
    if not all(isinstance(label, int) for label in labels):
        require(not options.position, "table.position must name columns of numbers.")
        return []
    return axes


def build_space(
    table: Table, columns: list[FieldValues], options: TableConfig
) -> tuple[list[FieldValues], Space]:
    """Return these fields converted to axes, and the space that they span."""
    is_geographic = _is_geographic(columns, options)
    axes = _as_axes(columns, is_geographic=is_geographic)
    if not is_geographic:
        return axes, _flat_space(table, axes, options)
    west = 0 if np.nanmax(axes[0].values) > 180 else -180
    names = [axis.field.name for axis in axes]
    return axes, Space(names, origin=(west, -90), geographic=True, absolute=options.absolute)


def torus_warnings(axes: list[FieldValues], rows: Rows, options: TableConfig) -> list[str]:
    """Return a warning if `table.wrap` is unset but agents seem to move on a torus."""
    if options.wrap is not None or not any(_seems_to_wrap(axis.values, rows) for axis in axes):
        return []
    size_advice = "" if options.size else f", and {_size_advice(axes)}"
    return [
        f"{WARNING}Agents jump from one edge to the opposite one. If the space wraps round, set "
        f"table.wrap to true{size_advice}."
    ]


def _size_advice(axes: list[FieldValues]) -> str:
    """Say how to set `table.size`. The data show a grid's size, but not a continuous space's."""
    if any(axis.field.kind != "integer" for axis in axes):
        seen = "; ".join(map(_describe_range, axes))
        return f"table.size to its size, with table.origin if that is not 0 ({seen})"
    lows = [int(np.nanmin(axis.values)) for axis in axes]
    sizes = [int(np.nanmax(axis.values)) - low + 1 for axis, low in zip(axes, lows, strict=True)]
    origin_advice = f" with table.origin {','.join(map(str, lows))}" if any(lows) else ""
    return f"table.size to its size, such as {','.join(map(str, sizes))}{origin_advice}"


def _describe_range(axis: FieldValues) -> str:
    low, high = np.nanmin(axis.values), np.nanmax(axis.values)
    return f"'{axis.field.name}' runs from {low:g} to {high:g}"


def _seems_to_wrap(values: np.ndarray, rows: Rows) -> bool:
    """Whether agents jump between opposite sides, and occupy the middle but seldom jump to it."""
    low, high = np.nanmin(values), np.nanmax(values)
    has_next = rows.following >= 0
    moves = np.abs(values[rows.following[has_next]] - values[has_next])
    across, far = (moves > 0.75 * (high - low)).sum(), (moves > 0.4 * (high - low)).sum()
    in_the_middle = np.abs(values[~np.isnan(values)] - (low + high) / 2) < (high - low) / 4
    return bool(across >= _MIN_BOUNDARY_JUMPS and across > 0.8 * far and in_the_middle.mean() > 0.1)


def _is_geographic(columns: list[FieldValues], options: TableConfig) -> bool:
    has_flat_options = options.size or options.origin or options.wrap or options.exclusive
    if options.geographic is None:
        names = [column.field.name for column in columns]
        return _are_named_lon_lat(names) and _are_valid_degrees(columns) and not has_flat_options
    require(
        not options.geographic or (_are_valid_degrees(columns) and not has_flat_options),
        "table.geographic needs a longitude and then a latitude in degrees, and no size or wrap.",
    )
    return options.geographic


def _are_named_lon_lat(names: list[str]) -> bool:
    patterns = (_LONGITUDE, _LATITUDE)
    return len(names) == 2 and all(
        pattern.fullmatch(simple_name(name)) for pattern, name in zip(patterns, names, strict=True)
    )


def _are_valid_degrees(columns: list[FieldValues]) -> bool:
    if len(columns) != 2:
        return False
    longitude, latitude = map(_as_numbers, columns)
    return not ((longitude < -180) | (longitude > 360) | (np.abs(latitude) > 90)).any()


def _as_axes(columns: list[FieldValues], *, is_geographic: bool) -> list[FieldValues]:
    """Make the fields numeric, with one kind, one `static` flag and the same absent rows."""
    coordinates = [_as_numbers(column) for column in columns]
    absent = np.logical_or.reduce([np.isnan(values) for values in coordinates])
    require(
        not absent.all(),
        f"No row has all of {', '.join(column.field.name for column in columns)}, so they are no "
        "position. Name other columns in table.position, or [] for none.",
    )
    any_real = is_geographic or any(column.field.kind == "real" for column in columns)
    all_static = all(column.field.static for column in columns)
    axes = []
    for column, values in zip(columns, coordinates, strict=True):
        values = np.where(absent, np.nan, values)
        field = numeric_field(column.field.name, values, force_real=any_real).field
        low = None if is_geographic else field.low
        axes.append(FieldValues(replace(field, static=all_static, low=low, high=None), values))
    return axes


def _flat_space(table: Table, axes: list[FieldValues], options: TableConfig) -> Space:
    """Build the space from the options, or else NetLogo's world. All agents must lie inside it."""
    names = [axis.field.name for axis in axes]
    on_grid = all(axis.field.kind == "integer" for axis in axes)
    size = options.size
    origin = options.origin
    wrap = bool(options.wrap)
    if size is None and _lie_in_netlogo_world(table, axes):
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
        raise InputError(f"A wrapped or exclusive space needs a size: set {_size_advice(axes)}.")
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
                f"{_describe_range(axis)}, which lies outside table.origin and table.size: they "
                f"allow {low:g} to {high:g}."
            )
    return space


def _lie_in_netlogo_world(table: Table, axes: list[FieldValues]) -> bool:
    names = [simple_name(axis.field.name) for axis in axes]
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
    """Guess a column of tuples such as "(3, 4)", or two usual names. Changing ones come first."""
    spelling = {simple_name(name): name for name in fields}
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


def _as_numbers(column: FieldValues) -> np.ndarray:
    """Return the values as numbers. An axis of a small grid may have been read as categorical."""
    if not column.field.categorical:
        return column.values
    return np.array([*column.field.categories, np.nan], float)[column.values]  # Code -1 is NaN.
