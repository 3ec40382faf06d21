"""Which run, step and agent each row of a table belongs to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.cells import Labels, cell_error, empty_cells, read_ids
from gdn.tables.naming import Naming
from gdn.tables.rows import Rows, link_rows
from gdn.tables.table import Table, listed, simplified
from gdn.tables.times import infer_clock, read_times

# The usual names of the key columns, simplified. An earlier name is preferred.
STEP_NAMES = (
    "step timestep tick ticks period round wave frame time t year month week day date"
).split()
AGENT_NAMES = (
    "agent agentid uniqueid who id player subject subjectid person personid individual "
    "participant participantid pid node nodeid trackid neighbourhood neighborhood"
).split()
RUN_NAMES = "runid run runnumber ensemble simulation sim replication rep economy".split()
PARENT_NAMES = ("parent", "parentid")
# A column with one of these names is the run only if ids would otherwise repeat at a step.
MAYBE_RUN_NAMES = "iteration seed trial group session village site city school cohort".split()


@dataclass(frozen=True)
class _KeyColumns:
    """The columns that together identify a row. A table of one run needs no `runs`."""

    runs: list[str]
    step: str
    agent: str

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


def arrange(table: Table, options: TableConfig) -> Rows:
    """Drop from `table` the rows that hold no agent or no state, then sort and link the rest."""
    keys = _find_key_columns(table, options)
    _drop_unusable_rows(table, keys, options)
    times = read_times(table, keys.step, options)
    agents = read_ids(table, keys.agent)

    sorting = _sort(table, keys, times=times.values, agents=agents)
    if sorting.duplicate is not None:
        duplicate = sorting.duplicate
        for column in _possible_run_columns(table, keys, options):
            wider_keys = replace(keys, runs=[*keys.runs, column])
            sorting = _sort(table, wider_keys, times=times.values, agents=agents)
            if sorting.duplicate is None:
                table.notices.append(f"Ids repeat at a step, so '{column}' counts as the run.")
                break
        if sorting.duplicate is not None:
            raise _duplicate_error(table, duplicate, keys)

    clock = infer_clock(run=sorting.run, time=sorting.time, unit=times.unit)
    naming = Naming(
        step=keys.step, agent=keys.agent, runs=sorting.run_labels, ids=agents.labels, clock=clock
    )
    return link_rows(
        order=sorting.order,
        snapshot=sorting.snapshot[sorting.order].astype(np.int32),
        agent=agents.codes[sorting.order],
        run=sorting.run,
        tick=(sorting.time - clock.origin) / clock.size,
        naming=naming,
    )


def _find_key_columns(table: Table, options: TableConfig) -> _KeyColumns:
    """The columns that the user named, and for the rest, those with a usual name."""
    run_names = options.run.split(",") if isinstance(options.run, str) else options.run
    runs = [table.column(name) for name in run_names or []]
    step = (
        table.column(options.step)
        if options.step
        else table.find_column(STEP_NAMES, excluded=[*runs, options.agent])
    )
    agent = (
        table.column(options.agent)
        if options.agent
        else table.find_column(AGENT_NAMES, excluded=[*runs, step])
    )
    if step is None or agent is None:
        role = "step" if step is None else "agent"
        raise InputError(
            f"{table.name}: cannot tell which column is the {role} among "
            f"{', '.join(table.frame.columns[:12])}. Name it with --{role}; "
            "the table needs one row per agent and step."
        )
    names = [*runs, step, agent]
    require(len(set(names)) == len(names), "Run, step and agent must be different columns.")

    if not runs and (run := table.find_column(RUN_NAMES, excluded=[step, agent])):
        runs.append(run)
    # A forecast numbers its copies of each run in this column.
    if replicate := table.find_column(["replicate"], excluded=[*runs, step, agent]):
        runs.append(replicate)
    return _KeyColumns(runs=runs, step=step, agent=agent)


def _possible_run_columns(table: Table, keys: _KeyColumns, options: TableConfig) -> list[str]:
    """Columns such as `village` that could tell runs apart, unless the user named the run."""
    if options.run:
        return []
    return [
        name for name in table.columns_except(keys.names) if simplified(name) in MAYBE_RUN_NAMES
    ]


def _drop_unusable_rows(table: Table, keys: _KeyColumns, options: TableConfig) -> None:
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


def _note_rows_without_state(table: Table, keys: _KeyColumns, no_state: np.ndarray) -> None:
    codes, ids = read_ids(table, keys.agent)
    never_with_state = np.setdiff1d(codes[no_state], codes[~no_state])
    if len(never_with_state):
        shown_ids = listed([ids[code] for code in never_with_state], limit=5)
        table.notices.append(f"Agent {shown_ids} has no state and is left out.")
    gaps = int((no_state & ~np.isin(codes, never_with_state)).sum())
    if gaps:
        table.notices.append(f"Taken as gaps: {counted(gaps, 'row')} with no state.")


def _note_rows_without_agent(table: Table, keys: _KeyColumns, no_agent: np.ndarray) -> None:
    """A row that has no step either is not worth a notice."""
    with_step = no_agent & ~empty_cells(table, keys.step)
    if with_step.any():
        first_number = table.frame.index[with_step.argmax()]
        table.notices.append(
            f"Left out: {counted(with_step.sum(), 'row')} with no agent "
            f"(first: row {first_number})."
        )


def _sort(table: Table, keys: _KeyColumns, *, times: np.ndarray, agents: Labels) -> _Sorting:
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


def _duplicate_error(table: Table, duplicate: np.ndarray, keys: _KeyColumns) -> InputError:
    quoted_rows = []
    for number, row in table.frame.iloc[duplicate].iterrows():
        first_cells = ", ".join(map(str, row.iloc[:8]))
        quoted_rows.append(f"row {number} ({first_cells})")
    return InputError(
        f"{table.name}: {' and '.join(quoted_rows)} have the same {', '.join(keys.names)}.\n"
        "Remove one, or if they belong to different runs, name that column with --run."
    )
