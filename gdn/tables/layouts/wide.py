"""Reshaping wide panels, which have a column per wave or per agent, to the long format."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.tables.escaping import NUMBER
from gdn.tables.keys.key_statistics import FILE, KeyColumns, KeyStatistics
from gdn.tables.keys.names import AGENT_NAMES, ALL_RUN_NAMES, STEP_COUNTER_NAMES, STEP_NAMES
from gdn.tables.layouts.wave_names import WaveColumns, find_families, matching_columns, steps_of
from gdn.tables.layouts.wave_signs import are_codes, family_of_steps
from gdn.tables.table import Table, check_size, preview, simple_name
from gdn.tables.values.labels import MISSING_NUMBER, distinct_entries
from gdn.tables.values.missing import blank_codes
from gdn.tables.values.times import look_like_times

_COLUMNS_CHECKED = 6
_MIN_AGENT_COLUMNS = 3


def wide_to_long(table: Table, options: TableConfig, *, kept: Collection[str] = ()) -> TableConfig:
    """Give a wide table one row per agent and step, and return the options that then describe it.

    kept: a trained model's columns, which are known not to be waves.
    """
    columns = table.columns_except([table.column(each) for each in kept if table.has_column(each)])
    families = [each for each in find_families(columns) if each.style != "items"]
    if options.wide == [] or not (options.wide or families):
        return options
    others = table.columns_except({column for each in families for column in each.columns})
    agents = _find_key_columns(others, options.agent, AGENT_NAMES)
    keys = KeyColumns(
        runs=_find_key_columns(others, options.run, ALL_RUN_NAMES),
        step=_find_key_columns(others, options.step, STEP_NAMES),
        agent=agents if options.agent else agents[:1],
    )
    if options.wide:
        return _as_declared(table, columns, keys, options, may_be_long=bool(kept))
    if keys.step and keys.agent and (options.step or _has_repeated_agents(table, keys.members)):
        return options
    stats, first = KeyStatistics(table), families[0]
    keys = replace(keys, runs=(*keys.runs, FILE)) if table.files else keys
    is_matrix = not others and are_codes(first) and all(map(str.isdecimal, first.columns))
    if is_matrix or _has_a_column_per_agent(stats, first.variables, keys, others):
        return _melt_agents(table, first.variables, options, has_steps=bool(keys.step))
    if _is_long(stats, keys, others):
        return options
    agent = keys.agent or _unique_ids(stats, others)
    family = family_of_steps(table, families, agent[-1] if agent else None)
    return _melt_waves(table, family.variables, options, keys) if family else options


def _as_declared(
    table: Table, columns: list[str], keys: KeyColumns, options: TableConfig, *, may_be_long: bool
) -> TableConfig:
    patterns, stats = options.wide or [], KeyStatistics(table)
    by_agent, taken = "{agent}" in patterns[0], keys.agent
    if by_agent:
        taken = keys.step or tuple(each for each in columns if look_like_times(stats.text(each)))
    variables = matching_columns(patterns, [c for c in columns if c not in (*keys.runs, *taken)])
    if not variables:
        require(
            may_be_long,
            f"table.wide: '{','.join(patterns)}' does not fit the columns of {table.name}, which "
            f"are {preview(columns, limit=8)}. Write it like 'mood{{step}}' or 'first:last'.",
        )
        return options
    if by_agent:
        return _melt_agents(table, variables, options, has_steps=bool(taken))
    return _melt_waves(table, variables, options, keys)


def _is_long(stats: KeyStatistics, keys: KeyColumns, others: list[str]) -> bool:
    """Whether the rows are agents at steps already, be it at a single one."""
    if any(simple_name(s) in STEP_COUNTER_NAMES and stats.count([s]) == 1 for s in keys.step):
        return True
    if keys.agent:
        return not stats.is_unique(keys.members)
    candidates = list(filter(stats.could_be_ids, others[:_COLUMNS_CHECKED]))
    if not (ids := _unique_ids(stats, others)):
        return any(map(stats.is_unique, combinations(candidates, 2)))
    # Those ids may only number the rows.
    recurring = [each for each in candidates if 2 * stats.count([each]) <= len(stats.table.frame)]
    has_keys = any(map(stats.is_unique, product(recurring, set(keys.step) & set(recurring))))
    return has_keys or ids[0] in keys.step


def _find_key_columns(
    columns: list[str], named: str | list[str] | None, usual: Sequence[str]
) -> tuple[str, ...]:
    """Return the columns that the user has `named`, or else those with a `usual` name."""
    names = named.split(",") if isinstance(named, str) else named
    spelling = {simple_name(column): column for column in columns}
    return tuple(spelling[name] for name in map(simple_name, names or usual) if name in spelling)


def _has_a_column_per_agent(
    stats: KeyStatistics, variables: WaveColumns, keys: KeyColumns, others: list[str]
) -> bool:
    """Whether each row is a step. Trackers write x1, y1, x2 and so on, even without a step."""
    has_positions = {"x", "y"} <= set(map(simple_name, variables))
    if keys.agent or not keys.step:
        return has_positions and not (keys.agent or _unique_ids(stats, others))
    has_several_agents = has_positions or min(map(len, variables.values())) >= _MIN_AGENT_COLUMNS
    return has_several_agents and stats.is_unique([*keys.runs, keys.step[0]])


def _melt_agents(
    table: Table, variables: WaveColumns, options: TableConfig, *, has_steps: bool
) -> TableConfig:
    if not has_steps:
        table.frame = table.frame.assign(step=np.arange(len(table.frame)))
        table.notices.append("No column has the step, so each row is taken as one.")
    labels = [label for columns in variables.values() for label in columns]
    ids = {label: str(int(label)) if label.isdecimal() else label for label in labels}
    _melt(table, variables, options, labels=ids, key=options.agent or "agent", noun="agent")
    return options


def _melt_waves(
    table: Table, variables: WaveColumns, options: TableConfig, keys: KeyColumns
) -> TableConfig:
    """Give each wave a row, in a column that a static one such as `year` cannot be taken for."""
    others = table.columns_except({each for waves in variables.values() for each in waves.values()})
    if not keys.agent and not _unique_ids(KeyStatistics(table), others):
        table.frame = table.frame.assign(agent=np.arange(1, len(table.frame) + 1))
        table.notices.append("No column has ids, so the agents are numbered from 1.")
    waves = list(dict.fromkeys(wave for columns in variables.values() for wave in columns))
    steps = steps_of(waves) or [str(number + 1) for number in range(len(waves))]
    name = "date"
    if NUMBER.fullmatch(steps[0]):
        name = "year" if re.fullmatch(r"\d{4}", steps[0]) else "wave"
    if table.find_column(STEP_NAMES) or any(simple_name(each) in STEP_NAMES for each in variables):
        name = "step"
    key, labels = options.step or name, dict(zip(waves, steps, strict=True))
    _melt(table, variables, options, labels=labels, key=key, noun="step")
    return replace(options, step=key)


def _has_repeated_agents(table: Table, member_columns: list[str]) -> bool:
    """Whether agents recur in the first rows: a quick proof that a large table is long."""
    return bool(table.frame[member_columns].head(100_000).astype("str").duplicated().any())


def _unique_ids(stats: KeyStatistics, columns: list[str]) -> list[str]:
    """Return the first column that could be ids and differs in every row, as a list of 0 or 1."""
    candidates = filter(stats.could_be_ids, columns[:_COLUMNS_CHECKED])
    return [column for column in candidates if stats.is_unique([column])][:1]


def _melt(
    table: Table,
    variables: WaveColumns,
    options: TableConfig,
    *,
    labels: dict[str, str],
    key: str,
    noun: str,
) -> None:
    """Make a row for each old row and each wave with a value, whose label goes in `key`."""
    melted = {column: stem for stem, waves in variables.items() for column in waves.values()}
    check_size(
        table.name, rows=len(table.frame) * len(set(labels.values())), columns=len(variables)
    )
    blank_codes(table, melted, options)
    rest = table.frame.drop(columns=list(melted))
    # If `mood` exists as well as `mood1` and `mood2`, the melted column gets another name.
    new_names = {
        stem: f"{stem} by {noun}" if stem in rest or stem == key else stem for stem in variables
    }
    by_label: dict[str, dict[str, str]] = {}
    for stem, waves in variables.items():
        for wave, column in waves.items():
            by_label.setdefault(labels[wave], {})[new_names[stem]] = column
    blocks = []
    for label, columns in by_label.items():
        entries = (distinct_entries(table, column) for column in columns.values())
        is_filled = [~text.isin(MISSING_NUMBER).to_numpy()[codes] for codes, text in entries]
        values = {name: table.frame[column] for name, column in columns.items()}
        blocks.append(rest.assign(**values, **{key: label})[np.any(is_filled, axis=0)])
    table.frame = pd.concat(blocks)
    table.notices.append(
        f"The table is wide: {preview(list(melted), limit=4)} are read as "
        f"{preview(list(new_names.values()), limit=4)}, one {noun} each; see table.wide."
    )
