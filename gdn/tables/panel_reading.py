"""Reading a table into a `Panel`: to learn from it, or for a model that has been trained."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from abms import Graph, Schema
from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.absences import gaps_in_words, read_absences
from gdn.tables.doubt import read_or_suggest
from gdn.tables.extinction import mark_extinctions
from gdn.tables.fields import matching
from gdn.tables.fields.columns import infer_columns
from gdn.tables.fields.suspects import suspicions
from gdn.tables.keys.assignment import DuplicateRowsError, arrange_rows
from gdn.tables.keys.choice import mesa_advice
from gdn.tables.landscape import read_landscape, read_landscape_for_model
from gdn.tables.layouts.reshaping import to_long
from gdn.tables.layouts.spell_signs import check_is_no_history
from gdn.tables.lineage import Lineage, detect_parent_column, read_lineage
from gdn.tables.naming import Absences, Naming, OneHot
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.networks.edges import read_edges
from gdn.tables.networks.neighbours import build_graph
from gdn.tables.panel import MAX_GAP, Panel
from gdn.tables.reading import TableSource, read_table
from gdn.tables.rows import STEP_TOLERANCE, Rows, constant_within
from gdn.tables.step_length import on_steps_of_model
from gdn.tables.table import Doubt, Table
from gdn.tables.values.labels import read_ids

MIN_LINKED_SHARE = 0.02
"""A table is refused if fewer of its rows follow their agent's last by whole steps."""


def read_panel(
    source: TableSource,
    options: TableConfig,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
) -> Panel:
    """Read a table to learn from, with any edges and cells, and infer its schema and graph."""
    return read_or_suggest(source, options, partial(_infer_panel, edges=edges, cells=cells))


def _infer_panel(
    table: Table, options: TableConfig, *, edges: EdgeSource | None, cells: TableSource | None
) -> Panel:
    options = to_long(table, options)
    rows = arrange_rows(table, options, needs_steps=True)
    if options.spells is None:
        check_is_no_history(table, rows)
    edges = table.edges if edges is None else edges
    cells = table.cells if cells is None else cells
    _check_steps_are_linked(table, rows, options)
    if_agents_leave: list[str] = []
    rows = mark_extinctions(rows, options, if_agents_leave)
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
    table.notices.extend(suspicions(schema, columns.values, rows, options))
    absences = read_absences(table, rows, schema, columns.values, options)
    if absences.is_censored and edges is None and not schema.space:
        options = replace(options, neighbours=options.neighbours or ["none"])
    schema = replace(
        schema,
        leaving=schema.leaving and not (absences.is_censored or absences.misses_last),
        entering=schema.entering
        and bool(options.entering or not (absences.is_censored or absences.misses_first)),
    )
    table.notices.extend(if_agents_leave if schema.leaving else [])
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
    _note_turnover(table, rows, schema, lineage, absences)
    edge_list = None
    if edges is not None:
        edge_list = read_edges(edges, rows, options, notices=table.notices)
    graph = build_graph(table, schema=schema, rows=rows, edges=edge_list, options=options)
    panel = Panel(
        name=table.name,
        schema=schema,
        graph=graph,
        rows=_with_absences(rows, absences, schema, has_neighbours=bool(graph.rules)),
        values=columns.values,
        parameters=columns.parameters,
        edges=edge_list,
        cells=landscape,
        lineage=lineage,
        blocks=read_blocks(table, rows, options),
        notices=table.notices,
    )
    _note_gaps(panel)
    return panel


def _check_steps_are_linked(table: Table, rows: Rows, options: TableConfig) -> None:
    earlier, later = rows.successive
    steps = rows.tick[rows.snapshot[later]] - rows.tick[rows.snapshot[earlier]]
    longest = 1 + MAX_GAP * (options.gaps == "fill")
    is_linked = np.abs(steps - steps.round().clip(1, longest)) < STEP_TOLERANCE
    if is_linked.mean() < MIN_LINKED_SHARE:
        raise Doubt(
            f"{table.name}: {'hardly any' if is_linked.any() else 'no'} agent is seen at two steps "
            "in a row. If times are irregular, set "
            f"table.interval; if each row holds until the next, table.spells.{mesa_advice(table)}"
        )
    if is_linked.mean() < 0.5:
        table.notices.append(
            "Most rows are not one step after their agent's last, and teach nothing. If times are "
            "irregular, set table.interval."
        )


