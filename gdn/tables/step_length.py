"""Comparing the length of a table's steps with that of a model's."""

from dataclasses import replace

from abms.errors import require
from gdn.tables.naming import Naming
from gdn.tables.rows import STEP_TOLERANCE, Rows
from gdn.tables.table import WARNING, Table, simple_name

_DAY = 86_400
_YEAR = 365.2425 * _DAY
SECONDS_IN = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": _YEAR / 12,
    "quarter": _YEAR / 4,
    "year": _YEAR,
}


def unit_of(naming: Naming) -> str | None:
    """The unit of a table's times: that of its dates, or the one that its step is named after."""
    if naming.clock.unit != "number":
        return naming.clock.unit
    name = simple_name(naming.step).removesuffix("s")
    return name if name in SECONDS_IN else None


def step_in_words(naming: Naming) -> str:
    """The length of a step, such as "7 day(s)", "1 year" or "2 in 'tick'"."""
    length, unit = naming.clock.in_words, unit_of(naming)
    if naming.clock.unit != "number":
        return length
    return f"{length} {unit}{'s' * (length != '1')}" if unit else f"{length} in '{naming.step}'"


def steps_of_model(own: Naming, trained: Naming) -> float | None:
    """How many of a model's steps one of a table's steps takes; None if that cannot be told."""
    own_unit, trained_unit = unit_of(own), unit_of(trained)
    ratio = own.clock.size / trained.clock.size
    if own_unit and trained_unit:
        return ratio * SECONDS_IN[own_unit] / SECONDS_IN[trained_unit]
    return ratio if own.clock.unit == trained.clock.unit else None


def on_steps_of_model(table: Table, rows: Rows, trained: Naming, *, is_set: bool) -> Rows:
    """The rows, such that one step is one of the model's, whose table had the naming `trained`.

    Rows that lie several of those steps apart have gaps between them. Rows that lie closer are
    refused, since the model would move a year, say, where the table moves a month.

    is_set: whether the user has set the table's interval, which then counts as the model's step.
    """
    own, ratio = rows.naming, steps_of_model(rows.naming, trained)
    lengths = f"is {step_in_words(own)}, and the model's is {step_in_words(trained)}"
    is_same = ratio is not None and abs(ratio - 1) < STEP_TOLERANCE
    if is_same and bool(unit_of(own)) == bool(unit_of(trained)):
        return rows
    if ratio is None or is_same or is_set:
        table.notices.append(f"{WARNING}This table's step {lengths}. They are taken to be equal.")
        return rows
    is_multiple = ratio > 1 and abs(ratio - round(ratio)) < STEP_TOLERANCE
    require(
        is_multiple and own.clock.unit == trained.clock.unit and unit_of(own) == unit_of(trained),
        f"{table.name}: its step {lengths}. Keep the rows that lie one of the model's steps "
        "apart, or train on steps like this table's.",
    )
    table.notices.append(f"This table's step {lengths}, so it has gaps.")
    clock = replace(own.clock, size=trained.clock.size)
    return rows.relinked(rows.tick * ratio, replace(own, clock=clock))
