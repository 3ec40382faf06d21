"""A plan: the values that given fields take in a forecast, by step and perhaps run and agent."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms import Field, Population, Schema
from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.fields.matching import read_field
from gdn.tables.formats.text_rows import MissingHeaderError
from gdn.tables.keys.names import AGENT_NAMES, RUN_NAMES
from gdn.tables.keys.step_parts import join_known_parts
from gdn.tables.naming import Start
from gdn.tables.reading import TableSource, read_table, secondary_options
from gdn.tables.rows import STEP_TOLERANCE
from gdn.tables.table import Table, preview, simple_name
from gdn.tables.values.labels import check_entries, empty_entries, indices_into
from gdn.tables.values.times import read_ticks
from gdn.tables.writing.trajectories import key_column_name, step_column

_ALL_AGENTS = -1
"""The agent index of a row that applies to all agents."""
_NO_AGENT = -2
"""The agent index of a row whose agent is absent at the start."""
_MAX_NAMES_SHOWN = 8


@dataclass(frozen=True)
class _KeyLayout:
    """Encodes each triple of a step, a group of runs and an agent as one integer, its key.

    A group is the runs that the plan does not tell apart; without a run column, all are one.

    first_step: the whole step number at which each run starts, `(runs,)`.
    group: each run's group, `(runs,)`.
    agents: as `Start.agents`, with `_ALL_AGENTS` in empty slots. None if agents have no ids.
    ids: the number of ids.
    """

    first_step: np.ndarray
    group: np.ndarray
    agents: np.ndarray | None
    ids: int

    def keys(self, *, step: np.ndarray, group: np.ndarray, agent: np.ndarray | int) -> np.ndarray:
        """Return the keys, broadcasting the arguments. `agent` may be `_ALL_AGENTS`."""
        return (step * len(self.group) + group) * (self.ids + 1) + agent + 1


class _PlannedValues(NamedTuple):
    """The values that a plan sets for one field: sorted `keys`, and the stored value at each."""

    keys: np.ndarray
    values: np.ndarray

    def apply_to(self, previous: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Return a copy of `previous`, `(runs, agents)`, with the values planned for these keys."""
        if len(self.keys) == 0:
            return previous.copy()
        index = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        is_planned = self.keys[index] == keys
        return np.where(is_planned, self.values[index], previous).astype(previous.dtype)


