"""Wide panels, with a column for each wave or for each agent, turned into rows."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd

from gdn.config.sections import TableConfig
from gdn.tables.cells import MISSING_NUMBER, distinct_cells
from gdn.tables.key_names import AGENT_NAMES, MAYBE_RUN_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.key_trials import FILE, Trials
from gdn.tables.table import Table, check_size, listed, simplified

Numbered: TypeAlias = dict[str, dict[str, str]]
"""For each variable, its column at each wave."""

_MARK = r"(?:wave|time|year|round|week|day|visit|step|w|t|r)"
_WAVE_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?:X|(?P<stem>.*?)[\W_]*)(?P<wave>\d{4}[-.]\d\d(?:[-.]\d\d)?|\d{4}-?Q\d)(?: 00:00:00)?",
        r"(?P<stem>)(?P<wave>\d{1,2}[/.]\d{1,2}[/.]\d{2,4})",
        r"(?P<stem>)(?:X|YR?)?(?P<wave>\d+)(?: \[YR\d+\])?",
        rf"(?:(?P<stem>.+?)(?:[\W_]+|(?-i:(?<=[a-z])(?=[A-Z])))|){_MARK}[\W_]*(?P<wave>\d+)\)?",
        rf"(?:{_MARK}[\W_]*(?=\d)|(?=\d{{4}}\D))(?P<wave>\d+)[\W_]*(?P<stem>[^\W\d_].*)",
        r"(?P<stem>.*[^\W\d_]|.+?(?=[\W_]))[\W_]*(?P<wave>\d+)\)?",
    )
]
_NO_WAVES = re.compile("q|item|question|v|var|pc|dim|friend|net|alter|contact|nomination|parent")
_NAMELESS = "value"
_COLUMNS_CHECKED = 6


def lengthen(table: Table, options: TableConfig, *, kept: Collection[str] = ()) -> None:
    """Give a wide table one row per agent and step. Any other table stays as it is.

    kept: columns that are known to be no waves.
    """
    variables = _numbered_columns(table, kept={*map(simplified, kept)})
    if not variables:
        return
    others = table.columns_except([each for waves in variables.values() for each in waves.values()])
    step, agent = (
        table.find_column([simplified(named)] if named else usual)
        for named, usual in ((options.step, STEP_NAMES), (options.agent, AGENT_NAMES))
    )
    run_names = options.run.split(",") if isinstance(options.run, str) else options.run
    run_names = [simplified(name) for name in run_names or (*RUN_NAMES, *MAYBE_RUN_NAMES)]
    runs = [column for column in others if simplified(column) in run_names]
    if step and agent and _begins_long(table, [*runs, agent]):
        return
    trials = Trials(table)
    runs += [FILE] if table.files else []
    if step and not agent and trials.is_unique([*runs, step]) and trials.count([step]) > 1:
        _melt(table, variables, key=options.agent or "agent", noun="agent")
    elif not (step and (options.step or trials.count([step]) == 1)):
        agent = agent or _unique_ids(trials, others)
        is_long = not trials.is_unique([*runs, agent]) if agent else _has_keys(trials, others)
        if is_long:
            return
        variables = {
            name: columns
            for name, columns in variables.items()
            if not _are_classes_or_ties(table, list(columns.values()), agent)
        }
        if variables:
            _with_waves_as_rows(table, variables, options, agent=agent)


def _with_waves_as_rows(
    table: Table, variables: Numbered, options: TableConfig, *, agent: str | None
) -> None:
    """A static column with a step's name, such as a year of birth, must not pass for the step."""
    if agent is None:
        table.frame = table.frame.assign(agent=np.arange(1, len(table.frame) + 1))
        table.notices.append("No column has ids, so the agents are numbered from 1.")
    first_wave = next(iter(next(iter(variables.values()))))
    name = "date" if not first_wave.isdecimal() else "year" if len(first_wave) == 4 else "wave"
    if table.find_column(STEP_NAMES) or any(simplified(each) in STEP_NAMES for each in variables):
        name = "step"
    _melt(table, variables, key=options.step or name, noun="step")


