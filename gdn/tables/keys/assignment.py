"""Assigning each row of a table to its run, step and agent, and sorting and linking the rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.keys import snapping
from gdn.tables.keys.choice import choose_keys, no_steps_error
from gdn.tables.keys.final_rows import final_rows
from gdn.tables.keys.jumps import smoother_agent_column
from gdn.tables.keys.key_statistics import FILE, KeyColumns, KeyStatistics
from gdn.tables.keys.names import (
    AGENT_NAMES,
    ALL_RUN_NAMES,
    PARENT_NAMES,
    POSSIBLE_RUN_NAMES,
    STEP_NAMES,
)
from gdn.tables.keys.step_parts import join_parts
from gdn.tables.naming import Clock, Naming
from gdn.tables.rows import Rows, link_rows
from gdn.tables.table import WARNING, Doubt, Table, preview, simple_name
from gdn.tables.values.labels import check_entries, distinct_entries, empty_entries, read_ids
from gdn.tables.values.missing import blank_codes
from gdn.tables.values.times import Times, infer_clock, read_times


class DuplicateRowsError(Doubt):
    """Two rows have the same keys."""


def arrange_rows(
    table: Table,
    options: TableConfig,
    *,
    needs_steps: bool = False,
    keeps_empty_rows: bool = False,
) -> Rows:
    """Drop from `table` the rows that hold no agent or no state, then sort and link the rest.

    needs_steps: whether a table with one row per agent is refused.
    keeps_empty_rows: whether those that hold no state stay.
    """
    frame, notices = table.frame, list(table.notices)
    keys = choose_keys(table, options)
    arranged = partial(_arrange_by, needs_steps=needs_steps, keeps_empty_rows=keeps_empty_rows)
    try:
        rows = arranged(table, keys, options)
    except DuplicateRowsError:  # The first rows may not have shown that a key is missing.
        table.frame, table.notices[:] = frame, notices
        keys = choose_keys(table, options, thorough=True)
        rows = arranged(table, keys, options)

    smoother = smoother_agent_column(table, rows, options)
    if smoother is None:
        return rows
    jumps = f"Under '{rows.naming.agent}' agents jump from step to step, and under '{smoother}' not"
    is_guessed_id = not options.agent and simple_name(rows.naming.agent) == "id"
    if not is_guessed_id or simple_name(smoother) not in AGENT_NAMES:
        table.notices.append(f"{WARNING}{jumps}. If that is the agent, name it in table.agent.")
        return rows
    table.frame, table.notices[:] = frame.drop(columns=rows.naming.agent), notices
    table.notices.append(f"{jumps}, so that is the agent.")
    return arranged(table, replace(keys, agent=(smoother,)), options)


def _arrange_by(
    table: Table,
    chosen: KeyColumns,
    options: TableConfig,
    *,
    needs_steps: bool,
    keeps_empty_rows: bool,
) -> Rows:
    try:
        keys = _resolve_keys(table, chosen, options)
        states = table.columns_except([*keys.key_columns, *table.added])
        blank_codes(table, dict(zip(states, states, strict=True)), options)
        _drop_unusable_rows(table, keys, options, keeps_empty_rows=keeps_empty_rows)
        times = read_times(table, keys.step, options)
    except InputError:  # What seemed a step may be something else, such as a date of birth.
        members = [each for each in table.frame.columns if simple_name(each) in POSSIBLE_RUN_NAMES]
        members += [*chosen.runs, *chosen.agent]
        if needs_steps and FILE not in members and KeyStatistics(table).is_unique(members):
            raise no_steps_error(table) from None
        raise
    rows = _sort_and_link(table, keys, times)
    if needs_steps and rows.agents == len(rows.order):
        raise no_steps_error(table)
    if options.interval is None:
        interval = snapping.usual_interval(rows)
    else:
        interval = snapping.read_interval(options.interval, times.unit)
    fills = options.gaps == "fill"
    if interval is not None:
        is_final = final_rows(table, keys, rows) if fills else np.zeros(len(rows.order), bool)
        return _snap_to_interval(table, keys, rows, times, interval, is_final=is_final)
    return snapping.with_common_step(rows) if fills and needs_steps else rows


def _resolve_keys(table: Table, keys: KeyColumns, options: TableConfig) -> Naming:
    """Add a column for each key that is joined from several columns or taken from file names.

    The result has only the columns' names. `_sort_and_link` adds the labels, ids and clock.
    """
    runs, step, agent = list(keys.runs), list(keys.step), list(keys.agent)
    prefix = table.files.prefix if table.files else ""
    roles = (
        ("run", runs, options.run, ALL_RUN_NAMES),
        ("step", step, options.step, STEP_NAMES),
        ("agent", agent, options.agent, AGENT_NAMES),
    )
    for role, columns, named, usual_names in roles:
        if FILE in columns:
            name = prefix if simple_name(prefix) in usual_names else role
            if isinstance(named, str) and not table.has_column(named):
                name = named.split(",")[columns.index(FILE)]
            columns[columns.index(FILE)] = table.add_file_column(name)
            table.notices.append(f"The {role} comes from each file's name.")
    if table.files and FILE not in keys.names:
        table.notices.append(f"The {len(table.files.names):,} files are read as one table.")
    if len(agent) > 1:
        parts = [distinct_entries(table, column).by_row() for column in agent]
        ids = ["-".join(each) if each[-1] else "" for each in zip(*parts, strict=True)]
        table.frame = table.frame.assign(**{agent[-1]: ids})
    naming = Naming(runs={column: [] for column in runs}, step=step[0], agent=agent[-1])
    if len(step) == 1:
        return naming
    joined = join_parts(table, step, options)
    table.notices.append(f"{', '.join(step)} together are the step, '{joined}'.")
    return replace(naming, step=joined, step_parts=step)


def _sort_and_link(
    table: Table, keys: Naming, times: Times, *, step_size: float | None = None
) -> Rows:
    """Sort the rows by run, time and agent, and link each to its agent's next row."""
    agents = read_ids(table, keys.agent)
    run, run_labels = _number_runs(table, list(keys.runs))
    time_codes, distinct_times = pd.factorize(times.values, sort=True)
    # A pair (a, b) with b < n is the integer a * n + b, which sorts as the pair would.
    snapshot, snapshot_keys = pd.factorize(run * len(distinct_times) + time_codes, sort=True)
    snapshot_run, snapshot_time_code = np.divmod(snapshot_keys, len(distinct_times))
    snapshot_time = distinct_times[snapshot_time_code]
    row_keys = snapshot * len(agents.labels) + agents.codes
    order = np.argsort(row_keys, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(row_keys[order]) == 0)):
        raise _duplicate_error(table, order[repeats[0] : repeats[0] + 2], keys)

    clock = infer_clock(run=snapshot_run, time=snapshot_time, unit=times.unit)
    clock = replace(clock, pattern=times.pattern)
    if step_size is not None:
        clock = replace(clock, size=step_size, is_snapped=True)
    return link_rows(
        order=order,
        snapshot=snapshot[order].astype(np.int32),
        agent=agents.codes[order],
        run=snapshot_run,
        tick=(snapshot_time - clock.origin) / clock.size,
        naming=replace(keys, runs=run_labels, ids=agents.labels, clock=clock),
    )


