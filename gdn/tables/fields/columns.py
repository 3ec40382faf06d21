"""Classifying each column other than run, step and agent: a field, a run parameter, or unused."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Schema
from abms.errors import require, unknown
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.fields.one_hot import find_groups, is_flag
from gdn.tables.fields.ranges import as_angle, with_bounds
from gdn.tables.fields.space import build_space, find_axes, torus_warnings
from gdn.tables.fields.values import (
    NO_STATE,
    FieldValues,
    categorical_field,
    given_number_field,
    mark_if_static,
    numeric_field,
    numeric_or_class_field,
)
from gdn.tables.fields.world import as_shared_column, world_field
from gdn.tables.keys.names import is_named_like_an_id
from gdn.tables.naming import OneHot
from gdn.tables.rows import Rows, constant_within
from gdn.tables.table import Table, preview, simple_name
from gdn.tables.values.labels import (
    POSITION_NAME,
    Labels,
    check_entries,
    holds_lists,
    read_ids,
    read_labels,
    read_positions,
)
from gdn.tables.values.numerals import read_if_numbers, read_numbers

MAX_LABELS = 100
BOOKKEEPING_NAMES = "iteration seed rng index randomseed rngseed eventid rownames".split()


@dataclass(frozen=True)
class InferredColumns:
    """The result of classifying a table's columns.

    schema: the fields and the agents' space.
    values: each field's values, `(rows,)`, in the order of `Rows`.
    parameters: each run parameter's values, `(runs,)`.
    tuples, one_hot: as in `Naming`.
    """

    schema: Schema
    values: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    tuples: dict[str, list[str]]
    one_hot: dict[str, OneHot]


def infer_columns(
    table: Table, rows: Rows, options: TableConfig, *, needs_state: bool = True
) -> InferredColumns:
    """Classify each column, and add a notice to the table for each one that is left out.

    needs_state: False if there may be something else to learn, such as edges or parents.
    """
    classifier = _ColumnClassifier(table, rows, options)
    for name in classifier.candidates():
        classifier.classify(name)
    fields = classifier.fields
    no_state = f"{table.name} has no column with the state of an agent."
    require(fields or not needs_state, no_state)
    axis_names = classifier.axis_names()
    classifier.make_world_fields(axis_names)
    one_hot = classifier.join_one_hot(axis_names) if options.one_hot else {}
    classifier.set_ranges(axis_names)
    require(
        not needs_state
        or not all(each.field.world or each.field.given for each in fields.values()),
        f"{no_state} Each is given, or is the same for all agents of a step; to learn such a "
        "column as the agents' state, name it in table.columns.",
    )
    if not fields:
        fields[NO_STATE.name] = FieldValues(NO_STATE, np.zeros(len(rows.order), np.int16))

    space = None
    if axis_names:
        axes, space = build_space(table, [fields[name] for name in axis_names], options)
        fields.update(zip(axis_names, axes, strict=True))
        if not (space.wrap or space.geographic):
            table.notices.extend(torus_warnings(axes, rows, options))

    entering = options.leaving if options.entering is None else options.entering
    schema = Schema(
        [column.field for column in fields.values()],
        space=space,
        leaving=options.leaving and bool(rows.leaves.any()),
        entering=entering and bool(rows.is_newcomer.any()),
    )
    return InferredColumns(
        schema=schema,
        values={name: column.values for name, column in fields.items()},
        parameters=classifier.parameters,
        tuples=classifier.tuples,
        one_hot=one_hot,
    )


class _ColumnClassifier:
    """Sorts a table's columns, one at a time, into `fields`, `parameters` and `tuples`.

    A model-level column, which has one value per step, is at first a field of the agents. Whether
    it must stay one depends on the other columns, so `make_world_fields` decides that last.
    """

    def __init__(self, table: Table, rows: Rows, options: TableConfig) -> None:
        self.table = table
        self.rows = rows
        self.options = options
        self.run_of_row = rows.run_of_row

        # The columns that the options name, as the table spells them.
        self.kinds = {table.column(name): kind for name, kind in options.kinds.items()}
        same_rules = [rule for rule in options.neighbours if rule.startswith("same:")]
        self.groups = [table.column(rule.removeprefix("same:")) for rule in same_rules]
        self.axes = [table.column(name) for name in options.position or []]
        chosen = [table.column(name) for name in options.columns or []]
        self.given = [self._given_column(name) for name in options.given]
        self.bounds = {table.column(name): bounds for name, bounds in options.bounds.items()}
        self.angles = [table.column(name) for name in options.angles or []]
        self.numbers = {*self.axes, *self.bounds, *self.angles}
        self.requested = {*chosen, *self.kinds, *self.groups, *self.numbers, *self.given}

        self.fields: dict[str, FieldValues] = {}
        self.parameters: dict[str, np.ndarray] = {}
        self.tuples: dict[str, list[str]] = {}
        # The model-level columns, with their values as `(snapshots,)`.
        self.model_level: dict[str, FieldValues] = {}

    def _given_column(self, name: str) -> str:
        if not self.table.has_column(name):
            raise unknown("column in table.given:", name, self.table.frame.columns)
        column = self.table.column(name)
        block = self.table.column(self.options.block) if self.options.block else None
        require(
            column not in (*self.rows.naming.key_columns, block),
            f"table.given: '{column}' is the run, step, agent or block, so it cannot be given.",
        )
        return column

    def candidates(self) -> list[str]:
        """Return the columns to classify. Keys, block and parent count only in a `same:` rule."""
        reserved = set(self.rows.naming.key_columns)
        for name in (self.options.block, self.options.parent):
            if name:
                reserved.add(self.table.column(name))
        names = self.table.columns_except(reserved - set(self.groups))
        if self.options.columns:
            return [name for name in names if name in self.requested]
        return names

    def classify(self, name: str) -> None:
        """Add the column to the fields or the parameters, or say why it is left out."""
        is_bookkeeping = simple_name(name) in BOOKKEEPING_NAMES or name in self.table.bookkeeping
        if is_bookkeeping and name not in self.requested:
            self._note(f"'{name}' is bookkeeping, not state, and is left out.")
        elif name in self.kinds:
            self._classify_as_declared_kind(name)
        elif self._is_another_id(name):
            self._note(f"'{name}' only identifies rows or agents, and is left out.")
        elif (positions := read_positions(self.table, name)) is not None:
            self._add_position(name, positions[self.rows.order])
        elif holds_lists(self.table, name):
            require(name not in self.given, f"table.given: '{name}' holds lists, not values.")
            self._note(f"'{name}' holds lists and is left out.")
        elif (numbers := read_if_numbers(self.table, name, self.options)) is not None:
            self._classify_numbers(name, numbers)
        else:
            self._classify_labels(name, read_labels(self.table, name))

    def _is_another_id(self, name: str) -> bool:
        """Whether a column named like an id is unique per row, or is a fixed tuple per agent."""
        if name in self.requested or not is_named_like_an_id(name):
            return False
        codes = read_ids(self.table, name).codes[self.rows.order]
        if codes.max() + 1 == len(codes):
            return True
        is_tuple = read_positions(self.table, name) is not None and not POSITION_NAME.search(name)
        return is_tuple and constant_within(self.rows.member, codes)

    def join_one_hot(self, axis_names: list[str]) -> dict[str, OneHot]:
        """Replace each group of one-hot columns by a categorical field, at its first column."""
        excluded = {*self.kinds, *self.groups, *axis_names}
        flags = [f for name, f in self.fields.items() if name not in excluded and is_flag(f)]
        one_hot = {}
        for name, labels, encoding in find_groups(flags):
            if self.table.has_column(name):
                name = "/".join(encoding.columns)
            category = mark_if_static(categorical_field(name, labels), self.rows, fill_gaps=False)
            columns = [
                category if old == encoding.columns[0] else each
                for old, each in self.fields.items()
                if old not in encoding.columns[1:]
            ]
            self.fields.clear()
            self.fields.update((each.field.name, each) for each in columns)
            one_hot[name] = encoding
            shown = preview(encoding.columns, limit=4)
            self._note(f"{shown} exclude each other: one category, '{name}'.")
        return one_hot

    def set_ranges(self, axis_names: list[str]) -> None:
        """Apply the user's bounds and angles, and detect angles if the user named none."""
        for name in (*self.bounds, *self.angles):
            require(name in self.fields, f"'{name}' is no field, so it has no bounds and no angle.")
            require(name not in axis_names, f"'{name}' is an axis: bound it with table.size.")
        for name, column in self.fields.items():
            is_dynamic = not (column.field.static or column.field.world or name in axis_names)
            may_be_angle = is_dynamic and name not in (*self.bounds, *self.given)
            if name in self.bounds:
                column = with_bounds(column, self.bounds[name])
            if name in self.angles and name in self.bounds:
                column = FieldValues(replace(column.field, wrap=True), column.values)
            elif name in self.angles:
                column = as_angle(column, is_declared=True)
            elif self.options.angles is None and may_be_angle:
                column = as_angle(column, is_declared=False)
            self.fields[name] = column

    def axis_names(self) -> list[str]:
        """Return the position's fields. An `x` and `y` shared by all agents are not guessed."""
        names = find_axes(self.fields, self.options, named=self.axes, tuples=self.tuples)
        if all(name in self.model_level and name not in self.requested for name in names):
            return []
        for name in names:
            require(
                name not in self.given,
                f"table.given: '{name}' is an axis of the position, so it cannot be given. "
                "If it is no position, set table.position to other columns or to [].",
            )
        return names

    def make_world_fields(self, axis_names: list[str]) -> None:
        """Turn the model-level columns into world fields, except those that the agents need."""
        names = [name for name in self.model_level if name not in (*axis_names, *self.groups)]
        others = [column.field for name, column in self.fields.items() if name not in names]
        if all(field.static or field.given for field in others):  # Agents need a field to learn.
            kept_by_agents = {*self.requested, *self.table.agent_columns}
            names = [name for name in names if name not in kept_by_agents]
        for name in names:
            shared, kind = self.model_level[name], self.kinds.get(name)
            column = world_field(shared, self.rows, kind=kind, notices=self.table.notices)
            if column is None:
                del self.fields[name]
            else:
                self._replace_by_world_field(column)

    def _classify_as_declared_kind(self, name: str) -> None:
        if self.kinds[name] == "categorical":
            ids = read_ids(self.table, name)
            all_integers = all(isinstance(label, int) for label in ids.labels)
            self._classify_labels(name, ids if all_integers else read_labels(self.table, name))
            return
        numbers = read_numbers(self.table, name, self.options)
        if self.kinds[name] == "integer":
            check_entries(self.table, name, bad=numbers % 1 > 0, problem="is not an integer.")
        self._classify_numbers(name, numbers)

    def _classify_labels(self, name: str, in_table_order: Labels) -> None:
        column = Labels(in_table_order.codes[self.rows.order], in_table_order.labels)
        if (column.codes < 0).all():
            self._note_empty(name)
        elif len(column.labels) > MAX_LABELS and name not in self.requested:
            self._note(f"'{name}' has over {MAX_LABELS} labels and is left out; see table.columns.")
        elif name in self.given:
            self._add_given(categorical_field(name, column))
        else:
            self._add_state(categorical_field(name, column))

    def _classify_numbers(self, name: str, in_table_order: np.ndarray) -> None:
        values = in_table_order[self.rows.order]
        if np.isnan(values).all():
            self._note_empty(name)
        elif name in self.given:
            integer = self.kinds.get(name) == "integer"
            self._add_given(given_number_field(name, values, integer=integer))
        elif name in self.kinds or name in self.groups or name in self.numbers:
            self._add_state(numeric_field(name, values, force_real=self.kinds.get(name) == "real"))
        elif self._is_parameter(values) and name not in self.table.agent_columns:
            self.parameters[name] = self.rows.per_run(values)
        else:
            self._add_state(numeric_field(name, values), may_be_classes=True)

    def _is_parameter(self, values: np.ndarray) -> bool:
        """Whether there are several runs, and each has one number throughout."""
        is_complete = not np.isnan(values).any()
        return self.rows.runs > 1 and is_complete and constant_within(self.run_of_row, values)

    def _add_state(self, column: FieldValues, *, may_be_classes: bool = False) -> None:
        """Add a field of the agents. If `may_be_classes`, integers with few values become classes.

        Remember a column that changes within a run, but is the same for all agents of a step.
        """
        name = column.field.name
        if self._is_unwanted_model_level(name, column.values):
            self._note(f"'{name}' is the same for all agents of a step: model-level, not learned.")
            return
        self._add_field(numeric_or_class_field(name, column.values) if may_be_classes else column)
        shared = as_shared_column(column, self.rows) if self.options.world else None
        if shared is not None and not constant_within(self.rows.run, shared.values):
            self.model_level[name] = shared

    def _is_unwanted_model_level(self, name: str, values: np.ndarray) -> bool:
        """Whether the column is model-level, and is left out since `table.world` is false."""
        several_agents = len(values) > self.rows.snapshots
        return (
            not self.options.world
            and name not in self.requested
            and several_agents
            and constant_within(self.rows.snapshot, values)
            and not constant_within(self.run_of_row, values)
        )

    def _add_position(self, name: str, positions: np.ndarray) -> None:
        """Split `positions`, `(rows, axes)`, into the fields `name_x`, `name_y` and so on."""
        require(name not in self.given, f"table.given: '{name}' is a position; it cannot be given.")
        self.tuples[name] = [f"{name}_{axis}" for axis in "xyz"[: positions.shape[1]]]
        for axis_name, values in zip(self.tuples[name], positions.T, strict=True):
            require(
                axis_name not in self.table.frame.columns,
                f"Rename '{axis_name}': '{name}' needs that name.",
            )
            # An empty position means that the agent is nowhere, so it is not filled in.
            self._add_field(numeric_field(axis_name, values), fill_gaps=False)

    def _add_field(self, column: FieldValues, *, fill_gaps: bool = True) -> None:
        self.fields[column.field.name] = mark_if_static(column, self.rows, fill_gaps=fill_gaps)

    def _add_given(self, column: FieldValues) -> None:
        name = column.field.name
        self.fields[name] = FieldValues(replace(column.field, given=True), column.values)
        shared = None if name in self.groups else as_shared_column(self.fields[name], self.rows)
        if shared is not None:
            self._replace_by_world_field(shared)

    def _replace_by_world_field(self, shared: FieldValues) -> None:
        """Give each row a copy of its step's value. The values of `shared` are `(snapshots,)`."""
        field, values = shared.field, shared.values[self.rows.snapshot]
        original = self.fields[field.name]
        filled = original.field.absent(original.values) & ~field.absent(values)
        if filled.any():
            count = counted(filled.sum(), "empty cell")
            self._note(f"In '{field.name}', the other agents of the step fill {count}.")
        self.fields[field.name] = FieldValues(field, values)

    def _note(self, notice: str) -> None:
        self.table.notices.append(notice)

    def _note_empty(self, name: str) -> None:
        require(name not in self.given, f"table.given: '{name}' is empty.")
        self._note(f"'{name}' is empty and is left out.")
