"""Reading the positions and the fields from a table that has a row for each grid cell."""

from collections.abc import Sequence

import numpy as np

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.fields.columns import BOOKKEEPING_NAMES, MAX_LABELS
from gdn.tables.fields.space import AXIS_NAMES
from gdn.tables.fields.values import (
    FieldValues,
    categorical_field,
    numeric_field,
    numeric_or_class_field,
)
from gdn.tables.keys.names import AGENT_NAMES, RUN_NAMES
from gdn.tables.table import Table, preview, simple_name
from gdn.tables.values.labels import check_entries, holds_lists, read_labels, read_positions
from gdn.tables.values.numerals import read_if_numbers, read_numbers

_NON_STATE_NAMES = {*BOOKKEEPING_NAMES, *AGENT_NAMES, *RUN_NAMES, "cell", "cellid", "replicate"}


def read_cell_positions(
    table: Table, axes: Sequence[str], options: TableConfig
) -> tuple[list[str], np.ndarray]:
    """Return the position columns and their values, `(rows, axes)`. `axes` are tried first."""
    for names in (axes, *(AXIS_NAMES if len(axes) == 2 else ())):
        if all(table.has_column(name) for name in names):
            columns = [table.column(name) for name in names]
            position = np.stack([read_numbers(table, each, options) for each in columns], axis=1)
            return columns, _require_complete(table, columns[0], position)
    for column in table.frame.columns:
        pairs = read_positions(table, column)
        if pairs is not None and pairs.shape[1] == len(axes):
            return [column], _require_complete(table, column, pairs)
    raise InputError(
        f"{table.name} needs the cells' position, in columns called {' and '.join(axes)}; it has "
        f"{preview(list(table.frame.columns), limit=8)}."
    )


def _require_complete(table: Table, column: str, position: np.ndarray) -> np.ndarray:
    is_incomplete = ~np.isfinite(position).all(axis=1)
    check_entries(table, column, bad=is_incomplete, problem="is in a row with no whole position.")
    return position


def cell_fields(table: Table, columns: Sequence[str], options: TableConfig) -> list[FieldValues]:
    """Return a field for each of the `columns` that holds state, in the table's row order."""
    fields, kinds = [], {table.column(name): kind for name, kind in options.kinds.items()}
    for name in columns:
        column = None
        if kinds.get(name) == "categorical":
            column = categorical_field(name, read_labels(table, name))
        elif name in kinds:
            numbers = read_numbers(table, name, options)
            column = numeric_field(name, numbers, force_real=kinds[name] == "real")
        elif simple_name(name) not in _NON_STATE_NAMES and not holds_lists(table, name):
            column = _infer_field(table, name, options)
        if column is None:
            table.notices.append(f"The cells' column '{name}' is not used.")
        else:
            fields.append(column)
    require(fields, f"{table.name} has no column with the state of a cell.")
    return fields


def _infer_field(table: Table, name: str, options: TableConfig) -> FieldValues | None:
    numbers = read_if_numbers(table, name, options)
    if numbers is None:
        labels = read_labels(table, name)
        return categorical_field(name, labels) if 0 < len(labels.labels) <= MAX_LABELS else None
    if np.isnan(numbers).all():
        return None
    # A resource with few levels stays numeric, since its order matters. Only 0/1 is categorical.
    is_flag = np.isin(numbers[~np.isnan(numbers)], [0, 1]).all()
    return numeric_or_class_field(name, numbers) if is_flag else numeric_field(name, numbers)
