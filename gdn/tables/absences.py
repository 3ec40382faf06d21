"""Telling what was not observed from what was not there.

An empty cell may be a missing answer or a value of its own. An agent without a row may have missed
a wave, been lost to follow-up, or left.
"""

from dataclasses import replace

import numpy as np

from abms import Schema
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.naming import Absences
from gdn.tables.rows import Rows
from gdn.tables.table import Table, preview

Values = dict[str, np.ndarray]
MIN_ROWS_OF_CLASS = 3
"""A class explains an empty cell, or ends a record, only if it does so this often."""
MAX_STANDARD_ERRORS = 3
MIN_CHANCE_OF_ABSENCE = 1e-3
"""If it is less likely that any agent misses so many waves in a row, that one has left."""


def read_absences(
    table: Table, rows: Rows, schema: Schema, values: Values, options: TableConfig
) -> Absences:
    """Decide what the table's absences mean, and add notices that say so."""
    absences = Absences(is_censored=bool(options.censored))
    if options.gaps == "fill":
        answers = [each.name for each in schema.dynamic if each.optional]
        if options.optional is None:
            answers = [name for name in answers if _misses_answers(name, schema, rows, values)]
        else:
            answers = [name for name in answers if name not in map(table.column, options.optional)]
        absences = replace(absences, are_filled=True, answers=answers)
    final = _final_classes(schema, rows, values)
    may_guess = options.gaps == "fill" and options.leaving and not options.parent
    if options.censored is None and may_guess:
        stops_early = _stops_early(rows) & ~is_in_classes(final, values, len(rows.order))
        is_cohort = not (schema.space or rows.enters.any())
        is_clinical = is_cohort and (bool(final) or rows.naming.clock.is_snapped)
        rate = _share_of_missed_steps(rows)
        absences = replace(
            absences,
            is_censored=bool(stops_early.any() and (is_clinical or rate > 0.5)),
            misses_first=not options.entering and _are_missed(_steps_before_first(rows), rate),
            misses_last=not final and _are_missed(_steps_after_last(rows), rate),
        )
    if absences.is_censored:
        absences = replace(absences, misses_first=False, misses_last=False)
    if absences.is_censored or may_guess:
        absences = replace(absences, final=final)
    table.notices.extend(_notices(absences, schema))
    return absences


def _notices(absences: Absences, schema: Schema) -> list[str]:
    notices = []
    if absences.answers:
        notices.append(
            f"Empty cells of {preview(absences.answers, limit=4)} are taken as missing answers, "
            "and filled in. If one means 'does not apply', name its column in table.optional."
        )
    if absences.is_censored:
        final = [
            f"{name} = {schema[name].categories[code]}"
            for name, codes in absences.final.items()
            for code in codes
        ]
        notices.append(
            "An agent's last row is taken as the end of its follow-up"
            + (f", unless it has {' or '.join(final)}, which is final" if final else "")
            + ". If agents do leave, set table.censored to false."
        )
    ends = ["first"] * absences.misses_first + ["last"] * absences.misses_last
    if ends:
        notices.append(
            f"No more agents lack the {' or the '.join(ends)} step than any other, so they are "
            "taken to have missed it. If they enter or leave, set table.censored to false."
        )
    return notices


def _misses_answers(name: str, schema: Schema, rows: Rows, values: Values) -> bool:
    """An empty cell is a value if it lasts, comes only before the first value, or has a cause.

    That is a class of another field, or a 0 in one, with which the cell is always empty.
    """
    is_absent = schema[name].absent(values[name])
    earlier, later = rows.successive
    stays_absent = is_absent[later[is_absent[earlier]]]
    if not len(stays_absent) or stays_absent.mean() > 0.5 or not is_absent[later].any():
        return False
    others = [field for field in schema.fields if field.name != name and not field.world]
    causes = (
        values[f.name] if f.categorical else np.where(values[f.name] == 0, 0, -1) for f in others
    )
    return not any(len(_classes_where_always(is_absent, codes)) for codes in causes)


def _classes_where_always(holds: np.ndarray, codes: np.ndarray) -> np.ndarray:
    rows = np.bincount(codes[codes >= 0])
    holding = np.bincount(codes[(codes >= 0) & holds], minlength=len(rows))
    # With many small classes, one may have only such rows by chance.
    chance = len(rows) * holds.mean() ** rows.astype(float)
    return np.flatnonzero((holding == rows) & (rows >= MIN_ROWS_OF_CLASS) & (chance < 0.05))


def _final_classes(schema: Schema, rows: Rows, values: Values) -> dict[str, list[int]]:
    """The classes that end every record in which they occur, such as death."""
    final = {}
    for field in (each for each in schema.dynamic if each.categorical):
        codes = values[field.name]
        ending = _classes_where_always(rows.is_last, codes)
        if len(ending := np.intersect1d(ending, codes[_stops_early(rows)])):
            final[field.name] = ending.tolist()
    return final


def is_in_classes(
    classes: dict[str, list[int]], values: Values, shape: int | tuple[int, ...]
) -> np.ndarray:
    """Whether each row has one of these `classes` of some field."""
    is_in = np.zeros(shape, bool)
    for name, codes in classes.items():
        is_in |= np.isin(values[name], codes)
    return is_in


def _stops_early(rows: Rows) -> np.ndarray:
    return rows.is_last & (rows.snapshot < rows.last_snapshots[rows.run_of_row])


def _share_of_missed_steps(rows: Rows) -> float:
    """Of the recorded steps between an agent's first row and its last."""
    earlier, later = rows.successive
    missed = (rows.snapshot[later] - rows.snapshot[earlier] - 1).sum()
    return float(missed / max(1, missed + (~rows.is_last[later]).sum()))


def _steps_before_first(rows: Rows) -> np.ndarray:
    return (rows.snapshot - rows.first_snapshots[rows.run_of_row])[rows.is_first]


def _steps_after_last(rows: Rows) -> np.ndarray:
    return (rows.last_snapshots[rows.run_of_row] - rows.snapshot)[rows.is_last]


def _are_missed(steps: np.ndarray, rate: float) -> bool:
    """Whether some agents lack these `steps`, but no more than missing at this `rate` explains."""
    agents, lacking = len(steps), int((steps > 0).sum())
    # The rate is itself an estimate, which doubles the variance in a panel of three waves.
    most = agents * rate + MAX_STANDARD_ERRORS * np.sqrt(2 * agents * rate * (1 - rate))
    return bool(0 < lacking <= most and agents * rate ** steps.max() > MIN_CHANCE_OF_ABSENCE)


def gaps_in_words(filled: int, unfilled: int) -> list[str]:
    """The notices about gaps in the agents' records."""
    of_filled = (
        f"Agents' records have {counted(filled, 'gap')}, which training fills in. With table.gaps "
        "'skip', nothing is learned across one."
    )
    of_others = f"Nothing is learned across {counted(unfilled, 'gap')} in agents' records."
    return [of_filled] * bool(filled) + [of_others] * bool(filled and unfilled)
