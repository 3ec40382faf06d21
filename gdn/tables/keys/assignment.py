"""Which run, step and agent each row of a table belongs to."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.keys import snapping
from gdn.tables.keys.choice import choose_keys, one_row_per_agent
from gdn.tables.keys.jumps import smoother_agent_column
from gdn.tables.keys.names import AGENT_NAMES, MAYBE_RUN_NAMES, PARENT_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.keys.step_parts import join_parts
from gdn.tables.keys.trials import FILE, KeyColumns, Trials
from gdn.tables.keys.wide import lengthen
from gdn.tables.naming import Clock, Naming
from gdn.tables.rows import Rows, link_rows
from gdn.tables.table import WARNING, Table, listed, simplified
from gdn.tables.values.labels import Labels, cell_error, distinct_cells, empty_cells, read_ids
from gdn.tables.values.times import Times, infer_clock, read_times


@dataclass(frozen=True)
class _Keys:
    """`KeyColumns`, once each key is one column of the table."""

    runs: list[str]
    step: str
    agent: str
    step_parts: list[str]

    @property
    def names(self) -> list[str]:
        return [*self.runs, self.step, self.agent]


@dataclass(frozen=True)
class _Sorting:
    """The rows sorted under one choice of run columns.

    order: the table's rows in order of run, time and agent, `(rows,)`.
    snapshot: the snapshot of each row, in the table's order, `(rows,)`.
    run, time: those of each snapshot, `(snapshots,)`.
    run_labels: as `Naming.runs`.
    duplicate: the first two rows with the same run, time and agent, if there are any.
    """

    order: np.ndarray
    snapshot: np.ndarray
    run: np.ndarray
    time: np.ndarray
    run_labels: dict[str, list[Any]]
    duplicate: np.ndarray | None


class DuplicateRows(InputError):
    """Two rows have the same keys."""


def arrange(
    table: Table, options: TableConfig, *, needs_steps: bool = False, fields: Collection[str] = ()
) -> Rows:
    """Drop from `table` the rows that hold no agent or no state, then sort and link the rest.

    needs_steps: whether a table with one row per agent is refused.
    fields: the columns that a model needs.
    """
    if table.why_no_agents:
        raise InputError(table.why_no_agents)
    lengthen(table, options, kept=fields)
    frame, notices = table.frame, list(table.notices)
    keys = choose_keys(table, options)
    try:
        rows = _arranged(table, keys, options, needs_steps=needs_steps)
    except DuplicateRows:  # The first rows may not have shown that a key is missing.
        table.frame, table.notices[:] = frame, notices
        keys = choose_keys(table, options, thorough=True)
        rows = _arranged(table, keys, options, needs_steps=needs_steps)

    smoother = smoother_agent_column(table, rows, options)
    if smoother is None:
        return rows
    jumps = f"Under '{rows.naming.agent}' agents jump from step to step, and under '{smoother}' not"
    if (
        options.agent
        or simplified(rows.naming.agent) != "id"
        or simplified(smoother) not in AGENT_NAMES
    ):
        table.notices.append(f"{WARNING}{jumps}. If that is the agent, name it in table.agent.")
        return rows
    table.frame, table.notices[:] = frame.drop(columns=rows.naming.agent), notices
    table.notices.append(f"{jumps}, so that is the agent.")
    return _arranged(table, replace(keys, agent=(smoother,)), options, needs_steps=needs_steps)


def _arranged(table: Table, chosen: KeyColumns, options: TableConfig, *, needs_steps: bool) -> Rows:
    try:
        keys = _as_single_columns(table, chosen, options)
        _drop_unusable_rows(table, keys, options)
        times = read_times(table, keys.step, options)
    except InputError:  # What seemed a step may be something else, such as a date of birth.
        members = [each for each in table.frame.columns if simplified(each) in MAYBE_RUN_NAMES]
        members += [*chosen.runs, *chosen.agent]
        if needs_steps and FILE not in members and Trials(table).is_unique(members):
            raise one_row_per_agent(table) from None
        raise
    rows = _linked(table, keys, times)
    if needs_steps and rows.agents == len(rows.order):
        raise one_row_per_agent(table)
    if options.interval is not None:
        interval: snapping.Interval | None = snapping.read_interval(options.interval, times.unit)
    else:
        interval = snapping.usual_interval(rows)
    return rows if interval is None else _snapped(table, keys, rows, times, interval)


def _as_single_columns(table: Table, keys: KeyColumns, options: TableConfig) -> _Keys:
    """Add the columns that are made of others, or of the files' names."""
    runs, step, agent = list(keys.runs), list(keys.step), list(keys.agent)
    word = table.files.word if table.files else ""
    roles = (
        ("run", runs, options.run, (*RUN_NAMES, *MAYBE_RUN_NAMES)),
        ("step", step, options.step, STEP_NAMES),
        ("agent", agent, options.agent, AGENT_NAMES),
    )
    for role, columns, named, usual_names in roles:
        if FILE in columns:
            name = word if simplified(word) in usual_names else role
            if isinstance(named, str) and not table.has_column(named):
                name = named.split(",")[columns.index(FILE)]
            columns[columns.index(FILE)] = table.add_file_column(name)
            table.notices.append(f"The {role} comes from each file's name.")
    if table.files and FILE not in keys.names:
        table.notices.append(f"The {len(table.files.names):,} files are read as one table.")
    if len(agent) > 1:
        parts = [
            text.to_numpy(object)[codes]
            for codes, text in (distinct_cells(table, each) for each in agent)
        ]
        ids = ["-".join(each) if each[-1] else "" for each in zip(*parts, strict=True)]
        table.frame = table.frame.assign(**{agent[-1]: ids})
    if len(step) == 1:
        return _Keys(runs=runs, step=step[0], agent=agent[-1], step_parts=[])
    joined = join_parts(table, step, options)
    table.notices.append(f"{', '.join(step)} together are the step, '{joined}'.")
    return _Keys(runs=runs, step=joined, agent=agent[-1], step_parts=step)


