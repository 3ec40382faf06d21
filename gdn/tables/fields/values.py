"""Inferring a column's `Field` from its values: the kind, the bounds, and whether it is static."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms import Field
from abms.errors import require
from abms.schema import MAX_CATEGORIES
from gdn.tables.rows import Rows, constant_within
from gdn.tables.values.labels import Labels

MAX_INTEGER_CLASSES = 5
"""Integers with at most this many distinct values are classes, given enough rows for each."""
MIN_ROWS_PER_CLASS = 10
_MIN_SHARE_PEAK = 0.9
"""Non-negative reals whose maximum lies between this and 1 are taken to be shares."""
NO_STATE = Field("(no state)", "categorical", categories=["agent"], static=True)
"""A placeholder for agents without any field, since a population needs one. It is never written."""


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
    """Return an integer field if all values are whole, else a real one.

    It is bounded below by 0 if never negative, and above by 1 for shares or 100 for percentages.
    """
    present = values[~np.isnan(values)]
    integer = not force_real and bool((present == np.round(present)).all())
    never_negative = present.min() >= 0
    maximum = present.max()
    is_share = (
        never_negative and not integer and (_MIN_SHARE_PEAK <= maximum <= 1 or maximum == 100)
    )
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
    few_values = len(distinct) <= min(MAX_INTEGER_CLASSES, len(values) / MIN_ROWS_PER_CLASS)
    if binary or few_values:
        return categorical_field(name, Labels(codes, [int(value) for value in distinct]))
    return numeric


def given_number_field(name: str, values: np.ndarray, *, integer: bool) -> FieldValues:
    """Return an unbounded field, real unless `integer`, since a plan may set any value."""
    optional = bool(np.isnan(values).any())
    return FieldValues(Field(name, "integer" if integer else "real", optional=optional), values)


def mark_if_static(column: FieldValues, rows: Rows, *, fill_gaps: bool) -> FieldValues:
    """Mark the field as static if no agent has two different values.

    A field with gaps can be static only with `fill_gaps`: each agent's value then fills its gaps.
    """
    field = column.field
    present = ~field.absent(column.values)
    unchanging = constant_within(rows.member[present], column.values[present])
    if not unchanging or (field.optional and not fill_gaps):
        return column
    values = fill_static_gaps(column, rows) if field.optional else column.values
    optional = bool(field.absent(values).any())
    return FieldValues(replace(field, static=True, optional=optional), values)


def fill_static_gaps(column: FieldValues, rows: Rows) -> np.ndarray:
    """Return a static field's values, `(rows,)`, with each agent's last value in all its rows."""
    return last_known_values(column, rows.member)[rows.member]


def last_known_values(column: FieldValues, group: np.ndarray) -> np.ndarray:
    """Return each group's last known value, or absent, as `(groups,)`. `group` is `(rows,)`."""
    present = ~column.field.absent(column.values)
    absent_value = -1 if column.field.categorical else np.nan
    value_of_group = np.full(group.max() + 1, absent_value, column.values.dtype)
    value_of_group[group[present]] = column.values[present]
    return value_of_group
