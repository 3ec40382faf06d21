"""A panel: a table of agents over time, with its schema, its graph and its rows in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from abms import Graph, Population, Schema
from abms.errors import require
from abms.graphs.links import Links
from abms.graphs.neighbours import ranges
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.support.storage import check_room
from gdn.tables.extinction import mark_extinctions
from gdn.tables.fields import matching
from gdn.tables.fields.columns import infer_columns
from gdn.tables.keys.assignment import DuplicateRowsError, arrange_rows
from gdn.tables.landscape import Landscape, read_landscape, read_landscape_for_model
from gdn.tables.lineage import Lineage, detect_parent_column, first_free_id, read_lineage
from gdn.tables.naming import Naming, OneHot, Start
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.networks.edges import EdgeList, read_edges
from gdn.tables.networks.neighbours import build_graph
from gdn.tables.reading import TableSource, read_table
from gdn.tables.rows import STEP_TOLERANCE, Rows, constant_within
from gdn.tables.step_length import on_steps_of_model
from gdn.tables.summary import describe_table, summarise
from gdn.tables.table import Table
from gdn.tables.values.labels import read_ids

_BYTES_PER_VALUE = 8.0


@dataclass(frozen=True)
class Panel:
    """A table of agents over time, ready to learn from or to start from.

    name: what messages call the table.
    schema: the agents' fields and their space.
    graph: the rules for who is whose neighbour.
    rows: the run, time and agent of each row. `Rows` explains snapshots.
    values: each field's values, `(rows,)`, in the order of `rows`.
    parameters: each run parameter's values, `(runs,)`.
    edges, cells: the edge list and the table of cells, if they were given.
    lineage: the agents' parents, if the table has a column of them.
    blocks: each run's block, `(runs,)`. Runs of a block are not independent (`table.block`).
    notices: the guesses and omissions to tell the user about.
    """

    name: str
    schema: Schema
    graph: Graph
    rows: Rows
    values: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    edges: EdgeList | None
    cells: Landscape | None
    lineage: Lineage | None
    blocks: np.ndarray
    notices: list[str]

    @property
    def known(self) -> np.ndarray:
        """Whether each row's outcome was observed, as a next row or as leaving; `(rows,)`."""
        return (self.rows.following >= 0) | (self.rows.leaves & self.schema.leaving)

    @cached_property
    def has_changing_edges(self) -> bool:
        """Whether the edges change between steps, or could change because agents enter."""
        if self.edges is None:
            return False
        return self.schema.entering or self.edges.changes(np.flatnonzero(self.rows.has_next_step))

    def grid(self, snapshots: np.ndarray) -> np.ndarray:
        """Return the row numbers of these snapshots as `(snapshots, agents)`, padded with -1."""
        sizes = self.rows.snapshot_sizes[snapshots]
        width = sizes.max()
        arrays = len(self.values) + 2  # A population's fields, this grid and a copy of it.
        check_room(
            f"The runs of {self.name}",
            "Use fewer runs at a time.",
            memory=_BYTES_PER_VALUE * len(snapshots) * width * arrays,
        )
        grid = np.full((len(snapshots), width), -1)
        grid[np.arange(width) < sizes[:, None]] = ranges(self.rows.first_row[snapshots], sizes)
        return grid

    def population(self, snapshots: np.ndarray, grid: np.ndarray | None = None) -> Population:
        """Return a population with one run per snapshot. Pass their `grid` if already computed."""
        if grid is None:
            grid = self.grid(snapshots)
        padding = grid < 0
        # Padding takes the values of the snapshot's first agent, and is marked as not present.
        source_rows = np.where(padding, grid[:, :1], grid)
        runs = self.rows.run[snapshots]
        return Population(
            {name: self.values[name][source_rows] for name in self.schema.names},
            parameters={name: values[runs] for name, values in self.parameters.items()},
            links=self.edges.links(self.rows, snapshots) if self.edges else None,
            present=~padding if padding.any() else None,
            cells=self.cells.at(snapshots) if self.cells else {},
        )

    def population_of_rows(self, snapshots: np.ndarray, grid: np.ndarray) -> Population:
        """Like `population`, but `grid` may hold any of each snapshot's rows, in any order."""
        whole, first_row = self.population(snapshots), self.rows.first_row[snapshots, None]
        present = grid >= 0
        old_slot = np.where(present, grid - first_row, 0)
        links = None
        if whole.links is not None:
            new_slot = np.full(whole.here.shape, -1)
            new_slot[np.nonzero(present)[0], old_slot[present]] = np.nonzero(present)[1]
            old = Links.of(whole)
            moved = old._replace(
                source=new_slot[old.run, old.source], target=new_slot[old.run, old.target]
            )
            links = moved.take((moved.source >= 0) & (moved.target >= 0)).padded(whole.runs)
        values = {name: np.take_along_axis(whole[name], old_slot, 1) for name in whole.values}
        return replace(whole, values=values, links=links, present=present)

    def newcomers(self, snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each agent entering right after `snapshots[i]`, return `i` and the agent's row."""
        following = self.rows.next_snapshot[snapshots]
        sizes = self.rows.snapshot_sizes[following] * (following != snapshots)
        rows = ranges(self.rows.first_row[following], sizes)
        is_newcomer = self.rows.is_newcomer[rows] & self.schema.entering
        return np.repeat(np.arange(len(snapshots)), sizes)[is_newcomer], rows[is_newcomer]

    def start(self, *, at_first_step: bool = False) -> Start:
        """Return each run's last step, or its first, with only the ids that occur there."""
        snapshots = self.rows.first_snapshots if at_first_step else self.rows.last_snapshots
        grid = self.grid(snapshots)
        population, steps = self.population(snapshots, grid), self.rows.tick[snapshots]
        if not at_first_step:
            population = self.empty_extinct_runs(population)
            steps = np.where(self._has_died_out, self.rows.tick.max(), steps)
        all_ids = self.lineage.ids if self.lineage else self.rows.naming.ids or []
        agents = self.rows.agent[grid]
        parents = self.lineage.parent[grid] if self.lineage else None
        used = np.unique(agents) if parents is None else np.union1d(agents, parents[parents >= 0])
        naming = replace(
            self.rows.naming,
            ids=[all_ids[index] for index in used],
            next_id=first_free_id(all_ids),
            edge_labels=self.edges.labels if self.edges else [],
            cell_offset=self.cells.offset if self.cells else [],
        )
        if parents is not None:
            parents = np.where(parents >= 0, np.searchsorted(used, parents), -1).astype(np.int32)
        return Start(
            population=population,
            steps=steps,
            agents=np.searchsorted(used, agents).astype(np.int32),
            naming=naming,
            parents=parents,
        )

    @property
    def _has_died_out(self) -> np.ndarray:
        return self.rows.dies_out[self.rows.last_snapshots]

    def empty_extinct_runs(self, last: Population) -> Population:
        """Take the population of the runs' `last` snapshots, and empty the runs that died out."""
        has_died_out = self._has_died_out[:, None]
        return replace(last, present=last.here & ~has_died_out) if has_died_out.any() else last

    def summary(self) -> dict[str, Any]:
        """Report how the table was read, as a dictionary that `summarise` describes."""
        return summarise(self.schema, self.rows, list(self.parameters), self.edges, self.notices)

    def describe(self) -> str:
        """Report how the table was read, as text."""
        naming, has_edge_list = self.rows.naming, self.edges is not None
        return describe_table(self.name, self.summary(), self.schema, naming, has_edge_list)


def read_panel(
    source: TableSource,
    options: TableConfig,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
) -> Panel:
    """Read a table to learn from, with any edges and cells, and infer its schema and graph."""
    table = read_table(source, options)
    rows = arrange_rows(table, options, needs_steps=True)
    require(
        (rows.following >= 0).any(),
        f"{table.name}: no agent is seen at two steps in a row. Record every step; with Mesa's "
        "batch_run, pass data_collection_period=1. If times are irregular, set table.interval.",
    )
    edges = table.edges if edges is None else edges
    cells = table.cells if cells is None else cells
    if 2 * (rows.following >= 0).sum() < len(rows.order) - rows.agents:
        table.notices.append(
            "Most rows are not one step after their agent's last, and teach nothing. If times are "
            "irregular, set table.interval."
        )
    rows = mark_extinctions(rows, options, table.notices)
    options = detect_parent_column(options, table, rows)
    # An entry of `table.kinds` that names no column of the agents applies to the cells.
    unmatched = {name: kind for name, kind in options.kinds.items() if not table.has_column(name)}
    cell_kinds = {} if cells is None else unmatched
    agent_kinds = {name: kind for name, kind in options.kinds.items() if name not in cell_kinds}
    needs_state = edges is None and not options.parent
    columns = infer_columns(
        table, rows, replace(options, kinds=agent_kinds), needs_state=needs_state
    )
    rows = _complete_naming(rows, table, options, columns.tuples, columns.one_hot)
    schema, landscape = columns.schema, None
    if cells is not None:
        schema, landscape = read_landscape(
            cells,
            rows,
            replace(options, kinds=cell_kinds),
            schema=schema,
            agents=columns.values,
            notices=table.notices,
        )
    lineage = read_lineage(table, rows, rows.naming.parent) if rows.naming.parent else None
    _note_turnover_and_gaps(table, rows, schema, lineage)
    edge_list = None
    if edges is not None:
        edge_list = read_edges(edges, rows, options, notices=table.notices)
    return Panel(
        name=table.name,
        schema=schema,
        graph=build_graph(table, schema=schema, rows=rows, edges=edge_list, options=options),
        rows=rows,
        values=columns.values,
        parameters=columns.parameters,
        edges=edge_list,
        cells=landscape,
        lineage=lineage,
        blocks=read_blocks(table, rows, options),
        notices=table.notices,
    )


def read_panel_for_model(
    source: TableSource | Table,
    options: TableConfig,
    schema: Schema,
    *,
    naming: Naming | None = None,
    parameters: Sequence[str] = (),
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    fallback: Mapping[str, np.generic] | None = None,
    takes_edges: bool = False,
) -> Panel:
    """Read a table for a model whose `schema` is known. The panel's graph is empty.

    naming: the naming of the table that the model learned from.
    parameters: the names of the model's parameters; those that the table has are read.
    edges, cells: the table's edge list, and its cells.
    takes_edges: whether to use the edges that the table's own file may hold.
    fallback: for world fields, a stored value to use if the table has no such column.
    """
    table = read_table(source, options)
    given = options
    if naming is not None:
        options = matching.with_known_keys(options, table, naming)
    tuples = matching.tuple_columns(table, schema, naming)
    one_hot = naming.one_hot if naming else {}
    flags = [column for encoding in one_hot.values() for column in encoding.columns]
    fields = [*schema.names, *parameters, *flags]
    try:
        rows = arrange_rows(table, options, fields=fields)
    except DuplicateRowsError:  # The training's step, such as a year, may be only part of this one.
        rows = arrange_rows(table, replace(options, step=given.step), fields=fields)
    rows = _on_known_steps(table, rows, naming, is_interval_set=given.interval is not None)
    edges = table.edges if edges is None and takes_edges else edges
    cells = table.cells if cells is None and schema.cells else cells
    if schema.leaving:
        rows = mark_extinctions(rows, options, table.notices)
    if schema.entering:
        options = detect_parent_column(options, table, rows, fields=schema.names)
    rows = _complete_naming(rows, table, options, tuples, one_hot)

    values = matching.read_fields(table, rows, schema, options, fallback or {})
    parameter_values = matching.read_parameters(table, rows, parameters, options)
    edge_list = None
    if edges is not None:
        known_types = naming.edge_labels if naming and naming.edge_labels else None
        edge_list = read_edges(
            edges, rows, options, notices=table.notices, known_types=known_types, may_be_empty=True
        )
    landscape = None
    if cells is not None:
        landscape = read_landscape_for_model(
            cells, rows, options, schema=schema, notices=table.notices
        )
    return Panel(
        name=table.name,
        schema=schema,
        graph=Graph(),
        rows=rows,
        values=values,
        parameters=parameter_values,
        edges=edge_list,
        cells=landscape,
        lineage=read_lineage(table, rows, rows.naming.parent) if rows.naming.parent else None,
        blocks=read_blocks(table, rows, options),
        notices=table.notices,
    )


def _on_known_steps(
    table: Table, rows: Rows, naming: Naming | None, *, is_interval_set: bool
) -> Rows:
    """The rows, with the step length of the table that the model learned from, if it did."""
    one_step_per_run = rows.snapshots == rows.runs
    if naming is not None and naming.ids is not None:
        if one_step_per_run:
            return matching.with_known_step_size(rows, naming.clock)
        return on_steps_of_model(table, rows, naming, is_set=is_interval_set)
    # A simulator's step has no length, but one that counts its steps does so in ones.
    clock = rows.naming.clock
    if clock.unit == "number" and clock.size != 1 and not is_interval_set:
        table.notices.append(
            f"This table's step of {clock.in_words} is taken as one step of the model. If that is "
            "shorter, give it in table.interval."
        )
    return rows


def _complete_naming(
    rows: Rows,
    table: Table,
    options: TableConfig,
    tuples: dict[str, list[str]],
    one_hot: dict[str, OneHot],
) -> Rows:
    parent = table.column(options.parent) if options.parent else None
    return replace(rows, naming=replace(rows.naming, tuples=tuples, one_hot=one_hot, parent=parent))


def read_blocks(table: Table, rows: Rows, options: TableConfig) -> np.ndarray:
    """Read each run's block, `(runs,)`, numbered from 0. By default each run is a block."""
    if not options.block:
        return np.arange(rows.runs)
    codes = read_ids(table, table.column(options.block)).codes[rows.order]
    require(
        constant_within(rows.run_of_row, codes),
        f"table.block: '{options.block}' must have one value in each run.",
    )
    _, blocks = np.unique(rows.per_run(codes), return_inverse=True)
    return blocks


def _note_turnover_and_gaps(
    table: Table, rows: Rows, schema: Schema, lineage: Lineage | None
) -> None:
    if schema.leaving:
        table.notices.append(f"Leaving is learned, from {counted(rows.leaves.sum(), 'case')}.")
    if schema.entering:
        newcomers = counted(rows.is_newcomer.sum(), "case")
        origin = "If they are born, name the column of their parents in table.parent."
        if lineage:
            origin = f"{(rows.is_newcomer & (lineage.parent_row >= 0)).sum():,} have a parent."
        table.notices.append(f"Entering is learned, from {newcomers}. {origin}")
    elif rows.enters.any():
        table.notices.append(
            f"Agents who enter later ({rows.enters.sum():,}) are learned from once they are there, "
            "but forecasts add no new agents."
        )
    same_run = np.diff(rows.run) == 0
    gaps = int((same_run & (np.diff(rows.tick) > 1 + STEP_TOLERANCE) & ~rows.dies_out[:-1]).sum())
    if gaps:
        table.notices.append(f"Time has {counted(gaps, 'gap')}; nothing is learned across one.")
