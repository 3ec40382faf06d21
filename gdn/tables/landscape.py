"""A table of cells: the fields of a grid, in each run and at each step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from abms.cells import grid_coordinates
from abms.errors import InputError, require
from abms.schema import Field, Schema
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.support.storage import check_room
from gdn.tables.cell_columns import cell_fields, read_cell_positions
from gdn.tables.fields.matching import read_field
from gdn.tables.keys.alignment import Keys, Match, match
from gdn.tables.reading import TableSource, for_other_table, read_table
from gdn.tables.rows import Rows
from gdn.tables.table import Table

_DECIMALS = 6


@dataclass(frozen=True, kw_only=True)
class Landscape:
    """The cells of all snapshots. Snapshots with the same cells share one map.

    maps: each field as `(maps, *cell_shape)`.
    of_snapshot: each snapshot's map, `(snapshots,)`.
    offset: as `Naming.cell_offset`.
    """

    maps: dict[str, np.ndarray]
    of_snapshot: np.ndarray
    offset: list[float]

    def at(self, snapshots: np.ndarray) -> dict[str, np.ndarray]:
        """As `Population.cells`."""
        return {name: maps[self.of_snapshot[snapshots]] for name, maps in self.maps.items()}


@dataclass(frozen=True, kw_only=True)
class _CellTable:
    """`position` is `(rows, axes)`, and `columns` are those that may hold fields."""

    table: Table
    rows: Rows
    position: np.ndarray
    match: Match
    columns: list[str]


def read_landscape(
    source: TableSource,
    rows: Rows,
    options: TableConfig,
    *,
    schema: Schema,
    agents: dict[str, np.ndarray],
    notices: list[str],
) -> tuple[Schema, Landscape]:
    """Read cells to learn from. Returns the `schema` with their fields, and a space that they fill.

    agents: the agents' fields, each `(rows,)`.
    """
    cells = _read(source, rows, options, schema)
    of_agents = np.stack([agents[axis] for axis in schema.axes], axis=1)
    schema = _with_grid(schema, cells, of_agents)
    columns = cell_fields(cells.table, cells.columns, options)
    schema = replace(schema, cells=[column.field for column in columns])
    landscape = _landscape(cells, schema, {each.field.name: each.values for each in columns})
    notices.extend(cells.table.notices)
    fields = [_as_seen(field, landscape, rows) for field in schema.cells]
    return replace(schema, cells=fields), landscape


def read_landscape_for(
    source: TableSource, rows: Rows, options: TableConfig, *, schema: Schema, notices: list[str]
) -> Landscape:
    """Read the cells of a model whose `schema` is known."""
    cells = _read(source, rows, options, schema)
    values = {f.name: read_field(cells.table, f, options, tuples={}) for f in schema.cells}
    landscape = _landscape(cells, schema, values)
    for field in schema.cells:
        require(
            field.optional or not field.absent(landscape.maps[field.name]).any(),
            f"{cells.table.name}: some cells have no '{field.name}', which the model never saw. "
            f"Give all {math.prod(schema.cell_shape):,} cells at each step.",
        )
    notices.extend(cells.table.notices)
    return landscape


def _read(source: TableSource, rows: Rows, options: TableConfig, schema: Schema) -> _CellTable:
    require(schema.space, "Cells need agents with a position. Name its columns in table.position.")
    table = read_table(source, for_other_table(options), name="the table of cells")
    axes, position = read_cell_positions(table, schema.axes, options)
    keys = Keys.of(table, rows, excluded=axes, options=options)
    if rows.runs > 1 and not keys.runs:
        table.notices.append("The table of cells has no run column, so it holds in every run.")
    return _CellTable(
        table=table,
        rows=rows,
        position=position,
        match=match(table, rows, keys, options),
        columns=table.columns_except([*axes, *keys.columns]),
    )


def _with_grid(schema: Schema, cells: _CellTable, of_agents: np.ndarray) -> Schema:
    """With the cells' size, and if the space has no size, with the one that they cover."""
    space, name = schema.space, cells.table.name
    assert space is not None
    gaps = np.concatenate([np.diff(np.unique(axis.round(_DECIMALS))) for axis in cells.position.T])
    size = float(gaps.min().round(_DECIMALS)) if len(gaps) else 1.0
    require(
        np.allclose(gaps / size, np.round(gaps / size), atol=1e-3, rtol=0),
        f"{name}: the cells' positions are not evenly spaced, as those of a square grid are.",
    )
    if space.size is None:
        low, high = cells.position.min(axis=0), cells.position.max(axis=0)
        # A position is a cell's centre if agents stand below the lowest one; else its corner.
        corner = low - size / 2 * (np.nanmin(of_agents, axis=0) < low).any()
        extent = high - low + size
        far_edge = corner + extent - schema.on_grid
        outside = ((of_agents < corner) | (of_agents > far_edge)).any(axis=1)
        require(
            not outside.any(),
            f"{name}: {counted(outside.sum(), 'row')} of agents lie outside the cells. "
            "If the world is larger, give table.size and table.origin.",
        )
        space = replace(space, size=extent.tolist(), origin=corner.tolist())
    return replace(schema, space=space, cell_size=size)


