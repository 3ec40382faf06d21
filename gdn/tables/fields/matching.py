"""Reading a table by a known schema and naming, as when a trained model starts from new data."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from abms import Field, Schema
from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.fields.one_hot import REFERENCE_CLASS, one_hot_codes
from gdn.tables.fields.values import NO_STATE, FieldValues, fill_static_gaps, last_known_values
from gdn.tables.naming import Clock, Naming, OneHot
from gdn.tables.rows import Rows
from gdn.tables.table import Table
from gdn.tables.values.labels import check_entries, read_labels, read_positions
from gdn.tables.values.numerals import read_numbers

_ABSENT = -1
_UNKNOWN_LABEL = -2
_ENUM_MEMBER = re.compile(r"<?[A-Z]\w*\.(?P<name>[A-Za-z_]\w*)(: .*>)?")
"""Matches an enum member as Python prints it, which is how Mesa's DataCollector exports it."""


def with_known_keys(options: TableConfig, table: Table, naming: Naming) -> TableConfig:
    """Fill in the key columns that the options leave unset from `naming`, if the table has them."""
    if not options.run:
        runs = [name for name in naming.runs if table.has_column(name)]
        options = replace(options, run=runs or None)
    if not options.step and table.has_column(naming.step):
        options = replace(options, step=naming.step)
    if not options.step and naming.step_parts and all(map(table.has_column, naming.step_parts)):
        options = replace(options, step=",".join(naming.step_parts))
    if options.interval is None and naming.clock.is_snapped:
        clock = naming.clock
        unit = "" if clock.unit == "number" else f" {clock.unit}s"
        options = replace(options, interval=f"{clock.size:.10g}{unit}")
    if not options.agent and table.has_column(naming.agent):
        options = replace(options, agent=naming.agent)
    if not options.parent and naming.parent and table.has_column(naming.parent):
        options = replace(options, parent=naming.parent)
    return options


def tuple_columns(table: Table, schema: Schema, naming: Naming | None) -> dict[str, list[str]]:
    """Return `Naming.tuples` for this table. Missing axes come from its first column of tuples."""
    if naming and naming.tuples:
        return naming.tuples
    if schema.axes and not table.has_column(schema.axes[0]):
        for column in table.frame.columns:
            if read_positions(table, column) is not None:
                return {column: list(schema.axes)}
    return {}


def with_known_step_size(rows: Rows, known_clock: Clock) -> Rows:
    """Apply the step size of `known_clock` to rows that have only one step in each run."""
    table_clock = rows.naming.clock
    origin = table_clock.origin
    if known_clock.unit == "month" and table_clock.unit == "second":
        month = np.datetime64(int(origin), "s").astype("datetime64[M]")
        origin = float(month.astype(int))
    clock = replace(known_clock, origin=origin)
    return replace(rows, tick=rows.tick / clock.size, naming=replace(rows.naming, clock=clock))


def read_fields(
    table: Table,
    rows: Rows,
    schema: Schema,
    options: TableConfig,
    fallback: Mapping[str, np.generic],
) -> dict[str, np.ndarray]:
    """Read the values of each of the schema's fields, `(rows,)`, in the order of `rows`."""
    values_by_field = {}
    for field in schema.fields:
        if field == NO_STATE:
            values_by_field[field.name] = np.zeros(len(rows.order), np.int16)
            continue
        if field.name in fallback and not table.has_column(field.name):
            values_by_field[field.name] = np.full(len(rows.order), fallback[field.name])
            table.notices.append(
                f"{table.name} has no '{field.name}', so its last value in training stands in."
            )
            continue
        require(
            not field.given or table.has_column(field.name),
            f"{table.name} needs the given input '{field.name}' too.",
        )
        if field.name in rows.naming.one_hot:
            values = _read_one_hot(table, field, rows.naming.one_hot[field.name])[rows.order]
        else:
            values = read_field(table, field, options, tuples=rows.naming.tuples)[rows.order]
        if field.static:
            values = fill_static_gaps(FieldValues(field, values), rows)
        elif field.world:
            values = _one_value_per_step(table, rows, FieldValues(field, values))
        values_by_field[field.name] = values
    return values_by_field