@dataclass(frozen=True, eq=False)
class Plan:
    """The future values of a model's given fields, as `read_plan` reads them.

    notices: the omissions to tell the user about.
    """

    notices: list[str]
    _layout: _KeyLayout
    _settings: dict[Field, _PlannedValues]

    @property
    def planned(self) -> dict[str, np.ndarray]:
        """All the values that the plan sets, by field."""
        return {field.name: settings.values for field, settings in self._settings.items()}

    def values(
        self, step: int, origin: np.ndarray, current: Population, is_new: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Return each given field at a step of the forecast, `(runs, agents)`.

        step: 1 for the first step after the start.
        origin: run `r` of `current` continues run `origin[r]` of the start; `(runs,)`.
        current: the population one step earlier. Its values hold where the plan says nothing.
        is_new: `(runs, agents)`, which slots hold newcomers. They get the values for all agents.
        """
        layout = self._layout
        steps, groups = layout.first_step[origin, None] + step, layout.group[origin, None]
        agents = np.arange(current.agents) if layout.agents is None else layout.agents[origin]
        agents = np.where(agents < layout.ids, agents, _ALL_AGENTS)  # A fresh start may be larger.
        if is_new is not None:
            agents = np.broadcast_to(agents, (current.runs, agents.shape[-1]))
            agents = np.pad(agents, ((0, 0), (0, current.agents - agents.shape[1])))
            agents = np.where(is_new, _ALL_AGENTS, agents)
        keys_for_all = layout.keys(step=steps, group=groups, agent=_ALL_AGENTS)
        keys_by_agent = layout.keys(step=steps, group=groups, agent=agents)
        values = {}
        for field, settings in self._settings.items():
            values[field.name] = settings.apply_to(current[field.name], keys_for_all)
            if not field.world:
                values[field.name] = settings.apply_to(values[field.name], keys_by_agent)
        return values

    def for_newcomers(
        self, step: int, origin: np.ndarray, state: Population, entered: np.ndarray
    ) -> Population:
        """Give the agents who just `entered` the latest values that were planned for all agents."""
        layout, values = self._layout, dict(state.values)
        past_steps = layout.first_step[origin, None] + np.arange(1, step + 1)
        keys = layout.keys(step=past_steps, group=layout.group[origin, None], agent=_ALL_AGENTS)
        for field, settings in self._settings.items():
            latest = np.where(np.isin(keys, settings.keys), keys, -1).max(axis=1, keepdims=True)
            planned_now = settings.apply_to(state[field.name], latest)
            values[field.name] = np.where(entered, planned_now, state[field.name])
        return replace(state, values=values)


def read_plan(
    source: TableSource, options: TableConfig, *, schema: Schema, start: Start, steps: int
) -> Plan:
    """Read the plan for a forecast of `steps` steps from `start`.

    A row holds the inputs to the transition that ends at its step. A row without an agent applies
    to all agents, except those with a row of their own at that step.
    """
    require(
        schema.given,
        "This model has no given inputs, so it cannot follow a plan. Train it with table.given, "
        "or declare a field with given=True.",
    )
    table = _read_plan_table(source, options)
    join_known_parts(table, start.naming, options)
    columns = _find_columns(table, schema, start)
    values = {field: _read_values(table, field, schema, options) for field in columns.given}
    has_value = np.any([~field.absent(values[field]) for field in values], axis=0)
    require(has_value.any(), f"{table.name} has no value of a given input.")
    table.frame = table.frame[has_value]

    row_group, run_group = _match_runs(table, columns.runs, start)
    layout = _build_layout(start, run_group)
    ticks = read_ticks(table, columns.step, options, start.naming.clock)
    step_of_row, is_used = _match_steps(
        table, columns.step, ticks=ticks, group=row_group, layout=layout, start=start, steps=steps
    )
    table.frame = table.frame[is_used]
    step, group = step_of_row[is_used], row_group[is_used]
    agent = _match_agents(table, columns, group=group, layout=layout, start=start)

    settings = {field: _PlannedValues(np.empty(0, int), np.empty(0)) for field in schema.given}
    for field, field_values in values.items():
        keys = layout.keys(step=step, group=group, agent=_ALL_AGENTS if field.world else agent)
        used_values = field_values[has_value][is_used]
        settings[field] = _collect_values(
            table, field, columns, keys=keys, values=used_values, agent=agent
        )
    return Plan(table.notices, layout, settings)


def _read_plan_table(source: TableSource, options: TableConfig) -> Table:
    """Read the plan, ignoring the options `names` and `sheet`. `rename` applies where it can."""
    try:
        table = read_table(source, secondary_options(options))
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


class _PlanColumns(NamedTuple):
    """A plan's columns. `runs` has the plan's spelling for each run column of the start.

    is_whole_table: whether it has the agents' states too, like a table of training data.
    """

    step: str
    runs: dict[str, str]
    agent: str | None
    given: list[Field]
    is_whole_table: bool

    @property
    def keys(self) -> list[str]:
        return [*self.runs.values(), self.step, *([self.agent] if self.agent else [])]


def _find_columns(table: Table, schema: Schema, start: Start) -> _PlanColumns:
    """Find the columns named as in the start. A run or agent column may have a usual name too."""
    naming = start.naming
    header = preview(list(table.frame.columns), limit=_MAX_NAMES_SHOWN)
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
    model_columns = [*schema.names, *naming.tuples, *start.population.parameters]
    taken = [step, *runs.values()]
    taken += [table.column(name) for name in model_columns if table.has_column(name)]

    agent_names = [simple_name(key_column_name(naming.agent, schema)), *AGENT_NAMES]
    agent = table.find_column(agent_names, excluded=taken)
    if len(naming.runs) == 1 and not runs and (run := table.find_column(RUN_NAMES, excluded=taken)):
        runs = dict.fromkeys(naming.runs, run)

    used = [step, *runs.values(), agent, *(table.column(field.name) for field in given)]
    if unused := table.columns_except(used):
        table.notices.append(f"Unused columns of the plan: {preview(unused, _MAX_NAMES_SHOWN)}.")
    for field in schema.given:
        if field not in given:
            table.notices.append(f"The plan has no '{field.name}', so its last values hold.")
    has_states = any(table.has_column(field.name) for field in schema.dynamic)
    return _PlanColumns(step=step, runs=runs, agent=agent, given=given, is_whole_table=has_states)


def _read_values(table: Table, field: Field, schema: Schema, options: TableConfig) -> np.ndarray:
    """Read the field's values, `(rows,)`, and check them against any declared bounds."""
    values = read_field(table, field, options, tuples={})
    if not field.categorical:
        low, high = schema.bounds(field.name)
        outside = (values < low) | (values > high)
        problem = f"is outside the field's bounds, {low:g} to {high:g}."
        check_entries(table, table.column(field.name), bad=outside, problem=problem)
    return values


def _match_runs(
    table: Table, columns: dict[str, str], start: Start
) -> tuple[np.ndarray, np.ndarray]:
    """Return the group of each row, `(rows,)`, and of each run of the start, `(runs,)`."""
    row_group = np.zeros(len(table.frame), np.int64)
    run_group = np.zeros(start.population.runs, np.int64)
    for name, column in columns.items():
        run_codes, labels = pd.factorize(np.array(start.naming.runs[name], object))
        row_codes = indices_into(list(labels), table, column)
        run_group, groups = pd.factorize(run_group * len(labels) + run_codes)
        row_group = pd.Index(groups).get_indexer(row_group * len(labels) + row_codes)
        problem = f"names no run of the start, which has {preview(labels, _MAX_NAMES_SHOWN)}."
        check_entries(table, column, bad=(row_codes < 0) | (row_group < 0), problem=problem)
    return row_group, run_group


def _build_layout(start: Start, group: np.ndarray) -> _KeyLayout:
    first_step = np.round(start.steps).astype(np.int64)
    agents, ids = None, start.population.agents
    if start.naming.ids is not None:
        agents = np.where(start.population.here, start.agents, _ALL_AGENTS)
        ids = len(start.naming.ids)
    return _KeyLayout(first_step=first_step, group=group, agents=agents, ids=ids)


def _match_steps(
    table: Table,
    column: str,
    *,
    ticks: np.ndarray,
    group: np.ndarray,
    layout: _KeyLayout,
    start: Start,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's whole step number, and whether some run of its group takes that step.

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
    problem = f"falls between two steps. One step is {start.naming.clock.in_words}, and {covered}."
    check_entries(table, column, bad=off_clock, problem=problem)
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
    """Return text for an error message, such as "the forecast covers steps 11 to 15"."""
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
    table: Table, columns: _PlanColumns, *, group: np.ndarray, layout: _KeyLayout, start: Start
) -> np.ndarray:
    """Return each row's index into the start's ids, `_ALL_AGENTS` or `_NO_AGENT`; `(rows,)`."""
    column = columns.agent
    if column is None:
        return np.full(len(table.frame), _ALL_AGENTS)
    agent = indices_into(start.naming.ids or list(range(layout.ids)), table, column)
    is_known = agent >= 0
    if layout.agents is not None:
        no_step = np.zeros(1, np.int64)
        members = layout.keys(step=no_step, group=layout.group[:, None], agent=layout.agents)
        is_known &= np.isin(layout.keys(step=no_step, group=group, agent=agent), members)
    for_all = empty_entries(table, column)
    unknown = ~is_known & ~for_all
    if not columns.is_whole_table:
        problem = "is no agent of its run at the start. Drop the row."
        check_entries(table, column, bad=unknown, problem=problem)
    elif unknown.any():
        count = counted(unknown.sum(), "row")
        table.notices.append(f"Not followed: {count} of agents absent at the start.")
    return np.select([for_all, unknown], [_ALL_AGENTS, _NO_AGENT], agent)


def _collect_values(
    table: Table,
    field: Field,
    columns: _PlanColumns,
    *,
    keys: np.ndarray,
    values: np.ndarray,
    agent: np.ndarray,
) -> _PlannedValues:
    """Collect the value at each key; rows with one key must agree. The arrays are `(rows,)`."""
    rows = np.flatnonzero(~field.absent(values) & ((agent != _NO_AGENT) | field.world))
    distinct_keys, first, inverse = np.unique(keys[rows], return_index=True, return_inverse=True)
    settings = _PlannedValues(distinct_keys, values[rows[first]])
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
    advice = "Remove one."
    if columns.agent is None and not field.world:
        advice = "Remove one, or name the column of agents as the start's table does."
    raise InputError(f"{where}: '{field.name}' has two values for the same {same}. {advice}")
