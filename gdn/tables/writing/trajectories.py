"""Trajectories as tables of agents, edges and cells, in the user's own names, labels and ids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abms import Field, Graph, Population, Schema
from abms.graphs.links import Links
from gdn.tables.fields.values import NO_STATE
from gdn.tables.naming import DURATION, NEWCOMER_ID, OWN_CLOCK, Clock, Naming, OneHot, Start
from gdn.tables.writing.roster import Roster

Step = tuple[int, Roster]
"""A number of steps since the start, and the population at that step with its ids."""
Arrays = dict[Any, np.ndarray]
_SECONDS_PER_DAY = 86_400
# The keys in `Arrays` of the columns that are not fields. A field's key is its name.
_RUN = 0
_STEP = 1
_AGENT = 2
_PARENT = 3
_SOURCE = 4
_TARGET = 5
_TYPE = 6
_CELL = 7
_LAG = 8


@dataclass(frozen=True, kw_only=True)
class Trajectories:
    """A chunk of steps of a set of runs. Each table that it builds is sorted by run and step.

    start: where the runs began, with the names and ids to write.
    origin, copy: run `r` is copy number `copy[r]` of the start's run `origin[r]`; `(runs,)`.
    """

    schema: Schema
    start: Start
    origin: np.ndarray
    copy: np.ndarray
    steps: Sequence[Step]

    def agents(self, parameters: Sequence[str]) -> pa.Table:
        """Return a row for each agent present, with a column for each of these `parameters`."""
        schema, naming = self.schema, self.start.naming
        fields = [field for field in schema.fields if field != NO_STATE]

        def rows_of(roster: Roster) -> Arrays:
            here = roster.population.here
            arrays: Arrays = {field.name: roster.population[field.name][here] for field in fields}
            arrays |= {_RUN: np.nonzero(here)[0], _AGENT: roster.agents[here]}
            if OWN_CLOCK in roster.population.hidden:
                arrays[_LAG] = roster.population.hidden[OWN_CLOCK][here]
            return arrays | ({_PARENT: roster.parents[here]} if naming.parent else {})

        arrays = self._stack_steps(rows_of)
        columns = self._key_columns(arrays)
        columns[key_column_name(naming.agent, schema)] = self._ids(arrays[_AGENT])
        if naming.parent:
            columns[key_column_name(naming.parent, schema)] = self._ids(arrays[_PARENT])
        for field in fields:
            if field.name in naming.one_hot:
                columns |= _one_hot_columns(naming.one_hot[field.name], arrays[field.name])
            else:
                columns[field.name] = _field_column(field, arrays[field.name])
        for name, axes in naming.tuples.items():
            columns[name] = _tuple_column([columns.pop(axis) for axis in axes])
        for name in parameters:
            column = f"{name} (parameter)" if name in columns else name
            columns[column] = self.steps[0][1].population.parameters[name][arrays[_RUN]]
        return pa.table(columns)

    def edges(self, graph: Graph, *, labels: Sequence[Any], once: bool) -> pa.Table:
        """Return a row for each link, or for each edge of `graph` if the population has no links.

        labels: the names of the types, which get a column if there are any.
        once: whether a link that runs both ways is written once.

        A step at which all links are gone gets a row with no ends, or they would seem to persist.
        """

        def rows_of(roster: Roster) -> Arrays:
            links = _links_or_edges(self.schema, graph, roster.population)
            source, target = (roster.agents[links.run, end] for end in (links.source, links.target))
            kept = source < target if once else slice(None)
            arrays = {_RUN: links.run, _SOURCE: source, _TARGET: target, _TYPE: links.label}
            if roster.had_links and not len(source):
                return {key: np.array([0 if key == _RUN else -1]) for key in arrays}
            return {key: array[kept] for key, array in arrays.items()}

        arrays = self._stack_steps(rows_of)
        columns = self._key_columns(arrays)
        columns |= {"source": self._ids(arrays[_SOURCE]), "target": self._ids(arrays[_TARGET])}
        if labels:
            types = pa.array(arrays[_TYPE], mask=arrays[_TYPE] < 0)
            columns["type"] = _label_array(labels).take(types)
        return pa.table(columns)

    def cells(self) -> pa.Table:
        """Return a row for each cell that has a value."""
        schema = self.schema
        assert schema.space is not None

        def rows_of(roster: Roster) -> Arrays:
            state = roster.population
            flat = {f.name: state.cells[f.name].reshape(state.runs, -1) for f in schema.cells}
            exists = ~np.all([field.absent(flat[field.name]) for field in schema.cells], axis=0)
            run, cell = np.nonzero(exists)
            return {_RUN: run, _CELL: cell} | {name: each[exists] for name, each in flat.items()}

        arrays = self._stack_steps(rows_of)
        columns = self._key_columns(arrays)
        first_positions = schema.space.corner + (self.start.naming.cell_offset or 0)
        indices = np.unravel_index(arrays[_CELL], schema.cell_shape)
        for axis, first, index in zip(schema.axes, first_positions, indices, strict=True):
            is_whole = first.is_integer() and float(schema.cell_size).is_integer()
            position = (first + index * schema.cell_size).round(9)
            columns[axis] = position.astype(np.int64) if is_whole else position
        columns |= {field.name: _field_column(field, arrays[field.name]) for field in schema.cells}
        return pa.table(columns)

    def statistics(self, compute: Callable[[Population], Mapping[str, np.ndarray]]) -> pa.Table:
        """Return a row per run and step. The first column is the step on the start's clock."""
        tables = []
        for number, roster in self.steps:
            statistics = compute(roster.population)
            values = {name: np.asarray(each, float) for name, each in statistics.items()}
            steps = self.start.steps[self.origin] + float(number)
            tables.append(pa.table([steps, *values.values()], names=["", *values]))
        return pa.concat_tables(tables)

    def extremes(self) -> pa.Table:
        """Return two rows per step: each numeric field's minimum and maximum, or NaN if none."""
        states = [roster.population for _, roster in self.steps]
        return pa.table(
            {
                field.name: [
                    extreme.reduce(state[field.name][state.here].astype(float), initial=np.nan)
                    for state in states
                    for extreme in (np.fmin, np.fmax)
                ]
                for field in self.schema.changing
                if not field.categorical
            }
        )

    def _stack_steps(self, rows_of: Callable[[Roster], Arrays]) -> Arrays:
        """Concatenate the rows of all steps, sorted by run and then by step."""
        by_step = [rows_of(roster) for _, roster in self.steps]
        arrays = {key: np.concatenate([each[key] for each in by_step]) for key in by_step[0]}
        numbers = [number for number, _ in self.steps]
        arrays[_STEP] = np.repeat(numbers, [len(each[_RUN]) for each in by_step])
        order = np.argsort(arrays[_RUN], kind="stable")
        return {key: array[order] for key, array in arrays.items()}

    def _key_columns(self, arrays: Arrays) -> dict[str, Any]:
        naming, start_run = self.start.naming, self.origin[arrays[_RUN]]
        columns: dict[str, Any] = {
            name: _label_array(labels).take(start_run) for name, labels in naming.runs.items()
        }
        columns[_copy_column_name(naming, self.schema)] = self.copy[arrays[_RUN]]
        steps = self.start.steps[start_run] + arrays[_STEP] - arrays.get(_LAG, 0)
        columns[key_column_name(naming.step, self.schema)] = step_column(naming.clock, steps)
        return columns

    def _ids(self, numbers: np.ndarray) -> pa.Array:
        """Return the ids of agents with these numbers in a `Roster`; empty for -1."""
        naming = self.start.naming
        if naming.ids is None:
            return pa.array(numbers.astype(np.int32), mask=numbers < 0)
        ids = _label_array(naming.ids)
        newcomers = naming.next_id + np.arange(max(0, numbers.max(initial=0) + 1 - len(ids)))
        new_ids = pa.array(newcomers).cast(ids.type)
        if pa.types.is_string(ids.type):
            new_ids = pc.binary_join_element_wise(NEWCOMER_ID, new_ids, "")
        return pa.concat_arrays([ids, new_ids]).take(pa.array(numbers, mask=numbers < 0))


