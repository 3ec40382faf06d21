"""How a table was read, as `gdn inspect` shows it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from abms import Field, Schema
from gdn.support.progress import counted
from gdn.tables.fields.values import NO_STATE
from gdn.tables.naming import Naming
from gdn.tables.networks.edges import EdgeList
from gdn.tables.rows import Rows
from gdn.tables.table import WARNING, preview


def summarise(
    schema: Schema, rows: Rows, parameters: list[str], edges: EdgeList | None, notices: list[str]
) -> dict[str, Any]:
    """Return what `gdn inspect --json` prints.

    Fields are named by their columns, so a column of tuples such as "(3, 4)" appears once.
    `fields` gives each one's kind. `leaving` and `entering` count agents. `world` has
    every field with one value per step, be it learned, given or a calendar. `cells` gives the kind
    of each field of the cells. `bounds` has the least and the greatest value that a forecast may
    give a number, None where there is none; those in `angles` wrap round instead.
    """
    column_of_axis: dict[str, str] = {}
    for column, axes in rows.naming.tuples.items():
        column_of_axis.update(dict.fromkeys(axes, column))

    def columns_of(field_names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(column_of_axis.get(name, name) for name in field_names))

    changing = columns_of(field.name for field in schema.changing)
    kinds = {}
    for field in schema.fields:
        if field.name in column_of_axis:
            kinds[column_of_axis[field.name]] = "position"
        elif field != NO_STATE:
            kinds[field.name] = field.kind
    return {
        "runs": rows.runs,
        "steps": len(np.unique(rows.tick)),
        "agents": rows.agents,
        "transitions": int((rows.following >= 0).sum()),
        "leaving": int(rows.leaves.sum()),
        "entering": int(rows.enters.sum()),
        "fields": kinds,
        "static": [name for name in kinds if name not in changing],
        "optional": columns_of(field.name for field in schema.fields if field.optional),
        "world": [field.name for field in schema.fields if field.world],
        "given": [field.name for field in schema.given],
        "position": columns_of(schema.axes),
        "parameters": parameters,
        "edges": len(edges.edges) if edges else 0,
        "cells": {field.name: field.kind for field in schema.cells},
        "bounds": {
            field.name: bounds
            for field in (*schema.changing, *schema.changing_cells)
            if (bounds := _finite_bounds(field, schema)) != [None, None]
        },
        "angles": [field.name for field in schema.fields if field.wrap],
        "notices": list(notices),
    }


def _finite_bounds(field: Field, schema: Schema) -> list[float | None]:
    bounds = schema.bounds(field.name) if field.name in schema.axes else (field.low, field.high)
    return [None if each is None or math.isinf(each) else each for each in bounds]


def describe_table(
    name: str, summary: dict[str, Any], schema: Schema, naming: Naming, has_edge_list: bool
) -> str:
    """Return the table's size, then a line for its keys and each field, parameter and notice."""
    sizes = [
        counted(summary["runs"], "run"),
        counted(summary["steps"], "step"),
        counted(summary["agents"], "agent"),
        counted(summary["transitions"], "transition"),
    ]
    if summary["across_gaps"]:
        sizes[-1] += f" and {summary['across_gaps']:,} across gaps"
    if has_edge_list:
        sizes.append(f"{summary['edges']:,} edges")
    lines = [f"{name}: {', '.join(sizes)}", f"  {_describe_keys(naming)}"]
    lines += [f"  {_describe_field(field, schema)}" for field in schema.fields if field != NO_STATE]
    if schema.cells:
        shape = " × ".join(map(str, schema.cell_shape))
        lines.append(f"  cells: {shape}, {schema.cell_size:g} wide")
        lines += [f"    {_describe_field(field, schema)}" for field in schema.cells]
    lines += [f"  {parameter}: run parameter" for parameter in summary["parameters"]]
    lines += [f"  {as_note(notice)}" for notice in summary["notices"]]
    return "\n".join(lines)


def as_note(notice: str) -> str:
    return notice if notice.startswith(WARNING) else f"Note: {notice}"


def warnings_among(notices: list[str]) -> list[str]:
    return [notice.removeprefix(WARNING) for notice in notices if notice.startswith(WARNING)]


def _describe_keys(naming: Naming) -> str:
    runs = ", ".join(naming.runs) or "(one run)"
    return (
        f"run: {runs}; agent: {naming.agent}; "
        f"step: {naming.step} (one step = {naming.clock.in_words})"
        + (f"; parent: {naming.parent}" if naming.parent else "")
    )


def _describe_field(field: Field, schema: Schema) -> str:
    labels = preview(field.categories, limit=8)
    traits = [f"{field.kind} ({labels})" if labels else field.kind]
    if field.name in schema.axes:
        is_geographic = schema.space and schema.space.geographic
        traits.append("position in degrees" if is_geographic else "position")
    if not field.static and field.calendar is None:
        traits += _describe_bounds(field, schema)
    flags = {"static": field.static, "world": field.world, "given": field.given}
    traits += [word for word, is_set in flags.items() if is_set]
    if field.calendar is not None:
        traits.append(_describe_calendar(field))
    if field.optional:
        traits.append("may be absent")
    return f"{field.name}: {', '.join(traits)}"


def _describe_bounds(field: Field, schema: Schema) -> list[str]:
    low, high = _finite_bounds(field, schema)
    if low is not None and high is not None:
        verb = "wraps round" if schema.circle(field.name) else "kept"
        return [f"{verb} from {low:g} to {high:g}"]
    if low is not None:
        return [f"at least {low:g}"]
    return [] if high is None else [f"at most {high:g}"]


def _describe_calendar(field: Field) -> str:
    if field.categorical:
        return "calendar"
    cycle = "" if field.period is None else f", from {field.low:g} to {field.high:g} and again"
    return f"calendar (+{field.calendar:g} a step{cycle})"
