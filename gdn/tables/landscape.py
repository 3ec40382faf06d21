"""Reading a table of grid cells: the cells' fields in each run and at each step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from abms import Field, Schema
from abms.cells import grid_coordinates
from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.support.storage import check_room
from gdn.tables.cell_columns import cell_fields, read_cell_positions
from gdn.tables.fields.matching import read_field
from gdn.tables.keys.alignment import JoinKeys, SnapshotMatch, match_snapshots
from gdn.tables.reading import TableSource, read_table, secondary_options
from gdn.tables.rows import Rows
from gdn.tables.table import Table

_DECIMALS = 6


@dataclass(frozen=True, kw_only=True)
class Landscape:
    """The cells of all snapshots (a run at a step). Snapshots with equal cells share one map.

    maps: each field as `(maps, *cell_shape)`.
    map_index: each snapshot's map, `(snapshots,)`.
    offset: as `Naming.cell_offset`.
    """

    maps: dict[str, np.ndarray]
    map_index: np.ndarray
    offset: list[float]

    def at(self, snapshots: np.ndarray) -> dict[str, np.ndarray]:
        """Return the cells of these snapshots in the form of `Population.cells`."""
        return {name: maps[self.map_index[snapshots]] for name, maps in self.maps.items()}


@dataclass(frozen=True, kw_only=True)
class _CellTable:
    """A table of cells, with each row's `position`, `(rows, axes)`, and its other `columns`."""

    table: Table
    rows: Rows
    position: np.ndarray
    match: SnapshotMatch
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
    cells = _read_cell_table(source, rows, options, schema)
    agent_positions = np.stack([agents[axis] for axis in schema.axes], axis=1)
    schema = _with_grid(schema, cells, agent_positions)
    columns = cell_fields(cells.table, cells.columns, options)
    schema = replace(schema, cells=[column.field for column in columns])
    landscape = _build_landscape(cells, schema, {each.field.name: each.values for each in columns})
    notices.extend(cells.table.notices)
    fields = [_with_observed_flags(field, landscape, rows) for field in schema.cells]
    return replace(schema, cells=fields), landscape


def read_landscape_for_model(
    source: TableSource, rows: Rows, options: TableConfig, *, schema: Schema, notices: list[str]
) -> Landscape:
    """Read the cells of a model whose `schema` is known."""
    cells = _read_cell_table(source, rows, options, schema)
    values = {f.name: read_field(cells.table, f, options, tuples={}) for f in schema.cells}
    landscape = _build_landscape(cells, schema, values)
    for field in schema.cells:
        require(
            field.optional or not field.absent(landscape.maps[field.name]).any(),
            f"{cells.table.name}: some cells have no '{field.name}', which the model never saw. "
            f"Give all {math.prod(schema.cell_shape):,} cells at each step.",
        )
    notices.extend(cells.table.notices)
    return landscape


def _read_cell_table(
    source: TableSource, rows: Rows, options: TableConfig, schema: Schema
) -> _CellTable:
    require(schema.space, "Cells need agents with a position. Name its columns in table.position.")
    table = read_table(source, secondary_options(options), name="the table of cells")
    axes, position = read_cell_positions(table, schema.axes, options)
    keys = JoinKeys.find(table, rows, axes, options)
    if rows.runs > 1 and not keys.runs:
        table.notices.append("The table of cells has no run column, so it holds in every run.")
    return _CellTable(
        table=table,
        rows=rows,
        position=position,
        match=match_snapshots(table, rows, keys, options),
        columns=table.columns_except([*axes, *keys.columns]),
    )


def _with_grid(schema: Schema, cells: _CellTable, agent_positions: np.ndarray) -> Schema:
    """Set the schema's cell size, and size its space to cover the cells if it has no size yet."""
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
        corner = low - size / 2 * (np.nanmin(agent_positions, axis=0) < low).any()
        extent = high - low + size
        far_edge = corner + extent - schema.on_grid
        outside = ((agent_positions < corner) | (agent_positions > far_edge)).any(axis=1)
        require(
            not outside.any(),
            f"{name}: {counted(outside.sum(), 'row')} of agents lie outside the cells. "
            "If the world is larger, give table.size and table.origin.",
        )
        space = replace(space, size=extent.tolist(), origin=corner.tolist())
    return replace(schema, space=space, cell_size=size)


def _build_landscape(cells: _CellTable, schema: Schema, values: dict[str, np.ndarray]) -> Landscape:
    """Lay out each field's `values`, `(rows,)`, on the grid. A cell without a row is absent."""
    table, shape = cells.table, schema.cell_shape
    coordinates = grid_coordinates(schema, cells.position)
    index = np.floor(coordinates).astype(np.int64)
    outside = ((index < 0) | (index >= shape)).any(axis=1)
    if outside.any():
        raise InputError(
            f"{table.name}: the cell in {table.row(int(outside.argmax()))} lies outside the "
            "agents' space. See table.size and table.origin, or else Surrogate.with_space."
        )
    snapshot_code = cells.match.snapshot_code
    used, map_index = np.unique(snapshot_code, return_inverse=True)
    missing = (snapshot_code < 0) | ~np.isin(snapshot_code, cells.match.row_code)
    if missing.any():
        raise InputError(
            f"{table.name} lacks {cells.rows.describe(int(missing.argmax()))}. Give the cells of "
            "each run and step, or leave out the run or step column if they are the same in all."
        )
    count = math.prod(shape)
    memory = 8.0 * len(used) * count * len(values)
    check_room(f"The cells of {table.name}", "Use fewer.", memory=memory)
    is_used = np.isin(cells.match.row_code, used)
    flat_index = np.searchsorted(used, cells.match.row_code[is_used]) * count
    flat_index += np.ravel_multi_index(tuple(index[is_used].T), shape)
    repeated = np.bincount(flat_index)[flat_index] > 1
    if repeated.any():
        first, second = table.frame.index[is_used][flat_index == flat_index[repeated.argmax()]][:2]
        raise InputError(
            f"{table.name}: rows {first} and {second} are the same cell at the same step. Remove "
            "one, or if they are of different runs or steps, name those columns as for the agents."
        )
    maps = {}
    for field in schema.cells:
        column = values[field.name]
        flat = np.full(len(used) * count, -1 if field.categorical else np.nan, column.dtype)
        flat[flat_index] = column[is_used]
        maps[field.name] = flat.reshape(len(used), *shape)
    offset = ((coordinates[0] - index[0]) * schema.cell_size).round(_DECIMALS)
    return Landscape(maps=maps, map_index=map_index, offset=offset.tolist())


def _with_observed_flags(field: Field, landscape: Landscape, rows: Rows) -> Field:
    """Mark the field static if it never changes within a run, and optional if a cell lacks it."""
    maps, index = landscape.maps[field.name], landscape.map_index
    earlier = np.flatnonzero((np.diff(rows.run) == 0) & (np.diff(index) != 0))
    static = np.array_equal(maps[index[earlier]], maps[index[earlier + 1]], equal_nan=True)
    return replace(field, static=static, optional=bool(field.absent(maps).any()))
