"""A plan: the values that given fields take in a forecast, by step and perhaps run and agent."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from abms.population import Population
from abms.schema import Field, Schema
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.fields.matching import read_field
from gdn.tables.formats.text_rows import MissingHeaderError
from gdn.tables.keys.names import AGENT_NAMES, RUN_NAMES
from gdn.tables.keys.step_parts import join_like
from gdn.tables.naming import Start
from gdn.tables.reading import TableSource, for_other_table, read_table
from gdn.tables.rows import STEP_TOLERANCE
from gdn.tables.table import Table, listed, simplified
from gdn.tables.values.labels import cell_error, empty_cells, indices_into
from gdn.tables.values.times import read_ticks
from gdn.tables.writing.trajectories import key_column_name, step_column

_ALL_AGENTS, _NO_AGENT = -1, -2
_NAMES_LISTED = 8


@dataclass(frozen=True)
class _Layout:
    """Numbers each triple of a step, a group of runs and an agent with one integer, its key.

    A group is the runs that the plan does not tell apart; without a run column, all are one.

    first_step: the whole step number at which each run starts, `(runs,)`.
    group: each run's group, `(runs,)`.
    agents: as `Start.agents`, with `_ALL_AGENTS` in the place of one who is not there. None where
        an agent is its index.
    ids: the number of ids.
    """

    first_step: np.ndarray
    group: np.ndarray
    agents: np.ndarray | None
    ids: int

    def keys(self, *, step: np.ndarray, group: np.ndarray, agent: np.ndarray | int) -> np.ndarray:
        """The three are broadcast together. `agent` may be `_ALL_AGENTS`."""
        return (step * len(self.group) + group) * (self.ids + 1) + agent + 1


class _Settings(NamedTuple):
    """What a plan says of one field: sorted `keys`, and the stored value at each."""

    keys: np.ndarray
    values: np.ndarray

    def over(self, held: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """A copy of `held`, `(runs, agents)`, with the values that are set for these keys."""
        if len(self.keys) == 0:
            return held.copy()
        index = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[index] == keys, self.values[index], held).astype(held.dtype)


@dataclass(frozen=True, eq=False)
class Plan:
    """The future values of a model's given fields, as `read_plan` reads them.

    notices: the omissions to tell the user about.
    """

    notices: list[str]
    _layout: _Layout
    _settings: dict[Field, _Settings]

    @property
    def planned(self) -> dict[str, np.ndarray]:
        """All the values that the plan sets, by field."""
        return {field.name: settings.values for field, settings in self._settings.items()}

    def values(
        self, step: int, origin: np.ndarray, current: Population, is_new: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Each given field at a step of the forecast, `(runs, agents)`.

        step: 1 for the first step after the start.
        origin: run `r` of `current` goes on from run `origin[r]` of the start; `(runs,)`.
        current: the population one step earlier. Its values hold where the plan says nothing.
        is_new: `(runs, agents)`, the places of newcomers. They get what is planned for all agents.
        """
        layout = self._layout
        steps, groups = layout.first_step[origin, None] + step, layout.group[origin, None]
        agents = np.arange(current.agents) if layout.agents is None else layout.agents[origin]
        agents = np.where(agents < layout.ids, agents, _ALL_AGENTS)  # A fresh start may be larger.
        if is_new is not None:
            agents = np.broadcast_to(agents, (current.runs, agents.shape[-1]))
            agents = np.pad(agents, ((0, 0), (0, current.agents - agents.shape[1])))
            agents = np.where(is_new, _ALL_AGENTS, agents)
        of_runs = layout.keys(step=steps, group=groups, agent=_ALL_AGENTS)
        of_agents = layout.keys(step=steps, group=groups, agent=agents)
        values = {}
        for field, settings in self._settings.items():
            values[field.name] = settings.over(current[field.name], of_runs)
            if not field.world:
                values[field.name] = settings.over(values[field.name], of_agents)
        return values

    def for_newcomers(
        self, step: int, origin: np.ndarray, state: Population, entered: np.ndarray
    ) -> Population:
        """`state`, in which those who have just `entered` have the latest values for all agents."""
        layout, values = self._layout, dict(state.values)
        so_far = layout.first_step[origin, None] + np.arange(1, step + 1)
        keys = layout.keys(step=so_far, group=layout.group[origin, None], agent=_ALL_AGENTS)
        for field, settings in self._settings.items():
            latest = np.where(np.isin(keys, settings.keys), keys, -1).max(axis=1, keepdims=True)
            values[field.name] = np.where(
                entered, settings.over(state[field.name], latest), state[field.name]
            )
        return replace(state, values=values)


