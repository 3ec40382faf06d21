"""From one column's values to its `Field`: the kind, the bounds, and whether it is static."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.errors import require
from abms.schema import MAX_CATEGORIES, Field
from gdn.tables.rows import Rows, constant_within
from gdn.tables.values.labels import Labels

# Integers are classes if they take at most this many values, with enough rows to each on average.
FEW_VALUES = 5
MIN_ROWS_PER_CLASS = 10
# Reals from 0 whose maximum lies between this and 1 are taken for shares.
_NEARLY_WHOLE = 0.9
NO_STATE = Field("(no state)", "categorical", categories=["agent"], static=True)
"""Stands in where agents have no field at all, as a population needs one. It is never written."""


@dataclass(frozen=True)
class FieldValues:
    """A field and its `values`, `(rows,)`: floats with NaN, or category codes with -1."""

    field: Field
    values: np.ndarray


def categorical_field(name: str, column: Labels) -> FieldValues:
    require(
        len(column.labels) <= MAX_CATEGORIES,
        f"'{name}' has {len(column.labels):,} labels; the limit is {MAX_CATEGORIES:,}.",
    )
    optional = bool((column.codes < 0).any())
    field = Field(name, "categorical", categories=column.labels, optional=optional)
    return FieldValues(field, column.codes.astype(np.int16))


def numeric_field(name: str, values: np.ndarray, *, force_real: bool = False) -> FieldValues:
    """An integer field if all values are whole, else a real one.

    A number that was never negative stays so. A share stays at most 1, and a percentage 100.
    """
    present = values[~np.isnan(values)]
    integer = not force_real and bool((present == np.round(present)).all())
    never_negative = present.min() >= 0
    maximum = present.max()
    is_share = never_negative and not integer and (_NEARLY_WHOLE <= maximum <= 1 or maximum == 100)
    field = Field(
        name,
        "integer" if integer else "real",
        optional=len(present) < len(values),
        low=0.0 if never_negative else None,
        high=float(np.ceil(maximum)) if is_share else None,
    )
    return FieldValues(field, values)


def numeric_or_class_field(name: str, values: np.ndarray) -> FieldValues:
    """As `numeric_field`, but integers that are all 0 or 1, or take few values, are classes."""
    numeric = numeric_field(name, values)
    if numeric.field.kind == "real":
        return numeric
    codes, distinct = pd.factorize(values, sort=True)
    binary = len(distinct) <= 2 and set(distinct) <= {0, 1}
    few_values = len(distinct) <= min(FEW_VALUES, len(values) / MIN_ROWS_PER_CLASS)
    if binary or few_values:
        return categorical_field(name, Labels(codes, [int(value) for value in distinct]))
    return numeric


def given_number_field(name: str, values: np.ndarray, *, integer: bool) -> FieldValues:
    """A given number has no bounds, and is real unless `integer`: a plan may try any value."""
    optional = bool(np.isnan(values).any())
    return FieldValues(Field(name, "integer" if integer else "real", optional=optional), values)


def marked_if_static(column: FieldValues, rows: Rows, *, fill_gaps: bool) -> FieldValues:
    """The field, marked as static if no agent shows two values.

    A field with gaps can be static only with `fill_gaps`: each agent's value then fills its gaps.
    """
    field = column.field
    present = ~field.absent(column.values)
    unchanging = constant_within(rows.member[present], column.values[present])
    if not unchanging or (field.optional and not fill_gaps):
        return column
    values = with_gaps_filled(column, rows) if field.optional else column.values
    optional = bool(field.absent(values).any())
    return FieldValues(replace(field, static=True, optional=optional), values)


def with_gaps_filled(column: FieldValues, rows: Rows) -> np.ndarray:
    """A static field's values, `(rows,)`, with each agent's last known value in all its rows."""
    return last_known(column, rows.member)[rows.member]


def last_known(column: FieldValues, group: np.ndarray) -> np.ndarray:
    """The last value that each group shows, or absent; `(groups,)`. `group` is `(rows,)`."""
    present = ~column.field.absent(column.values)
    absent_value = -1 if column.field.categorical else np.nan
    value_of_group = np.full(group.max() + 1, absent_value, column.values.dtype)
    value_of_group[group[present]] = column.values[present]
    return value_of_group