def _links_or_edges(schema: Schema, graph: Graph, state: Population) -> Links:
    if state.links is not None:
        return Links.of(state)
    edges = graph.edges(schema, state)
    run, source = np.divmod(edges.source, state.agents)
    return Links(run=run, source=source, target=edges.target % state.agents, label=edges.type)


def _copy_column_name(naming: Naming, schema: Schema) -> str:
    """Return an unused name for the column that numbers the copies of a run."""
    taken = {*naming.runs, *schema.names, naming.step, naming.agent}
    name = "replicate" if naming.runs or "run" in taken else "run"
    while name in taken:
        name += "_2"
    return name


def key_column_name(name: str, schema: Schema) -> str:
    """Return the name of a key column, with "_id" appended if a field has the same name."""
    return f"{name}_id" if name in schema.names else name


def step_column(clock: Clock, step_numbers: np.ndarray) -> np.ndarray:
    """Return the steps' labels. Dates have no time of day if all steps fall on midnight."""
    labels = clock.labels(step_numbers)
    if clock.pattern == DURATION:
        return pd.TimedeltaIndex(labels - np.datetime64(0, "s")).map(str).to_numpy(str)
    if clock.pattern:
        distinct, index = np.unique(labels, return_inverse=True)
        return np.array([clock.pattern.format(each) for each in distinct.tolist()], str)[index]
    whole_days = clock.origin % _SECONDS_PER_DAY == 0 and clock.size % _SECONDS_PER_DAY == 0
    if clock.unit == "month" or (clock.unit == "second" and whole_days):
        return labels.astype("datetime64[D]")
    return labels


def _label_array(labels: Sequence[Any]) -> pa.Array:
    """Convert labels to an Arrow array. It has one type, so labels of mixed types become text."""
    mixed = len({type(label) for label in labels}) > 1
    return pa.array([str(label) for label in labels] if mixed else labels)


def _field_column(field: Field, values: np.ndarray) -> pa.Array:
    absent = field.absent(values)
    if field.categorical:
        return _label_array(field.categories).take(pa.array(values, mask=absent))
    if field.kind == "integer":
        values = np.nan_to_num(values).astype(np.int64)
    return pa.array(values, mask=absent)


def _one_hot_columns(encoding: OneHot, codes: np.ndarray) -> dict[str, pa.Array]:
    no_or_yes = _label_array([encoding.no, encoding.yes])
    return {
        column: no_or_yes.take(pa.array((codes == code).astype(np.int8), mask=codes < 0))
        for code, column in enumerate(encoding.columns)
    }


def _tuple_column(axes: list[pa.Array]) -> pa.Array:
    """Format the axes as entries such as "(3, 4)". Arrow's join takes the separator last."""
    coordinates = [axis.cast(pa.string()) for axis in axes]
    joined = pc.binary_join_element_wise(*coordinates, ", ")
    return pc.binary_join_element_wise("(", joined, ")", "")