def read_plan(
    source: TableSource, options: TableConfig, *, schema: Schema, start: Start, steps: int
) -> Plan:
    """Read the plan for a forecast of `steps` steps from `start`.

    A row holds the values that act in the move into its step. A row without an agent is for all
    agents, except those with a row of their own at that step.
    """
    require(
        schema.given,
        "This model has no given inputs, so it cannot follow a plan. Train it with table.given, "
        "or declare a field with given=True.",
    )
    table = _read_plan_table(source, options)
    join_like(table, start.naming, options)
    columns = _find_columns(table, schema, start)
    values = {field: _read_values(table, field, options) for field in columns.given}
    says_something = np.any([~field.absent(values[field]) for field in values], axis=0)
    require(says_something.any(), f"{table.name} has no value of a given input.")
    table.frame = table.frame[says_something]

    group_of_row, group_of_run = _match_runs(table, columns.runs, start)
    layout = _layout_of(start, group_of_run)
    ticks = read_ticks(table, columns.step, options, start.naming.clock)
    step_of_row, is_used = _match_steps(
        table,
        columns.step,
        ticks=ticks,
        group=group_of_row,
        layout=layout,
        start=start,
        steps=steps,
    )
    table.frame = table.frame[is_used]
    step, group = step_of_row[is_used], group_of_row[is_used]
    agent = _match_agents(table, columns, group=group, layout=layout, start=start)

    settings = {field: _Settings(np.empty(0, int), np.empty(0)) for field in schema.given}
    for field, of_all_rows in values.items():
        keys = layout.keys(step=step, group=group, agent=_ALL_AGENTS if field.world else agent)
        of_used_rows = of_all_rows[says_something][is_used]
        settings[field] = _settings_of(
            table, field, columns, keys=keys, values=of_used_rows, agent=agent
        )
    return Plan(table.notices, layout, settings)


def _read_plan_table(source: TableSource, options: TableConfig) -> Table:
    """`names` and `sheet` describe the table of agents only. `rename` applies where it can."""
    try:
        table = read_table(source, for_other_table(options))
    except MissingHeaderError:
        raise InputError(
            f"{source} needs a first row that names its columns: the step and the given inputs."
        ) from None
    for old_name, new_name in options.rename.items():
        if table.has_column(old_name) and not table.has_column(new_name):
            table.frame = table.frame.rename(columns={table.column(old_name): new_name})
    if isinstance(source, pd.DataFrame):
        table.name = "the plan"
    return table


class _Columns(NamedTuple):
    """A plan's columns. `runs` has the plan's spelling for each run column of the start.

    is_whole_table: whether it has the agents' states too, and so was not written as a plan.
    """

    step: str
    runs: dict[str, str]
    agent: str | None
    given: list[Field]
    is_whole_table: bool

    @property
    def keys(self) -> list[str]:
        return [*self.runs.values(), self.step, *([self.agent] if self.agent else [])]


