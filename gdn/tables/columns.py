"""From the other columns of a table to a schema, run parameters and values."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from abms.errors import require
from abms.schema import MAX_CATEGORIES, Field, Schema, Space
from gdn.config.sections import TableConfig
from gdn.tables.reading import Table, simplified
from gdn.tables.rows import Rows
from gdn.tables.values import Cells, Labels

FEW_VALUES = 5
MANY_LABELS = 100
AXES = (("x", "y"), ("xcor", "ycor"), ("posx", "posy"), ("xpos", "ypos"), ("pxcor", "pycor"))
BOOKKEEPING = ("iteration", "seed", "rng", "index")


@dataclass
class Columns:
    """`values` follow the order of the rows; `parameters` hold one value per run."""

    fields: list[Field] = field(default_factory=list)
    values: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    tuples: dict[str, list[str]] = field(default_factory=dict)


def constant_within(group: np.ndarray, values: np.ndarray) -> bool:
    """Whether all rows of a group agree, absent cells included."""
    one = np.empty(group.max() + 1, values.dtype)
    one[group] = values
    return np.array_equal(one[group], values, equal_nan=True)


def per_run(rows: Rows, values: np.ndarray) -> np.ndarray:
    return values[rows.first_row[np.searchsorted(rows.run, np.arange(rows.runs))]]


def infer(table: Table, rows: Rows, options: TableConfig) -> tuple[Schema, Columns]:
    """Decide what each column is, with a notice for each that is left out."""
    cells, found, notices = Cells(table, options), Columns(), table.notices
    kinds = {table.column(name): kind for name, kind in options.kinds.items()}
    groups = [table.column(rule[5:]) for rule in options.neighbours if rule.startswith("same:")]
    axes = [table.column(name) for name in options.position or []]
    chosen = [table.column(name) for name in options.columns or []]
    asked = {*chosen, *kinds, *groups, *axes}
    skipped = [*rows.key_columns, *([table.column(options.block)] if options.block else [])]
    run = rows.run[rows.snapshot]
    for name in table.frame.columns:
        if (name in skipped and name not in groups) or (chosen and name not in asked):
            continue
        if simplified(name) in BOOKKEEPING and name not in asked:
            notices.append(f"'{name}' is bookkeeping, not state, and is left out.")
            continue
        if name not in kinds and (position := cells.position(name)) is not None:
            found.tuples[name] = [f"{name}_{axis}" for axis in "xyz"[: position.shape[1]]]
            for part, column in zip(found.tuples[name], position[rows.order].T, strict=True):
                require(
                    part not in table.frame.columns, f"Rename '{part}': '{name}' needs that name."
                )
                _add(found, _number(part, column, None), column, rows)
            continue
        if name not in kinds and cells.holds_lists(name):
            notices.append(f"'{name}' holds lists and is left out.")
            continue
        column = _read(cells, name, kinds.get(name), rows.order)
        data = column.codes if isinstance(column, Labels) else column
        many = isinstance(column, Labels) and len(column.labels) > MANY_LABELS
        if (data < 0 if isinstance(column, Labels) else np.isnan(data)).all():
            notices.append(f"'{name}' is empty and is left out.")
        elif many and name not in asked:
            notices.append(
                f"'{name}' has over {MANY_LABELS} labels and is left out; see --columns."
            )
        elif name in groups or name in axes:
            _add(found, *_field(name, column, kinds.get(name, "number")), rows)
        elif constant_within(run, data):
            if (
                rows.runs > 1
                and data.dtype.kind == "f"
                and not np.isnan(data).any()
                and name not in kinds
            ):
                found.parameters[name] = per_run(rows, data)
            else:
                _add(found, *_field(name, column, kinds.get(name)), rows)
        elif (
            len(run) > len(rows.run) and constant_within(rows.snapshot, data) and name not in asked
        ):
            notices.append(
                f"'{name}' is the same for all agents of a step: model-level, not learned."
            )
        else:
            _add(found, *_field(name, column, kinds.get(name)), rows)
    require(found.fields, f"{table.name} has no column with the state of an agent.")
    space = _space(table, found, axes, options)
    leaving = options.leaving and bool(rows.leaves.any())
    return Schema(found.fields, space=space, leaving=leaving), found


def _read(cells: Cells, name: str, kind: str | None, order: np.ndarray) -> Labels | np.ndarray:
    if kind == "categorical":
        codes, labels = cells.ids(name)
        if not all(isinstance(label, int) for label in labels):
            codes, labels = cells.labels(name)
        return Labels(codes[order], labels)
    if (numbers := cells.numbers(name, insist=kind is not None)) is None:
        codes, labels = cells.labels(name)
        return Labels(codes[order], labels)
    if kind == "integer" and (bad := numbers % 1 > 0).any():
        raise cells.fail(name, bad, "is not an integer.")
    return numbers[order]


def _field(name: str, column: Labels | np.ndarray, kind: str | None) -> tuple[Field, np.ndarray]:
    """Integers with few values are classes, unless a kind is given."""
    if not isinstance(column, Labels):
        number = _number(name, column, kind)
        if kind or number.kind == "real":
            return number, column
        codes, seen = pd.factorize(column, sort=True)
        if not (set(seen[:3]) <= {0, 1} or len(seen) <= min(FEW_VALUES, len(column) / 10)):
            return number, column
        column = Labels(codes, [int(value) for value in seen])
    require(
        len(column.labels) <= MAX_CATEGORIES,
        f"'{name}' has {len(column.labels):,} labels; the limit is {MAX_CATEGORIES:,}.",
    )
    optional = bool((column.codes < 0).any())
    labelled = Field(name, "categorical", categories=column.labels, optional=optional)
    return labelled, column.codes.astype(np.int16)


def _number(name: str, values: np.ndarray, kind: str | None) -> Field:
    """A number that was never negative stays so, and a share stays below its whole."""
    known = values[~np.isnan(values)]
    integer = kind != "real" and bool((known == np.round(known)).all())
    low = 0.0 if known.min() >= 0 else None
    share = low == 0 and not integer and (0.9 <= known.max() <= 1 or known.max() == 100)
    high = float(np.ceil(known.max())) if share else None
    optional = len(known) < len(values)
    return Field(name, "integer" if integer else "real", optional=optional, low=low, high=high)


def _add(found: Columns, new: Field, values: np.ndarray, rows: Rows) -> None:
    """A field is static if no agent shows two values; its gaps are then filled in."""
    known = ~new.absent(values)
    static = constant_within(rows.member[known], values[known])
    if (
        static
        and new.optional
        and (new.categorical or new.name not in sum(found.tuples.values(), []))
    ):
        own = np.full(rows.agents, -1 if new.categorical else np.nan, values.dtype)
        own[rows.member[known]] = values[known]
        values = own[rows.member]
        new = replace(new, optional=bool(new.absent(values).any()))
    elif new.optional:
        static = False
    found.fields.append(replace(new, static=static))
    found.values[new.name] = values


def _space(table: Table, found: Columns, axes: list[str], options: TableConfig) -> Space | None:
    """Find the position, and make its axes agree in kind and in when they are absent."""
    if len(axes) == 1 and axes[0] in found.tuples:
        axes = found.tuples[axes[0]]
    elif options.position is None:
        usual = {simplified(f.name): f.name for f in found.fields}
        pairs = ([usual[a] for a in pair] for pair in AXES if set(pair) <= set(usual))
        axes = [*found.tuples.values(), *pairs, []][0]
    parts = [f for f in found.fields if f.name in axes]
    if not axes or not all(isinstance(c, int) for f in parts for c in f.categories):
        require(not options.position, "table.position must name columns of numbers.")
        return None
    for f in (f for f in parts if f.categorical):
        found.values[f.name] = np.array([*f.categories, np.nan], float)[found.values[f.name]]
    absent = np.logical_or.reduce([np.isnan(found.values[name]) for name in axes])
    integer, static = all(f.kind != "real" for f in parts), all(f.static for f in parts)
    for name in axes:
        found.values[name] = np.where(absent, np.nan, found.values[name])
        axis = _number(name, found.values[name], None if integer else "real")
        found.fields[[f.name for f in found.fields].index(name)] = replace(
            axis, static=static, high=None
        )
    size, origin, wrap = options.size, options.origin, bool(options.wrap)
    if table.world and size is None and [simplified(a) for a in axes] == ["xcor", "ycor"]:
        left, right, bottom, top = table.world
        margin = 0 if integer else 0.5
        size, origin = [right - left + 1, top - bottom + 1], [left - margin, bottom - margin]
        if options.wrap is None:
            wrap = True
            table.notices.append(
                "NetLogo's world is taken to wrap; if not, set table.wrap to false."
            )
    layout = {"wrap": wrap, "exclusive": options.exclusive, "absolute": options.absolute}
    space = Space(axes, size=size, origin=origin, **layout)
    for name, low, extent in zip(axes, space.corner, size or [], strict=False):
        outside = (found.values[name] < low) | (found.values[name] > low + extent - integer)
        require(not outside.any(), f"'{name}' lies outside table.origin and table.size.")
    return space


def matching(
    table: Table, rows: Rows, options: TableConfig, schema: Schema, tuples: dict[str, list[str]]
) -> Columns:
    """The values of a known schema's fields, as when a trained model starts from a new table."""
    cells, found = Cells(table, options), Columns(list(schema.fields), tuples=tuples)
    for f in schema.fields:
        whole = next((name for name, parts in tuples.items() if f.name in parts), None)
        column = table.column(whole or f.name)
        if whole:
            position = cells.position(column)
            require(
                position is not None, f"{table.name}: '{column}' must hold positions like (3, 4)."
            )
            values = np.asarray(position)[:, tuples[whole].index(f.name)]
        elif f.categorical:
            values = _known_labels(cells, column, f)
        else:
            values = np.asarray(cells.numbers(column, insist=True))
            if f.kind == "integer" and (bad := values % 1 > 0).any():
                raise cells.fail(column, bad, "is not an integer, as it was in training.")
        found.values[f.name] = values[rows.order]
        if f.static:
            known = ~f.absent(found.values[f.name])
            own = np.full(rows.agents, -1 if f.categorical else np.nan, values.dtype)
            own[rows.member[known]] = found.values[f.name][known]
            found.values[f.name] = own[rows.member]
    return found


def _known_labels(cells: Cells, column: str, f: Field) -> np.ndarray:
    def spelling(label: object) -> object:
        text = str(label).casefold()
        try:
            return float({"true": "1", "false": "0"}.get(text, text))
        except ValueError:
            return text

    codes, labels = cells.labels(column)
    index = {spelling(c): i for i, c in enumerate(f.categories)}
    exact = {str(c): i for i, c in enumerate(f.categories)}
    known = [exact.get(str(label), index.get(spelling(label), -2)) for label in labels]
    values = np.array([*known, -1], np.int16)[codes]
    if (values == -2).any():
        listed = ", ".join(map(str, f.categories[:12]))
        raise cells.fail(column, values == -2, f"is not among the model's labels: {listed}.")
    return values