def _with_absences(rows: Rows, absences: Absences, schema: Schema, *, has_neighbours: bool) -> Rows:
    """Agents who share anything need one clock, so a censored record is filled to its run's end."""
    if absences.is_censored:
        shares = has_neighbours or schema.world or schema.given or schema.cells or schema.entering
        absences = replace(absences, misses_last=bool(shares))
    return replace(rows, naming=replace(rows.naming, absences=absences))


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
    has_neighbours: bool = False,
    keeps_empty_rows: bool = False,
) -> Panel:
    """Read a table for a model whose `schema` is known. The panel's graph is empty.

    naming: the naming of the table that the model learned from.
    parameters: the names of the model's parameters; those that the table has are read.
    edges, cells: the table's edge list, and its cells.
    takes_edges: whether to use the edges that the table's own file may hold.
    fallback: for world fields, a stored value to use if the table has no such column.
    has_neighbours: whether the model has a graph.
    keeps_empty_rows: whether a row that only names an agent and a step is kept.
    """
    table = read_table(source, options)
    given = options
    if naming is not None:
        options = matching.with_known_keys(options, table, naming)
    tuples = matching.tuple_columns(table, schema, naming)
    one_hot = naming.one_hot if naming else {}
    flags = [column for encoding in one_hot.values() for column in encoding.columns]
    fields = [*schema.names, *parameters, *flags]
    absences = naming.absences if naming else Absences()
    if options.gaps == "skip" or not absences.are_filled:
        absences, options = replace(absences, are_filled=False), replace(options, gaps="skip")
    options = to_long(table, options, fields=fields)
    arranged = partial(arrange_rows, table, keeps_empty_rows=keeps_empty_rows)
    try:
        rows = arranged(options)
    except DuplicateRowsError:  # The training's step, such as a year, may be only part of this one.
        rows = arranged(replace(options, step=given.step))
    rows = _on_known_steps(table, rows, naming, is_interval_set=given.interval is not None)
    edges = table.edges if edges is None and takes_edges else edges
    cells = table.cells if cells is None and schema.cells else cells
    if schema.leaving:
        rows = mark_extinctions(rows, options, table.notices)
    if schema.entering:
        options = detect_parent_column(options, table, rows, fields=schema.names)
    rows = _complete_naming(rows, table, options, tuples, one_hot)
    if options.censored is not None:
        absences = replace(absences, is_censored=options.censored, misses_last=False)
    rows = _with_absences(rows, absences, schema, has_neighbours=has_neighbours)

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


def _note_turnover(
    table: Table, rows: Rows, schema: Schema, lineage: Lineage | None, absences: Absences
) -> None:
    if schema.leaving:
        hint = " If their follow-up has only ended, set table.censored to true."
        cases = counted(rows.leaves.sum(), "case")
        table.notices.append(f"Leaving is learned, from {cases}.{'' if schema.space else hint}")
    if schema.entering:
        newcomers = counted(rows.is_newcomer.sum(), "case")
        origin = "If they are born, name the column of their parents in table.parent."
        if lineage:
            origin = f"{(rows.is_newcomer & (lineage.parent_row >= 0)).sum():,} have a parent."
        table.notices.append(f"Entering is learned, from {newcomers}. {origin}")
    elif rows.enters.any() and not absences.misses_first:
        table.notices.append(
            f"Agents who enter later ({rows.enters.sum():,}) are learned from once they are there, "
            "but forecasts add no new agents."
        )


def _note_gaps(panel: Panel) -> None:
    rows, (_, missed, longest) = panel.rows, panel.gaps
    filled = int((missed <= longest).sum())
    panel.notices.extend(gaps_in_words(filled, len(missed) - filled))
    same_run = np.diff(rows.run) == 0
    gaps = int((same_run & (np.diff(rows.tick) > 1 + STEP_TOLERANCE) & ~rows.dies_out[:-1]).sum())
    if gaps and not filled:
        panel.notices.append(f"Time has {counted(gaps, 'gap')}; nothing is learned across one.")