def _linked(table: Table, keys: _Keys, times: Times, *, step_size: float | None = None) -> Rows:
    agents = read_ids(table, keys.agent)
    sorting = _sort(table, keys, times=times.values, agents=agents)
    if sorting.duplicate is not None:
        raise _duplicate_error(table, sorting.duplicate, keys)
    clock = infer_clock(run=sorting.run, time=sorting.time, unit=times.unit)
    clock = replace(clock, pattern=times.pattern)
    if step_size is not None:
        clock = replace(clock, size=step_size, is_snapped=True)
    naming = Naming(
        step=keys.step,
        step_parts=keys.step_parts,
        agent=keys.agent,
        runs=sorting.run_labels,
        ids=agents.labels,
        clock=clock,
    )
    return link_rows(
        order=sorting.order,
        snapshot=sorting.snapshot[sorting.order].astype(np.int32),
        agent=agents.codes[sorting.order],
        run=sorting.run,
        tick=(sorting.time - clock.origin) / clock.size,
        naming=naming,
    )


def _snapped(
    table: Table, keys: _Keys, rows: Rows, times: Times, interval: snapping.Interval
) -> Rows:
    """Of an agent's rows at one step of the grid, the nearest is kept."""
    on_grid = snapping.snapped(times.values[rows.order], times.unit, interval, rows=rows)
    slots = pd.DataFrame({"member": rows.member, "time": on_grid.times, "moved": on_grid.moved})
    kept = slots.sort_values("moved", kind="stable").drop_duplicates(["member", "time"]).index
    table.frame = table.frame.iloc[rows.order[kept]]
    size = Clock(size=interval.size, unit=interval.unit).in_words
    notice = f"Times are snapped to a common grid of {size}; table.interval sets another."
    if surplus := len(slots) - len(kept):
        notice += f" Left out: {counted(surplus, 'row')} whose agent has one nearer to that step."
    table.notices.append(notice)
    snapped_times = times._replace(values=on_grid.times[kept], unit=interval.unit)
    return _linked(table, keys, snapped_times, step_size=float(interval.size))


