"""Wide panels, with a column for each wave or for each agent, turned into rows."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from gdn.config.sections import TableConfig
from gdn.tables.escaping import NUMBER
from gdn.tables.keys.names import (
    AGENT_NAMES,
    COUNTED_STEP_NAMES,
    MAYBE_RUN_NAMES,
    RUN_NAMES,
    STEP_NAMES,
)
from gdn.tables.keys.trials import FILE, Trials
from gdn.tables.keys.wave_names import Numbered, numbered_columns
from gdn.tables.table import Table, check_size, listed, simplified
from gdn.tables.values.labels import MISSING_NUMBER, distinct_cells

_COLUMNS_CHECKED = 6
_FEWEST_AGENTS = 3


def lengthen(table: Table, options: TableConfig, *, kept: Collection[str] = ()) -> None:
    """Give a wide table one row per agent and step. Any other table stays as it is.

    kept: columns that are known to be no waves.
    """
    variables = numbered_columns(
        table.columns_except([table.column(each) for each in kept if table.has_column(each)])
    )
    if not variables:
        return
    others = table.columns_except([each for waves in variables.values() for each in waves.values()])
    steps = _among(others, options.step, STEP_NAMES)
    agent = _among(others, options.agent, AGENT_NAMES)[: None if options.agent else 1]
    runs = _among(others, options.run, (*RUN_NAMES, *MAYBE_RUN_NAMES))
    if steps and agent and (options.step or _begins_long(table, [*runs, *agent])):
        return
    trials = Trials(table)
    runs += [FILE] if table.files else []
    if not agent and _has_a_column_per_agent(
        trials, variables, runs=runs, steps=steps, others=others
    ):
        if not steps:
            table.frame = table.frame.assign(step=np.arange(len(table.frame)))
        _melt(table, variables, key=options.agent or "agent", noun="agent")
        return

    is_one_step = any(
        simplified(each) in COUNTED_STEP_NAMES and trials.count([each]) == 1 for each in steps
    )
    agent = agent or _unique_ids(trials, others)
    is_long = not trials.is_unique([*runs, *agent]) if agent else _has_keys(trials, others)
    if is_long or is_one_step:
        return
    ids = agent[-1] if agent else None
    variables = {
        name: columns
        for name, columns in variables.items()
        if not _are_classes_or_ties(table, list(columns.values()), ids)
    }
    if variables and not (steps and ids in steps):
        _with_waves_as_rows(table, variables, options, agent=ids)


def _among(columns: list[str], named: str | list[str] | None, usual: Sequence[str]) -> list[str]:
    """The columns that the user has `named`, or else those with a `usual` name."""
    names = named.split(",") if isinstance(named, str) else named
    spelling = {simplified(column): column for column in columns}
    return [spelling[name] for name in map(simplified, names or usual) if name in spelling]


def _has_a_column_per_agent(
    trials: Trials, variables: Numbered, *, runs: list[str], steps: list[str], others: list[str]
) -> bool:
    """Whether each row is a step. Trackers write x1, y1, x2 and so on, even without a step."""
    has_positions = {"x", "y"} <= set(map(simplified, variables))
    if not steps:
        return has_positions and not _unique_ids(trials, others)
    is_crowd = has_positions or min(map(len, variables.values())) >= _FEWEST_AGENTS
    return is_crowd and trials.is_unique([*runs, steps[0]])


def _with_waves_as_rows(
    table: Table, variables: Numbered, options: TableConfig, *, agent: str | None
) -> None:
    """A static column with a step's name, such as a year of birth, must not pass for the step."""
    if agent is None:
        table.frame = table.frame.assign(agent=np.arange(1, len(table.frame) + 1))
        table.notices.append("No column has ids, so the agents are numbered from 1.")
    first_wave = next(iter(next(iter(variables.values()))))
    name = "date"
    if NUMBER.fullmatch(first_wave):
        name = "year" if re.fullmatch(r"\d{4}", first_wave) else "wave"
    if table.find_column(STEP_NAMES) or any(simplified(each) in STEP_NAMES for each in variables):
        name = "step"
    _melt(table, variables, key=options.step or name, noun="step")


def _begins_long(table: Table, member_columns: list[str]) -> bool:
    """A quick way out for a large table, in whose first rows agents already return."""
    return bool(table.frame[member_columns].head(100_000).astype("str").duplicated().any())


def _unique_ids(trials: Trials, columns: list[str]) -> list[str]:
    """The first column that differs in each row, if any."""
    candidates = filter(trials.could_be_ids, columns[:_COLUMNS_CHECKED])
    return [column for column in candidates if trials.is_unique([column])][:1]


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