def _snap_to_interval(
    table: Table, keys: Naming, rows: Rows, times: Times, interval: Clock, *, is_final: np.ndarray
) -> Rows:
    """Round times to a regular grid. If an agent has several rows at a step, keep the nearest."""
    on_grid, moved = snapping.snap_times(
        times.values[rows.order], times.unit, interval, rows=rows, is_final=is_final
    )
    slots = pd.DataFrame({"member": rows.member, "time": on_grid, "moved": moved})
    kept = slots.sort_values("moved", kind="stable").drop_duplicates(["member", "time"]).index
    table.frame = table.frame.iloc[rows.order[kept]]
    size = interval.in_words
    notice = f"Times are snapped to a common grid of {size}; table.interval sets another."
    if surplus := len(slots) - len(kept):
        notice += f" Left out: {counted(surplus, 'row')} whose agent has one nearer to that step."
    table.notices.append(notice)
    snapped_times = times._replace(values=on_grid[kept], unit=interval.unit)
    return _sort_and_link(table, keys, snapped_times, step_size=float(interval.size))


def _drop_unusable_rows(
    table: Table, keys: Naming, options: TableConfig, *, keeps_empty_rows: bool
) -> None:
    no_agent = empty_entries(table, keys.agent)
    parent = table.column(options.parent) if options.parent else None
    require(parent not in keys.key_columns, f"table.parent: '{parent}' is the run, step or agent.")
    parent = parent or table.find_column(PARENT_NAMES)
    state_columns = [] if keeps_empty_rows else table.columns_except([*keys.key_columns, parent])
    no_state = _rows_without_state(table, state_columns, has_agent=~no_agent)
    if no_state.any():
        _note_rows_without_state(table, keys, no_state)
    if no_agent.any():
        _note_rows_without_agent(table, keys, no_agent)
    unusable = no_agent | no_state
    if unusable.any():
        table.frame = table.frame[~unusable]
    if table.frame.empty:
        raise InputError(f"{table.name} has no row with an agent and its state.")