def _numbered_columns(table: Table, *, kept: Collection[str]) -> Numbered:
    """The variables that have two or more columns."""
    variables: Numbered = defaultdict(dict)
    spelling: dict[str, str] = {}
    for column in table.frame.columns:
        match = next(filter(None, (each.fullmatch(column) for each in _WAVE_PATTERNS)), None)
        if match and simplified(column) not in kept:
            stem, wave = match["stem"] or _NAMELESS, match["wave"]
            if wave.isdecimal():
                wave = str(int(wave))
            elif wave[:4].isdecimal():  # R writes 2020-01-31 as X2020.01.31.
                wave = wave.replace(".", "-")
            variables[spelling.setdefault(simplified(stem), stem)][wave] = column
    return {
        stem: columns
        for stem, columns in variables.items()
        if len(columns) > 1 and not _NO_WAVES.fullmatch(simplified(stem))
    }


def _begins_long(table: Table, member_columns: list[str]) -> bool:
    """A quick way out for a large table, in whose first rows agents already return."""
    return bool(table.frame[member_columns].head(100_000).astype("str").duplicated().any())


def _unique_ids(trials: Trials, columns: list[str]) -> str | None:
    candidates = filter(trials.could_be_ids, columns[:_COLUMNS_CHECKED])
    return next((column for column in candidates if trials.is_unique([column])), None)


def _has_keys(trials: Trials, columns: list[str]) -> bool:
    """Whether two columns identify the rows, as an agent and a step under other names would."""
    candidates = filter(trials.could_be_ids, columns[:_COLUMNS_CHECKED])
    return any(map(trials.is_unique, combinations(candidates, 2)))


def _are_classes_or_ties(table: Table, columns: list[str], agent: str | None) -> bool:
    """Numbered columns are no waves if one is 1 in each row, or if they name other agents."""
    cells = pd.DataFrame({column: _text(table, column) for column in columns})
    if cells.isin(["0", "1"]).all(axis=None):
        return bool(((cells == "1").sum(axis=1) == 1).all())
    if agent is None:
        return False
    named = cells.assign(itself=_text(table, agent)).stack().droplevel(1)
    named = named[~named.isin(MISSING_NUMBER)]
    return bool(
        named.isin(_text(table, agent)).all() and not named.reset_index().duplicated().any()
    )


def _text(table: Table, column: str) -> np.ndarray:
    codes, text = distinct_cells(table, column)
    return text.str.removesuffix(".0").to_numpy()[codes]


def _melt(table: Table, variables: Numbered, *, key: str, noun: str) -> None:
    """A row for each old row and each wave at which it has a value. The wave goes into `key`."""
    frame = table.frame
    waves = list(dict.fromkeys(wave for columns in variables.values() for wave in columns))
    check_size(table.name, rows=len(frame) * len(waves), columns=len(variables))
    melted = [column for columns in variables.values() for column in columns.values()]
    rest = frame.drop(columns=melted)
    # A column such as `mood` beside `mood1` and `mood2` keeps its name, and the waves give way.
    name_of = {
        stem: f"{stem} by {noun}" if stem in rest or stem == key else stem for stem in variables
    }
    blocks = []
    for wave in waves:
        columns = {name_of[stem]: each[wave] for stem, each in variables.items() if wave in each}
        has_value = np.any(
            [~np.isin(_text(table, each), MISSING_NUMBER) for each in columns.values()], axis=0
        )
        block = rest.assign(
            **{name: frame[column] for name, column in columns.items()}, **{key: wave}
        )
        blocks.append(block[has_value])
    table.frame = pd.concat(blocks)
    table.notices.append(
        f"The table is wide: {listed(melted, limit=4)} are read as "
        f"{listed(list(name_of.values()), limit=4)}, one {noun} each."
    )