def _drop_unusable_rows(table: Table, keys: _Keys, options: TableConfig) -> None:
    no_agent = empty_cells(table, keys.agent)
    parent = table.column(options.parent) if options.parent else None
    require(parent not in keys.names, f"table.parent: '{parent}' is the run, step or agent.")
    state_columns = table.columns_except([*keys.names, parent or table.find_column(PARENT_NAMES)])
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
    """The rows that name an agent, but are empty in all `state_columns`; `(rows,)`."""
    if not state_columns:
        return np.zeros_like(has_agent)
    no_state = has_agent
    for column in state_columns:
        if not no_state.any():
            break
        no_state = no_state & empty_cells(table, column)
    return no_state


def _note_rows_without_state(table: Table, keys: _Keys, no_state: np.ndarray) -> None:
    codes, ids = read_ids(table, keys.agent)
    never_with_state = np.setdiff1d(codes[no_state], codes[~no_state])
    if len(never_with_state):
        shown_ids = listed([ids[code] for code in never_with_state], limit=5)
        table.notices.append(f"Agent {shown_ids} has no state and is left out.")
    gaps = int((no_state & ~np.isin(codes, never_with_state)).sum())
    if gaps:
        table.notices.append(f"Taken as gaps: {counted(gaps, 'row')} with no state.")


def _note_rows_without_agent(table: Table, keys: _Keys, no_agent: np.ndarray) -> None:
    """A row that has no step either is not worth a notice."""
    with_step = no_agent & ~empty_cells(table, keys.step)
    if with_step.any():
        table.notices.append(
            f"Left out: {counted(with_step.sum(), 'row')} with no agent "
            f"(first: {table.row(int(with_step.argmax()))})."
        )


def _sort(table: Table, keys: _Keys, *, times: np.ndarray, agents: Labels) -> _Sorting:
    """Sort by run, time and agent. `times` and `agents` are in the table's order, `(rows,)`."""
    run, run_labels = _number_runs(table, keys.runs)
    time_codes, distinct_times = pd.factorize(times, sort=True)
    # A pair (a, b) with b < n is the integer a * n + b, which sorts as the pair would.
    snapshot, snapshot_keys = pd.factorize(run * len(distinct_times) + time_codes, sort=True)
    snapshot_run, snapshot_time_code = np.divmod(snapshot_keys, len(distinct_times))
    row_keys = snapshot * len(agents.labels) + agents.codes
    order = np.argsort(row_keys, kind="stable")
    repeats = np.flatnonzero(np.diff(row_keys[order]) == 0)
    return _Sorting(
        order=order,
        snapshot=snapshot,
        run=snapshot_run,
        time=distinct_times[snapshot_time_code],
        run_labels=run_labels,
        duplicate=order[repeats[0] : repeats[0] + 2] if len(repeats) else None,
    )


def _number_runs(table: Table, columns: list[str]) -> tuple[np.ndarray, dict[str, list[Any]]]:
    """Each row's run, `(rows,)`, and each column's label in each run.

    A run is one combination of labels in `columns`. Runs are numbered in sorted order.
    """
    run = np.zeros(len(table.frame), np.int64)
    ids_by_column = {}
    for column in columns:
        ids = read_ids(table, column)
        if (ids.codes < 0).any():
            problem = "is empty; each row needs its run."
            raise cell_error(table, column, bad=ids.codes < 0, problem=problem)
        run, _ = pd.factorize(run * len(ids.labels) + ids.codes, sort=True)
        ids_by_column[column] = ids

    one_row_per_run = np.empty(run.max() + 1, np.int64)
    one_row_per_run[run] = np.arange(len(run))
    run_labels = {}
    for column, ids in ids_by_column.items():
        run_labels[column] = [ids.labels[code] for code in ids.codes[one_row_per_run]]
    return run, run_labels


def _duplicate_error(table: Table, duplicate: np.ndarray, keys: _Keys) -> InputError:
    shown = table.frame.drop(columns=table.added)
    names = [name for name in keys.names if name in shown]
    quoted_rows = [
        f"{table.row(position)} ({', '.join(map(str, shown.iloc[position, :8]))})"
        for position in duplicate
    ]
    return DuplicateRows(
        f"{table.name}: {' and '.join(quoted_rows)} have the same {', '.join(names)}.\n"
        "Remove one, or if they belong to different runs, name that column in table.run."
    )