def _rows_without_state(
    table: Table, state_columns: list[str], *, has_agent: np.ndarray
) -> np.ndarray:
    """Mark the rows that name an agent but are empty in all `state_columns`; `(rows,)`."""
    if not state_columns:
        return np.zeros_like(has_agent)
    no_state = has_agent
    for column in state_columns:
        if not no_state.any():
            break
        no_state = no_state & empty_entries(table, column)
    return no_state


def _note_rows_without_state(table: Table, keys: Naming, no_state: np.ndarray) -> None:
    codes, ids = read_ids(table, keys.agent)
    never_with_state = np.setdiff1d(codes[no_state], codes[~no_state])
    if len(never_with_state):
        shown_ids = preview([ids[code] for code in never_with_state], limit=5)
        table.notices.append(f"Agent {shown_ids} has no state and is left out.")
    gaps = int((no_state & ~np.isin(codes, never_with_state)).sum())
    if gaps:
        table.notices.append(f"Taken as gaps: {counted(gaps, 'row')} with no state.")


def _note_rows_without_agent(table: Table, keys: Naming, no_agent: np.ndarray) -> None:
    """Add a notice about rows without an agent, ignoring rows that have no step either."""
    with_step = no_agent & ~empty_entries(table, keys.step)
    if with_step.any():
        table.notices.append(
            f"Left out: {counted(with_step.sum(), 'row')} with no agent "
            f"(first: {table.row(int(with_step.argmax()))})."
        )


def _number_runs(table: Table, columns: list[str]) -> tuple[np.ndarray, dict[str, list[Any]]]:
    """Return each row's run, `(rows,)`, and each column's label in each run.

    A run is one combination of labels in `columns`. Runs are numbered in sorted order.
    """
    run = np.zeros(len(table.frame), np.int64)
    ids_by_column = {}
    for column in columns:
        ids = read_ids(table, column)
        check_entries(table, column, bad=ids.codes < 0, problem="is empty; each row needs its run.")
        run, _ = pd.factorize(run * len(ids.labels) + ids.codes, sort=True)
        ids_by_column[column] = ids

    one_row_per_run = np.empty(run.max() + 1, np.int64)
    one_row_per_run[run] = np.arange(len(run))
    run_labels = {}
    for column, ids in ids_by_column.items():
        run_labels[column] = [ids.labels[code] for code in ids.codes[one_row_per_run]]
    return run, run_labels


def _duplicate_error(table: Table, duplicate: np.ndarray, keys: Naming) -> InputError:
    shown = table.frame.drop(columns=table.added)
    names = [name for name in keys.key_columns if name in shown]
    quoted_rows = [
        f"{table.row(position)} ({', '.join(map(str, shown.iloc[position, :8]))})"
        for position in duplicate
    ]
    return DuplicateRowsError(
        f"{table.name}: {' and '.join(quoted_rows)} have the same {', '.join(names)}.\n"
        "Remove one, or if they belong to different runs, name that column in table.run."
    )
