"""Recognising a table of spells, or of changes, that the user has not declared as one."""

import re

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.keys.choice import choose_keys
from gdn.tables.keys.key_statistics import KeyStatistics
from gdn.tables.keys.names import STEP_NAMES
from gdn.tables.layouts.spells import read_spells
from gdn.tables.rows import Rows
from gdn.tables.table import Doubt, Table, simple_name
from gdn.tables.values.labels import distinct_entries
from gdn.tables.values.times import look_like_times

_START = re.compile("beg(in)?|start|from|entry|onset|^t0$")
_END = re.compile("end|stop|until|finish|exit|terminus|to|^t1$")
_OF_TIME = re.compile(r"(\*|t|time|date|dt|y|year|m|month|week|day|age|spell|episode|wave|step)+")
_EVENT_NAMES = "event status outcome died death dead failure censor censored".split()
_MAX_CHANCE = 0.001
"""A table lists only changes if rows at random would all differ with at most this chance."""


def spell_columns(table: Table, options: TableConfig) -> list[str]:
    """Return the columns named like a start and an end, unless the table has a step of its own."""
    pair = _start_and_end(table)
    if not pair:
        return []
    if _has_a_step(table, options):
        table.notices.append(f"If '{pair[0]}' and '{pair[1]}' bound spells, set table.spells.")
        return []
    try:
        spells, _ = read_spells(table.copy(), pair, options)
    except Doubt as doubt:
        if doubt.readings:
            raise
        return []  # They have no agents, as ties have not.
    if spells["next"].isna().all():
        return []
    as_spells = {"spells": ",".join(pair)}
    problem = f"{table.name} may hold spells from '{pair[0]}' to '{pair[1]}', but"
    for event in table.find_columns(_EVENT_NAMES):
        if distinct_entries(table, event).text.str.fullmatch(r"\d(\.0)?").all():
            readings = [{"spells": ",".join([*pair, event])}, as_spells]
            raise Doubt(f"{problem} '{event}' may be an event at their end, or a state.", readings)
    if (spells["next"] < spells["end"]).any():
        raise Doubt(f"{problem} some of one agent overlap.", [as_spells])
    return pair


def _start_and_end(table: Table) -> list[str]:
    """The names must differ only in that word, and the rest or the entries must tell of a time."""
    names = {simple_name(column): column for column in table.frame.columns}
    ends = {_END.sub("*", name, 1): column for name, column in names.items() if _END.search(name)}
    for name, start in names.items():
        if _START.search(name) and (rest := _START.sub("*", name, 1)) in ends:
            text = KeyStatistics(table).text(start)
            are_years = pd.to_numeric(text, errors="coerce").between(1900, 2100).all()
            if _OF_TIME.fullmatch(rest) or are_years or look_like_times(text):
                return [start, ends[rest]]
    return []


def _has_a_step(table: Table, options: TableConfig) -> bool:
    if not table.find_column(STEP_NAMES):
        return False
    try:
        keys = choose_keys(table.copy(), options)
    except InputError:
        return False
    stats = KeyStatistics(table)
    is_shared = 2 * stats.count(keys.step) <= len(table.frame)  # A `time` may be a duration.
    return stats.has_few_duplicates(keys) and (is_shared or stats.count(keys.members) == 1)


def check_is_no_history(table: Table, rows: Rows) -> None:
    """Refuse a table whose rows are far apart, and each a change in its one changing column."""
    earlier, later = rows.successive
    if 2 * (rows.following >= 0).sum() >= len(earlier):
        return
    states = table.columns_except(rows.naming.key_columns)
    codes = [distinct_entries(table, column).codes[rows.order] for column in states]
    changing = [each for each in codes if (each[earlier] != each[later]).any()]
    if len(changing) == 1:
        differs = changing[0][earlier] != changing[0][later]
        same = (np.bincount(changing[0]) ** 2).sum() / len(rows.order) ** 2
        chance = (1 - same) ** differs.sum()
        if (differs | rows.is_last[later]).all() and differs.mean() > 0.5 and chance < _MAX_CHANCE:
            raise Doubt(
                f"{table.name}: every row is a change. Does each hold until the agent's next, or "
                "is the time between them unobserved?",
                [{"spells": rows.naming.step}, {"spells": "[]"}],
            )
