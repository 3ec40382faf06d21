"""What the columns of a table of cells hold: the position, and the fields."""

from collections.abc import Sequence

import numpy as np

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.fields.columns import BOOKKEEPING, MANY_LABELS
from gdn.tables.fields.space import AXIS_NAMES
from gdn.tables.fields.values import (
    FieldValues,
    categorical_field,
    numeric_field,
    numeric_or_class_field,
)
from gdn.tables.keys.names import AGENT_NAMES, RUN_NAMES
from gdn.tables.table import Table, listed, simplified
from gdn.tables.values.labels import cell_error, holds_lists, read_labels, read_positions
from gdn.tables.values.numerals import read_if_numbers, read_numbers

_NO_STATE = {*BOOKKEEPING, *AGENT_NAMES, *RUN_NAMES, "cell", "cellid", "replicate"}


def read_cell_positions(
    table: Table, axes: Sequence[str], options: TableConfig
) -> tuple[list[str], np.ndarray]:
    """The position's columns, and its values `(rows, axes)`. The agents' names are preferred."""
    for names in (axes, *(AXIS_NAMES if len(axes) == 2 else ())):
        if all(table.has_column(name) for name in names):
            columns = [table.column(name) for name in names]
            position = np.stack([read_numbers(table, each, options) for each in columns], axis=1)
            return columns, _whole(table, columns[0], position)
    for column in table.frame.columns:
        pairs = read_positions(table, column)
        if pairs is not None and pairs.shape[1] == len(axes):
            return [column], _whole(table, column, pairs)
    raise InputError(
        f"{table.name} needs the cells' position, in columns called {' and '.join(axes)}; it has "
        f"{listed(list(table.frame.columns), limit=8)}."
    )


def _whole(table: Table, column: str, position: np.ndarray) -> np.ndarray:
    if (lacking := ~np.isfinite(position).all(axis=1)).any():
        raise cell_error(table, column, bad=lacking, problem="is in a row with no whole position.")
    return position


def cell_fields(table: Table, columns: Sequence[str], options: TableConfig) -> list[FieldValues]:
    """Those of the `columns` that hold a state, with their values in the table's order."""
    fields, kinds = [], {table.column(name): kind for name, kind in options.kinds.items()}
    for name in columns:
        column = None
        if kinds.get(name) == "categorical":
            column = categorical_field(name, read_labels(table, name))
        elif name in kinds:
            column = numeric_field(
                name, read_numbers(table, name, options), force_real=kinds[name] == "real"
            )
        elif simplified(name) not in _NO_STATE and not holds_lists(table, name):
            column = _field_of(table, name, options)
        if column is None:
            table.notices.append(f"The cells' column '{name}' is not used.")
        else:
            fields.append(column)
    require(fields, f"{table.name} has no column with the state of a cell.")
    return fields


def _field_of(table: Table, name: str, options: TableConfig) -> FieldValues | None:
    numbers = read_if_numbers(table, name, options)
    if numbers is None:
        labels = read_labels(table, name)
        return categorical_field(name, labels) if 0 < len(labels.labels) <= MANY_LABELS else None
    if np.isnan(numbers).all():
        return None
    # A few levels of a resource are a number, whose order counts. Only 0 and 1 are classes.
    is_flag = np.isin(numbers[~np.isnan(numbers)], [0, 1]).all()
    return numeric_or_class_field(name, numbers) if is_flag else numeric_field(name, numbers)
