"""A table of agents over time, understood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.graphs.neighbours import ranges
from abms.population import Population
from abms.schema import Schema
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.support.storage import check_room
from gdn.tables import columns
from gdn.tables.edges import EdgeList, graph_of, read_edges
from gdn.tables.naming import Naming, Start
from gdn.tables.reading import Table, TableSource, read_table, simplified
from gdn.tables.rows import Rows, arrange, key_columns
from gdn.tables.values import Cells


@dataclass(frozen=True)
class Panel:
    """`values` follow the order of `rows`; `parameters` and `blocks` hold one value per run."""

    name: str
    schema: Schema
    graph: Graph
    rows: Rows
    values: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    edges: EdgeList | None
    blocks: np.ndarray
    notices: list[str]

    @property
    def known(self) -> np.ndarray:
        """The rows whose outcome was seen: a next row, or leaving."""
        return (self.rows.following >= 0) | (self.rows.leaves & self.schema.leaving)

    def grid(self, snapshots: np.ndarray) -> np.ndarray:
        """The rows of these snapshots as `(snapshots, agents)`, padded with -1."""
        first, sizes = self.rows.first_row[snapshots], np.diff(self.rows.first_row)[snapshots]
        need = 8.0 * len(sizes) * sizes.max() * (len(self.values) + 2)
        check_room(f"The runs of {self.name}", "Use fewer runs at a time.", memory=need)
        grid = np.full((len(snapshots), sizes.max()), -1)
        grid[np.arange(sizes.max()) < sizes[:, None]] = ranges(first, sizes)
        return grid

    def population(self, snapshots: np.ndarray, grid: np.ndarray | None = None) -> Population:
        grid = self.grid(snapshots) if grid is None else grid
        filled = np.where(grid < 0, grid[:, :1], grid)  # Padding copies a real row, and is absent.
        return Population(
            {name: self.values[name][filled] for name in self.schema.names},
            parameters={k: v[self.rows.run[snapshots]] for k, v in self.parameters.items()},
            links=self.edges.links(self.rows, snapshots) if self.edges else None,
            present=grid >= 0 if (grid < 0).any() else None,
        )

    def start(self) -> Start:
        """Each run at its last step."""
        last = np.flatnonzero(np.r_[np.diff(self.rows.run) > 0, True])
        grid, naming = self.grid(last), self.rows.naming
        used, agents = np.unique(self.rows.agent[grid], return_inverse=True)
        naming = replace(naming, ids=[(naming.ids or [])[i] for i in used])
        if self.edges:
            naming = replace(naming, edge_labels=self.edges.labels)
        agents = agents.reshape(grid.shape).astype(np.int32)
        return Start(self.population(last, grid), self.rows.tick[last], agents, naming)

    def summary(self) -> dict[str, Any]:
        whole = {part: name for name, parts in self.rows.naming.tuples.items() for part in parts}

        def shown(names: Any) -> list[str]:
            return list(dict.fromkeys(whole.get(name, name) for name in names))

        fields = self.schema.fields
        return {
            "runs": self.rows.runs,
            "steps": len(np.unique(self.rows.tick)),
            "agents": self.rows.agents,
            "transitions": int((self.rows.following >= 0).sum()),
            "leaving": int(self.rows.leaves.sum()),
            "entering": int(self.rows.enters.sum()),
            "fields": {
                whole.get(f.name, f.name): "position" if f.name in whole else f.kind for f in fields
            },
            "static": shown(f.name for f in fields if f.static),
            "optional": shown(f.name for f in fields if f.optional),
            "position": shown(self.schema.axes),
            "parameters": list(self.parameters),
            "edges": len(self.edges.edges) if self.edges else 0,
            "notices": self.notices,
        }

    def describe(self) -> str:
        """How the table was read, for a person."""
        counts, naming = self.summary(), self.rows.naming
        unit = "" if naming.clock.unit == "number" else f" {naming.clock.unit}(s)"
        sizes = ", ".join(
            counted(counts[k + "s"], k) for k in ("run", "step", "agent", "transition")
        )
        lines = [
            f"{self.name}: {sizes}" + (f", {counts['edges']:,} edges" if self.edges else ""),
            f"  run: {', '.join(naming.runs) or '(one run)'}; agent: {naming.agent}; "
            f"step: {naming.step} (one step = {naming.clock.size:g}{unit})",
        ]
        for f in self.schema.fields:
            labels = ", ".join(map(str, f.categories[:8])) + ", ..." * (len(f.categories) > 8)
            marks = {
                "position": f.name in self.schema.axes,
                "static": f.static,
                "may be absent": f.optional,
            }
            about = [
                f"{f.kind} ({labels})" if labels else f.kind,
                *(k for k, v in marks.items() if v),
            ]
            lines.append(f"  {f.name}: {', '.join(about)}")
        lines += [f"  {name}: run parameter" for name in self.parameters]
        return "\n".join([*lines, *(f"  Note: {notice}" for notice in self.notices)])


def read_panel(
    source: TableSource, options: TableConfig, edges: TableSource | None = None
) -> Panel:
    """Read a table and infer its schema and graph."""
    table, rows = _arranged(read_table(source, options), options)
    require(
        (rows.following >= 0).any(),
        f"{table.name}: no agent is seen at two steps in a row. Record every step; "
        "with Mesa's batch_run, pass data_collection_period=1.",
    )
    schema, found = columns.infer(table, rows, options)
    rows = replace(rows, naming=replace(rows.naming, tuples=found.tuples))
    _note_comings_and_goings(table, rows, schema)
    listed = None if edges is None else read_edges(edges, rows, options, table.notices, None)
    graph = graph_of(table, schema, rows, listed, options)
    parts = (found.values, found.parameters, listed, _blocks(table, rows, options), table.notices)
    return Panel(table.name, schema, graph, rows, *parts)


def read_for(
    source: TableSource,
    options: TableConfig,
    schema: Schema,
    *,
    naming: Naming | None = None,
    parameters: Sequence[str] = (),
    edges: TableSource | None = None,
) -> Panel:
    """Read a table whose fields are known. `naming` is that of the table a model learned from."""
    table = read_table(source, options)
    present = {simplified(column) for column in table.frame.columns}
    if naming is not None:
        runs = [name for name in naming.runs if simplified(name) in present]
        own = {"run": runs or None, "step": naming.step, "agent": naming.agent}
        usable = {k: v for k, v in own.items() if k == "run" or simplified(str(v)) in present}
        options = replace(options, **{k: v for k, v in usable.items() if not getattr(options, k)})  # type: ignore[arg-type]
    tuples = naming.tuples if naming else {}
    if schema.axes and not tuples and simplified(schema.axes[0]) not in present:
        cells = Cells(table, options)
        whole = [c for c in table.frame.columns if cells.position(c) is not None]
        tuples = {whole[0]: list(schema.axes)} if whole else {}
    table, rows = _arranged(table, options)
    rows = replace(rows, naming=replace(rows.naming, tuples=tuples))
    if (
        naming and naming.ids is not None and rows.runs == len(rows.run)
    ):  # One step gives no step size.
        clock = replace(naming.clock, origin=rows.naming.clock.origin)
        if naming.clock.unit == "month" and rows.naming.clock.unit == "second":
            month = np.datetime64(int(clock.origin), "s").astype("datetime64[M]")
            clock = replace(clock, origin=float(month.astype(int)))
        rows = replace(rows, tick=rows.tick / clock.size, naming=replace(rows.naming, clock=clock))
    values = columns.matching(table, rows, options, schema, tuples).values
    given = {}
    for name in (name for name in parameters if simplified(name) in present):
        numbers = np.asarray(Cells(table, options).numbers(table.column(name), insist=True))
        given[name] = columns.per_run(rows, numbers[rows.order])
        require(not np.isnan(given[name]).any(), f"{table.name}: the parameter '{name}' is empty.")
    labels = (naming.edge_labels if naming else None) or None
    listed = None if edges is None else read_edges(edges, rows, options, table.notices, labels)
    parts = (values, given, listed, _blocks(table, rows, options), table.notices)
    return Panel(table.name, schema, Graph(), rows, *parts)


def _arranged(table: Table, options: TableConfig) -> tuple[Table, Rows]:
    """Drop the rows that hold no agent or no state, then order the rest."""
    runs, step, agent = key_columns(table, options)
    cells = Cells(table, options)
    nobody = cells.empty(agent)
    others = [c for c in table.frame.columns if c not in (*runs, step, agent)]
    stateless = ~nobody if others else np.zeros(len(nobody), bool)
    for column in others:
        if stateless.any():
            stateless &= cells.empty(column)
    if stateless.any():
        codes, ids = cells.ids(agent)
        never = np.setdiff1d(codes[stateless], codes[~stateless])
        listed = ", ".join(str(ids[i]) for i in never[:5]) + ", ..." * (len(never) > 5)
        if len(never):
            table.notices.append(f"Agent {listed} has no state and is left out.")
        if gaps := int((stateless & ~np.isin(codes, never)).sum()):
            table.notices.append(f"Taken as gaps: {counted(gaps, 'row')} with no state.")
    if nobody.any():
        dated = nobody & ~cells.empty(step)
        if dated.any():
            first = table.frame.index[dated.argmax()]
            table.notices.append(
                f"Left out: {counted(dated.sum(), 'row')} with no agent (first: row {first})."
            )
    if (nobody | stateless).any():
        table.frame = table.frame[~(nobody | stateless)]
    if table.frame.empty:
        raise InputError(f"{table.name} has no row with an agent and its state.")
    return table, arrange(table, options, runs, step, agent)


def _blocks(table: Table, rows: Rows, options: TableConfig) -> np.ndarray:
    if not options.block:
        return np.arange(rows.runs)
    codes = Cells(table, options).ids(table.column(options.block)).codes[rows.order]
    require(
        columns.constant_within(rows.run[rows.snapshot], codes),
        f"table.block: '{options.block}' must have one value in each run.",
    )
    return np.unique(columns.per_run(rows, codes), return_inverse=True)[1]


def _note_comings_and_goings(table: Table, rows: Rows, schema: Schema) -> None:
    if schema.leaving:
        table.notices.append(f"Leaving is learned, from {counted(rows.leaves.sum(), 'case')}.")
    if rows.enters.any():
        table.notices.append(
            f"Agents who enter later ({rows.enters.sum():,}) are learned from once they are there, "
            "but forecasts add no new agents."
        )
    if gaps := int(((np.diff(rows.run) == 0) & (np.diff(rows.tick) > 1.05)).sum()):
        table.notices.append(f"Time has {counted(gaps, 'gap')}; nothing is learned across one.")