def _one_value_per_step(table: Table, rows: Rows, column: FieldValues) -> np.ndarray:
    """Return a world field's values, `(rows,)`, with gaps filled from agents at the same step."""
    shared = last_known_values(column, rows.snapshot)[rows.snapshot]
    differs = np.zeros(len(shared), bool)
    differs[rows.order] = ~column.field.absent(column.values) & (column.values != shared)
    problem = (
        "differs from another agent's value at that step. In this model it is a world "
        "field, with one value per run and step."
    )
    check_entries(table, table.column(column.field.name), bad=differs, problem=problem)
    return shared


def read_parameters(
    table: Table, rows: Rows, names: Sequence[str], options: TableConfig
) -> dict[str, np.ndarray]:
    """Read the values, `(runs,)`, of each parameter in `names` that the table has a column for."""
    parameters = {}
    for name in names:
        if not table.has_column(name):
            continue
        numbers = read_numbers(table, table.column(name), options)
        values = rows.per_run(numbers[rows.order])
        require(not np.isnan(values).any(), f"{table.name}: the parameter '{name}' is empty.")
        parameters[name] = values
    return parameters


def read_field(
    table: Table, field: Field, options: TableConfig, *, tuples: dict[str, list[str]]
) -> np.ndarray:
    """Read one field's values, `(rows,)`, in the table's row order."""
    for tuple_name, axes in tuples.items():
        if field.name in axes:
            column = table.column(tuple_name)
            positions = read_positions(table, column)
            if positions is None:
                raise InputError(f"{table.name}: '{column}' must hold positions like (3, 4).")
            return positions[:, axes.index(field.name)]
    column = table.column(field.name)
    if field.categorical:
        return _read_categories(table, column, field.categories)
    numbers = read_numbers(table, column, options)
    if field.kind == "integer":
        problem = "is not an integer, as it was in training."
        check_entries(table, column, bad=numbers % 1 > 0, problem=problem)
    return numbers


def _read_one_hot(table: Table, field: Field, encoding: OneHot) -> np.ndarray:
    columns = [table.column(name) for name in encoding.columns]
    flags = [_read_categories(table, column, [0, 1]) for column in columns]
    is_set = [np.where(flag < 0, np.nan, flag) for flag in flags]
    codes = one_hot_codes(is_set, has_reference=REFERENCE_CLASS in field.categories)
    problem = f"is in a row where not exactly one of {', '.join(columns)} is set."
    check_entries(table, columns[0], bad=codes == _UNKNOWN_LABEL, problem=problem)
    return codes


def _read_categories(table: Table, column: str, categories: Sequence[object]) -> np.ndarray:
    """Return each row's index into `categories`, or -1 if absent. An exact spelling wins."""
    code_by_text = {str(category): code for code, category in enumerate(categories)}
    code_by_form = {_canonical_label(category): code for code, category in enumerate(categories)}

    def category_code(label: object) -> int:
        if str(label) in code_by_text:
            return code_by_text[str(label)]
        return code_by_form.get(_canonical_label(label), _UNKNOWN_LABEL)

    label_codes, labels = read_labels(table, column)
    # An empty entry's code, -1, picks the last item.
    codes = np.array([*map(category_code, labels), _ABSENT], np.int16)[label_codes]
    problem = f"is not among the model's labels: {', '.join(map(str, categories[:12]))}."
    check_entries(table, column, bad=codes == _UNKNOWN_LABEL, problem=problem)
    return codes


def _canonical_label(label: object) -> float | str:
    """Return a form of the label that all its spellings share.

    >>> _canonical_label("TRUE") == _canonical_label("1.0") == _canonical_label(1)
    True
    >>> {_canonical_label(each) for each in ("State.INFECTED", "<State.INFECTED: 1>", "infected")}
    {'infected'}
    """
    member = _ENUM_MEMBER.fullmatch(str(label))
    text = (member["name"] if member else str(label)).casefold().strip("'")
    try:
        return float({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        return text