def _landscape(cells: _CellTable, schema: Schema, values: dict[str, np.ndarray]) -> Landscape:
    """`values` are each field's, in the table's order. A cell without a row is absent."""
    table, shape = cells.table, schema.cell_shape
    coordinates = grid_coordinates(schema, cells.position)
    index = np.floor(coordinates).astype(np.int64)
    outside = ((index < 0) | (index >= shape)).any(axis=1)
    if outside.any():
        raise InputError(
            f"{table.name}: the cell in {table.row(int(outside.argmax()))} lies outside the "
            "agents' space. See table.size and table.origin, or else Surrogate.with_space."
        )
    used, of_snapshot = np.unique(cells.match.of_snapshot, return_inverse=True)
    if (
        lacks := (cells.match.of_snapshot < 0)
        | ~np.isin(cells.match.of_snapshot, cells.match.of_row)
    ).any():
        raise InputError(
            f"{table.name} lacks {cells.rows.in_words(int(lacks.argmax()))}. Give the cells of "
            "each run and step, or leave out the run or step column if they are the same in all."
        )
    count = math.prod(shape)
    check_room(
        f"The cells of {table.name}", "Use fewer.", memory=8.0 * len(used) * count * len(values)
    )
    is_used = np.isin(cells.match.of_row, used)
    place = np.searchsorted(used, cells.match.of_row[is_used]) * count
    place += np.ravel_multi_index(tuple(index[is_used].T), shape)
    repeated = np.bincount(place)[place] > 1
    if repeated.any():
        first, second = table.frame.index[is_used][place == place[repeated.argmax()]][:2]
        raise InputError(
            f"{table.name}: rows {first} and {second} are the same cell at the same step. Remove "
            "one, or if they are of different runs or steps, name those columns as for the agents."
        )
    maps = {}
    for field in schema.cells:
        column = values[field.name]
        flat = np.full(len(used) * count, -1 if field.categorical else np.nan, column.dtype)
        flat[place] = column[is_used]
        maps[field.name] = flat.reshape(len(used), *shape)
    offset = ((coordinates[0] - index[0]) * schema.cell_size).round(_DECIMALS)
    return Landscape(maps=maps, of_snapshot=of_snapshot, offset=offset.tolist())


def _as_seen(field: Field, landscape: Landscape, rows: Rows) -> Field:
    """Static if it changes within no run, and optional if a cell ever lacks it."""
    maps, of_snapshot = landscape.maps[field.name], landscape.of_snapshot
    earlier = np.flatnonzero((np.diff(rows.run) == 0) & (np.diff(of_snapshot) != 0))
    static = np.array_equal(
        maps[of_snapshot[earlier]], maps[of_snapshot[earlier + 1]], equal_nan=True
    )
    return replace(field, static=static, optional=bool(field.absent(maps).any()))