def _find_columns(table: Table, schema: Schema, start: Start) -> _Columns:
    """The columns named as in the start; a run or agent column may have a usual name instead."""
    naming = start.naming
    header = listed(list(table.frame.columns), limit=_NAMES_LISTED)
    given = [field for field in schema.given if table.has_column(field.name)]
    require(
        given,
        f"{table.name} needs a column for a given input "
        f"({', '.join(field.name for field in schema.given)}); it has {header}.",
    )
    step_name = key_column_name(naming.step, schema)
    require(
        table.has_column(step_name),
        f"{table.name} needs the column '{step_name}', with each row's step; it has {header}.",
    )
    step = table.column(step_name)
    runs = {name: table.column(name) for name in naming.runs if table.has_column(name)}
    of_model = [*schema.names, *naming.tuples, *start.population.parameters]
    taken = [step, *runs.values()]
    taken += [table.column(name) for name in of_model if table.has_column(name)]

    agent_names = [simplified(key_column_name(naming.agent, schema)), *AGENT_NAMES]
    agent = table.find_column(agent_names, excluded=taken)
    if len(naming.runs) == 1 and not runs and (run := table.find_column(RUN_NAMES, excluded=taken)):
        runs = dict.fromkeys(naming.runs, run)

    used = [step, *runs.values(), agent, *(table.column(field.name) for field in given)]
    if unused := table.columns_except(used):
        table.notices.append(f"Unused columns of the plan: {listed(unused, _NAMES_LISTED)}.")
    for field in schema.given:
        if field not in given:
            table.notices.append(f"The plan has no '{field.name}', so its last values hold.")
    has_states = any(table.has_column(field.name) for field in schema.dynamic)
    return _Columns(step=step, runs=runs, agent=agent, given=given, is_whole_table=has_states)


def _read_values(table: Table, field: Field, options: TableConfig) -> np.ndarray:
    """The field's stored values, `(rows,)`, within any bounds that a simulator declared."""
    values = read_field(table, field, options, tuples={})
    low = -np.inf if field.low is None else field.low
    high = np.inf if field.high is None else field.high
    if not field.categorical and (outside := (values < low) | (values > high)).any():
        problem = f"is outside the field's bounds, {low:g} to {high:g}."
        raise cell_error(table, table.column(field.name), bad=outside, problem=problem)
    return values


def _match_runs(
    table: Table, columns: dict[str, str], start: Start
) -> tuple[np.ndarray, np.ndarray]:
    """The group of each row, `(rows,)`, and of each run of the start, `(runs,)`."""
    of_row = np.zeros(len(table.frame), np.int64)
    of_run = np.zeros(start.population.runs, np.int64)
    for name, column in columns.items():
        run_codes, labels = pd.factorize(np.array(start.naming.runs[name], object))
        row_codes = indices_into(list(labels), table, column)
        of_run, groups = pd.factorize(of_run * len(labels) + run_codes)
        of_row = pd.Index(groups).get_indexer(of_row * len(labels) + row_codes)
        if (unknown := (row_codes < 0) | (of_row < 0)).any():
            problem = f"names no run of the start, which has {listed(labels, _NAMES_LISTED)}."
            raise cell_error(table, column, bad=unknown, problem=problem)
    return of_row, of_run


def _layout_of(start: Start, group: np.ndarray) -> _Layout:
    first_step = np.round(start.steps).astype(np.int64)
    if start.naming.ids is None:
        return _Layout(first_step=first_step, group=group, agents=None, ids=start.population.agents)
    agents = np.where(start.population.here, start.agents, _ALL_AGENTS)
    return _Layout(first_step=first_step, group=group, agents=agents, ids=len(start.naming.ids))


