"""Choosing the columns that matter, and noting which values they take."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms import Schema
from abms.population import INNER
from abms.recording import (
    AGENT_COLUMN,
    CELL_COLUMN,
    CLASS,
    LABELS_BELOW,
    MODEL_COLUMN,
    NODE,
    NODE_LINKS,
    RUNNING,
    STEPS,
    Op,
    Recordings,
)
from gdn.mechanisms.events.columns import fields_by_column, owner_of
from gdn.mechanisms.events.rules import EMPTY_CELL, MODEL_TYPE
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.sequences import is_first, numbered


@dataclass(frozen=True)
class Values:
    """The values that a column was seen to take, in order, with the `counts` of each."""

    distinct: np.ndarray
    counts: np.ndarray
    is_category: bool = False

    @property
    def are_labels(self) -> bool:
        return self.is_category or bool((self.distinct <= LABELS_BELOW).any())


def relevant_columns(
    recordings: Recordings, history: History, turn: np.ndarray, schema: Schema
) -> dict[str, Values]:
    """The fields, and each other column that varies and that is reported on or carries state.

    `turn` is that of each row of the log.
    """
    op = history.log["op"].to_numpy()
    carrying = {recordings.columns[number] for number in _columns_with_state(history.log, turn)}
    reported = {recordings.columns[number] for number in recordings.reported}
    at_start = [name.removeprefix(INNER) for name in history.starts[0].hidden]
    fields, writes = fields_by_column(schema), history.log[op == Op.WRITE]
    writes_of = {recordings.columns[number]: rows for number, rows in writes.groupby("column")}

    def seen(name: str) -> pd.DataFrame:
        return _values_of(name, writes_of.get(name, writes[:0]), history, schema)

    def is_kept(name: str) -> bool:
        if name in (CLASS, STEPS, NODE, *fields) or name.startswith(CELL_COLUMN):
            return True
        # Of a list whose length changes only the last item counts, and of another all but that.
        if item := re.fullmatch(r"(\w+/)(.+)\[(-?\d+)\]", name):
            length = f"{item[1]}len({item[2]})"
            grows = seen(length)["value"].nunique() > 1
            if grows != (item[3] == "-1") or (grows and length not in carrying):
                return False
        if name not in (RUNNING, *carrying, *reported):
            return False
        within_runs = seen(name).groupby(["run", "type"])["value"].nunique(dropna=False)
        return name in recordings.inner or within_runs.max() > 1

    return {
        name: Values(
            *np.unique(seen(name)["value"].dropna(), return_counts=True),
            is_category=name in fields and fields[name].categorical,
        )
        for name in dict.fromkeys([CLASS, STEPS, *fields, *recordings.columns, *at_start])
        if name != NODE_LINKS and is_kept(name)
    }


def _columns_with_state(log: pd.DataFrame, turn: np.ndarray) -> set[int]:
    """Those that a turn reads before it writes them, and that are not only read to be added to."""
    used = np.flatnonzero(log["op"].isin([Op.READ, Op.WRITE]) & (log["column"] > 0))
    unit, column = (log[name].to_numpy()[used] for name in ("unit", "column"))
    is_read, group = log["op"].to_numpy()[used] == Op.READ, numbered(turn[used], unit, column)
    surplus = np.bincount(group, np.where(is_read, 1, -1))[group]
    return set(np.unique(column[is_first(group) & is_read])) & set(np.unique(column[surplus > 0]))


def _values_of(name: str, writes: pd.DataFrame, history: History, schema: Schema) -> pd.DataFrame:
    """Each `value` that a column starts with or is given, with the `run` and `type` of its unit."""
    is_holder = {
        AGENT_COLUMN: history.is_first_agent,
        CELL_COLUMN: history.types == EMPTY_CELL,
        MODEL_COLUMN: history.types == MODEL_TYPE,
    }[owner_of(name)]
    units = history.units.iloc[np.r_[np.flatnonzero(is_holder), writes["unit"]]]
    values = np.r_[history.first_values(schema, name)[is_holder], writes["value"]]
    return units[["run", "type"]].assign(value=values)
