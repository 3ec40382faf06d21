"""Reshaping wide panels, which have a column per wave or per agent, to the long format."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from gdn.config.sections import TableConfig
from gdn.tables.escaping import NUMBER
from gdn.tables.keys.key_statistics import FILE, KeyStatistics
from gdn.tables.keys.names import AGENT_NAMES, ALL_RUN_NAMES, STEP_COUNTER_NAMES, STEP_NAMES
from gdn.tables.keys.wave_names import WaveColumns, numbered_columns
from gdn.tables.table import Table, check_size, preview, simple_name
from gdn.tables.values.labels import MISSING_NUMBER, distinct_entries

_COLUMNS_CHECKED = 6
_MIN_AGENT_COLUMNS = 3


def wide_to_long(table: Table, options: TableConfig, *, kept: Collection[str] = ()) -> None:
    """Give a wide table one row per agent and step. Any other table stays as it is.

    kept: columns that are known not to be waves.
    """
    kept_columns = [table.column(each) for each in kept if table.has_column(each)]
    variables = numbered_columns(table.columns_except(kept_columns))
    if not variables:
        return
    others = table.columns_except([each for waves in variables.values() for each in waves.values()])
    steps = _find_key_columns(others, options.step, STEP_NAMES)
    agent = _find_key_columns(others, options.agent, AGENT_NAMES)[: None if options.agent else 1]
    runs = _find_key_columns(others, options.run, ALL_RUN_NAMES)
    if steps and agent and (options.step or _has_repeated_agents(table, [*runs, *agent])):
        return
    stats = KeyStatistics(table)
    runs += [FILE] if table.files else []
    if not agent and _has_a_column_per_agent(
        stats, variables, runs=runs, steps=steps, others=others
    ):
        if not steps:
            table.frame = table.frame.assign(step=np.arange(len(table.frame)))
        _melt(table, variables, key=options.agent or "agent", noun="agent")
        return

    is_one_step = any(
        simple_name(each) in STEP_COUNTER_NAMES and stats.count([each]) == 1 for each in steps
    )
    agent = agent or _unique_ids(stats, others)
    is_long = not stats.is_unique([*runs, *agent]) if agent else _has_keys(stats, others)
    if is_long or is_one_step:
        return
    ids = agent[-1] if agent else None
    variables = {
        name: columns
        for name, columns in variables.items()
        if not _are_one_hot_or_ties(table, list(columns.values()), ids)
    }
    if variables and not (steps and ids in steps):
        _melt_waves(table, variables, options, agent=ids)


def _find_key_columns(
    columns: list[str], named: str | list[str] | None, usual: Sequence[str]
) -> list[str]:
    """Return the columns that the user has `named`, or else those with a `usual` name."""
    names = named.split(",") if isinstance(named, str) else named
    spelling = {simple_name(column): column for column in columns}
    return [spelling[name] for name in map(simple_name, names or usual) if name in spelling]


def _has_a_column_per_agent(
    stats: KeyStatistics,
    variables: WaveColumns,
    *,
    runs: list[str],
    steps: list[str],
    others: list[str],
) -> bool:
    """Whether each row is a step. Trackers write x1, y1, x2 and so on, even without a step."""
    has_positions = {"x", "y"} <= set(map(simple_name, variables))
    if not steps:
        return has_positions and not _unique_ids(stats, others)
    has_several_agents = has_positions or min(map(len, variables.values())) >= _MIN_AGENT_COLUMNS
    return has_several_agents and stats.is_unique([*runs, steps[0]])


def _melt_waves(
    table: Table, variables: WaveColumns, options: TableConfig, *, agent: str | None
) -> None:
    """Give each wave a row, in a column that a static one such as `year` cannot be taken for."""
    if agent is None:
        table.frame = table.frame.assign(agent=np.arange(1, len(table.frame) + 1))
        table.notices.append("No column has ids, so the agents are numbered from 1.")
    first_wave = next(iter(next(iter(variables.values()))))
    name = "date"
    if NUMBER.fullmatch(first_wave):
        name = "year" if re.fullmatch(r"\d{4}", first_wave) else "wave"
    if table.find_column(STEP_NAMES) or any(simple_name(each) in STEP_NAMES for each in variables):
        name = "step"
    _melt(table, variables, key=options.step or name, noun="step")


def _has_repeated_agents(table: Table, member_columns: list[str]) -> bool:
    """Whether agents recur in the first rows: a quick proof that a large table is long."""
    return bool(table.frame[member_columns].head(100_000).astype("str").duplicated().any())


def _unique_ids(stats: KeyStatistics, columns: list[str]) -> list[str]:
    """Return the first column that could be ids and differs in every row, as a list of 0 or 1."""
    candidates = filter(stats.could_be_ids, columns[:_COLUMNS_CHECKED])
    return [column for column in candidates if stats.is_unique([column])][:1]


def _has_keys(stats: KeyStatistics, columns: list[str]) -> bool:
    """Whether two columns identify the rows, as an agent and a step under other names would."""
    candidates = filter(stats.could_be_ids, columns[:_COLUMNS_CHECKED])
    return any(map(stats.is_unique, combinations(candidates, 2)))


def _are_one_hot_or_ties(table: Table, columns: list[str], agent: str | None) -> bool:
    """Whether numbered columns are one-hot flags or the ids of other agents, and so not waves."""
    entries = pd.DataFrame({column: _column_text(table, column) for column in columns})
    if entries.isin(["0", "1"]).all(axis=None):
        return bool(((entries == "1").sum(axis=1) == 1).all())
    if agent is None:
        return False
    named = entries.assign(itself=_column_text(table, agent)).stack().droplevel(1)
    named = named[~named.isin(MISSING_NUMBER)]
    are_all_ids = named.isin(_column_text(table, agent)).all()
    return bool(are_all_ids and not named.reset_index().duplicated().any())


def _column_text(table: Table, column: str) -> np.ndarray:
    codes, text = distinct_entries(table, column)
    return text.str.removesuffix(".0").to_numpy()[codes]


def _melt(table: Table, variables: WaveColumns, *, key: str, noun: str) -> None:
    """Make a row for each old row and each wave with a value. The wave goes in the column `key`."""
    frame = table.frame
    waves = list(dict.fromkeys(wave for columns in variables.values() for wave in columns))
    check_size(table.name, rows=len(frame) * len(waves), columns=len(variables))
    melted = [column for columns in variables.values() for column in columns.values()]
    rest = frame.drop(columns=melted)
    # If `mood` exists as well as `mood1` and `mood2`, the melted column gets another name.
    new_names = {
        stem: f"{stem} by {noun}" if stem in rest or stem == key else stem for stem in variables
    }
    blocks = []
    for wave in waves:
        columns = {new_names[stem]: each[wave] for stem, each in variables.items() if wave in each}
        is_filled = [
            ~np.isin(_column_text(table, each), MISSING_NUMBER) for each in columns.values()
        ]
        values = {name: frame[column] for name, column in columns.items()}
        blocks.append(rest.assign(**values, **{key: wave})[np.any(is_filled, axis=0)])
    table.frame = pd.concat(blocks)
    table.notices.append(
        f"The table is wide: {preview(melted, limit=4)} are read as "
        f"{preview(list(new_names.values()), limit=4)}, one {noun} each."
    )