def _match_steps(
    table: Table,
    column: str,
    *,
    ticks: np.ndarray,
    group: np.ndarray,
    layout: _Layout,
    start: Start,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's whole step number, and whether some run of its group takes that step.

    `ticks`, `group` and both results are `(rows,)`.
    """
    # Each row is measured from the latest start before it among its runs; NaN if there is none.
    rows = pd.DataFrame({"time": ticks - STEP_TOLERANCE, "group": group}).sort_values("time")
    runs = pd.DataFrame({"time": start.steps.astype(float), "group": layout.group})
    runs = runs.assign(start=runs["time"]).sort_values("time")
    latest_start = np.empty(len(ticks))
    latest_start[rows.index] = pd.merge_asof(rows, runs, on="time", by="group")["start"]
    ahead = ticks - latest_start

    covered = _describe_steps(start, steps)
    off_clock = np.abs(ahead - np.round(ahead)) > STEP_TOLERANCE
    if off_clock.any():
        step_size = start.naming.clock.in_words
        problem = f"falls between two steps. One step is {step_size}, and {covered}."
        raise cell_error(table, column, bad=off_clock, problem=problem)
    is_used = np.round(ahead) <= steps
    require(is_used.any(), f"{table.name} has no row within the forecast's steps: {covered}.")

    last_start = runs.groupby("group")["start"].max().to_numpy()[group]
    if early := int((ticks - STEP_TOLERANCE < last_start).sum()):
        table.notices.append(
            f"Ignored in the plan: {counted(early, 'row')} at or before the start of a run."
        )
    if late := int((np.round(ahead) > steps).sum()):
        table.notices.append(
            f"Ignored in the plan: {counted(late, 'row')} after the forecast ends."
        )
    step = np.nan_to_num(np.round(latest_start) + np.round(ahead)).astype(np.int64)
    return step, is_used


def _describe_steps(start: Start, steps: int) -> str:
    """Words for an error, such as "the forecast covers steps 11 to 15"."""
    if steps == 0:
        return "the forecast takes no step"

    def span(first_step: float) -> str:
        first, last = step_column(start.naming.clock, first_step + np.array([1, steps]))
        return f"{first} to {last}"

    earliest, latest = span(start.steps.min()), span(start.steps.max())
    if earliest == latest:
        return f"the forecast covers steps {earliest}"
    return f"the forecast covers steps {earliest} of the earliest run, and {latest} of the latest"


def _match_agents(
    table: Table, columns: _Columns, *, group: np.ndarray, layout: _Layout, start: Start
) -> np.ndarray:
    """Each row's index into the start's ids, `_ALL_AGENTS` or `_NO_AGENT`; `(rows,)`."""
    column = columns.agent
    if column is None:
        return np.full(len(table.frame), _ALL_AGENTS)
    agent = indices_into(start.naming.ids or list(range(layout.ids)), table, column)
    is_known = agent >= 0
    if layout.agents is not None:
        no_step = np.zeros(1, np.int64)
        members = layout.keys(step=no_step, group=layout.group[:, None], agent=layout.agents)
        is_known &= np.isin(layout.keys(step=no_step, group=group, agent=agent), members)
    for_all = empty_cells(table, column)
    if (unknown := ~is_known & ~for_all).any():
        if not columns.is_whole_table:
            problem = "is no agent of its run at the start. Drop the row."
            raise cell_error(table, column, bad=unknown, problem=problem)
        table.notices.append(
            f"Not followed: {counted(unknown.sum(), 'row')} of agents absent at the start."
        )
    return np.select([for_all, unknown], [_ALL_AGENTS, _NO_AGENT], agent)


def _settings_of(
    table: Table,
    field: Field,
    columns: _Columns,
    *,
    keys: np.ndarray,
    values: np.ndarray,
    agent: np.ndarray,
) -> _Settings:
    """The value at each key; rows with the same key must agree. The arrays are `(rows,)`."""
    rows = np.flatnonzero(~field.absent(values) & ((agent != _NO_AGENT) | field.world))
    distinct_keys, first, inverse = np.unique(keys[rows], return_index=True, return_inverse=True)
    settings = _Settings(distinct_keys, values[rows[first]])
    conflicts = np.flatnonzero(values[rows] != settings.values[inverse])
    if len(conflicts) == 0:
        return settings
    earlier, later = rows[first[inverse[conflicts[0]]]], rows[conflicts[0]]
    where = f"{table.name}, rows {table.frame.index[earlier]} and {table.frame.index[later]}"
    if agent[earlier] != agent[later]:
        raise InputError(
            f"{where}: '{field.name}' differs between agents at one step. In this model it is a "
            "world field, with one value per run and step."
        )
    same = ", ".join(columns.keys)
    raise InputError(f"{where}: '{field.name}' has two values for the same {same}. Remove one.")
