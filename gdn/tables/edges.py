"""A table's graph: an edge list, or rules named in the config."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require, unknown
from abms.graphs.graph import Graph
from abms.graphs.neighbours import check_edge_count, ranges
from abms.schema import Schema
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.reading import Table, TableSource, read_table, simplified
from gdn.tables.rows import RUN_NAMES, STEP_NAMES, Rows, recognise
from gdn.tables.values import Cells

ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("end1", "end2"),
    ("node1", "node2"),
    ("i", "j"),
    ("u", "v"),
)
MAX_EDGE_TYPES = 16
SMALL_RUN = 30
RULES = ("grid", "von-neumann", "radius", "nearest", "same", "everyone", "none")


@dataclass(frozen=True)
class EdgeList:
    """`edges` holds source, target and label. Snapshot `s` has `count[s]` from `first[s]` on."""

    edges: np.ndarray
    first: np.ndarray
    count: np.ndarray
    labels: list[Any]

    def links(self, rows: Rows, snapshots: np.ndarray) -> np.ndarray:
        """The edges between agents of these snapshots, as `Population.links`."""
        count, ids = self.count[snapshots], len(rows.naming.ids or [])
        check_edge_count(len(snapshots) * float(count.max()))
        state = np.repeat(np.arange(len(snapshots)), count)
        edges = self.edges[ranges(self.first[snapshots], count)]
        sizes = np.diff(rows.first_row)[snapshots]
        agents = rows.agent[ranges(rows.first_row[snapshots], sizes)]
        keys = np.repeat(np.arange(len(snapshots)), sizes) * ids + agents
        wanted = state[:, None] * ids + edges[:, :2]
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        edges[:, :2] = found - (np.cumsum(sizes) - sizes)[state, None]
        edges[(keys[found] != wanted).any(axis=1)] = -1
        links = np.full((len(snapshots), count.max(), 3), -1, np.int32)
        links[state, ranges(np.zeros_like(count), count)] = edges
        return links


def read_edges(
    source: TableSource,
    rows: Rows,
    options: TableConfig,
    notices: list[str],
    labels: list[Any] | None,
) -> EdgeList:
    """Edges are per run and per step if the list has those columns. `labels` are a model's."""
    options = replace(options, names=None, sheet=None, rename={})
    table, ends = _read(source, options)
    cells = Cells(table, options)
    table.frame = table.frame[~(cells.empty(ends[0]) & cells.empty(ends[1]))]
    pair = [_lookup(cells, end, rows.naming.ids or []) for end in ends]
    columns = {simplified(c): c for c in table.frame.columns if c not in ends}
    runs = {r: columns[simplified(r)] for r in rows.naming.runs if simplified(r) in columns}
    if not runs and rows.naming.runs and (usual := recognise(table, None, RUN_NAMES, ends)):
        runs = {next(iter(rows.naming.runs)): usual}
    own_run, of_run = np.zeros(len(table.frame), np.int64), np.zeros(rows.runs, np.int64)
    known = (pair[0] >= 0) & (pair[1] >= 0)
    for name, column in runs.items():
        codes, distinct = pd.factorize(np.array(rows.naming.runs[name], object))
        found = _lookup(cells, column, list(distinct))
        own_run, of_run = own_run * len(distinct) + found, of_run * len(distinct) + codes
        known &= found >= 0
    require(known.any(), f"{table.name}: no edge joins two agents of the table. Do the ids match?")
    if not known.all():
        notices.append(
            f"Left out: {counted((~known).sum(), 'edge')} whose agent or run is not in the table."
        )
    if rows.runs > 1 and not runs:
        notices.append("The edge list has no run column, so its edges hold in every run.")
    step = recognise(
        table, None, [simplified(rows.naming.step), *STEP_NAMES], [*ends, *runs.values()]
    )
    kind = recognise(table, None, ["type", "kind", "relation", "edgetype"], ends)
    label, names = cells.labels(kind) if kind else (np.zeros(len(known), int), ["edge"])
    if kind and labels is not None:
        label, names = _lookup(cells, kind, labels), labels
    if kind and (label < 0).any():
        raise cells.fail(kind, label < 0, "is not a known type of edge.")
    require(len(names) <= MAX_EDGE_TYPES, f"{table.name}: over {MAX_EDGE_TYPES} types of edge.")
    unused = [c for c in table.frame.columns if c not in (*ends, *runs.values(), step, kind)]
    notices += [*table.notices, *(f"The edge list's column '{c}' is not used." for c in unused)]
    clock, moment, now = rows.naming.clock, np.zeros(len(known), int), np.zeros(len(rows.run), int)
    if step:
        time, unit = cells.times(step)
        require(
            unit == clock.unit, f"{table.name}: '{step}' is not written like the table's steps."
        )
        moment, ticks = pd.factorize((time - clock.origin) / clock.size, sort=True)
        now = np.searchsorted(ticks, rows.tick + 1e-6) - 1  # Else the latest earlier network.
        require((now >= 0).any(), f"{table.name}: all edges are later than the table's steps.")
    span = moment.max() + 1
    edges = np.column_stack([own_run * span + moment, *pair, label])[known & (pair[0] != pair[1])]
    if options.direction == "undirected":
        edges = np.concatenate([edges, edges[:, [0, 2, 1, 3]]])
    edges = pd.DataFrame(edges).drop_duplicates().sort_values([0, 1, 2, 3]).to_numpy()
    wanted = np.where(now >= 0, of_run[rows.run] * span + now, -1)
    first, last = (np.searchsorted(edges[:, 0], wanted, side) for side in ("left", "right"))
    return EdgeList(edges[:, 1:], first, last - first, list(names))


def _read(source: TableSource, options: TableConfig) -> tuple[Table, list[str]]:
    try:
        table = read_table(source, options)
    except InputError as error:
        if "--names" not in str(error):
            raise
        raise InputError(
            f"{source} needs a first row that names its columns: source,target."
        ) from None
    usual = {simplified(column): column for column in table.frame.columns}
    for a, b in ENDS:
        if a in usual and b in usual:
            return table, [usual[a], usual[b]]
    raise InputError(
        f"{table.name} needs columns called source and target; it has "
        f"{', '.join(table.frame.columns[:8])}."
    )


def _lookup(cells: Cells, column: str, labels: list[Any]) -> np.ndarray:
    """Each row's index into `labels`, or -1."""
    codes, own = cells.ids(column)
    index = {str(label): i for i, label in enumerate(labels)}
    return np.array([*(index.get(str(label), -1) for label in own), -1])[codes]


def graph_of(
    table: Table, schema: Schema, rows: Rows, edges: EdgeList | None, options: TableConfig
) -> Graph:
    """The rules in `table.neighbours` and the edge list; without either, a guess and a notice."""
    rules, graph = options.neighbours, Graph()
    if not rules and edges is None:
        small = 1 < np.diff(rows.first_row).max() <= SMALL_RUN
        spatial = "grid" if schema.on_grid else "nearest:6"
        rules = [spatial if schema.space else "everyone" if small else "none"]
        table.notices.append(f"No edges given, so neighbours are '{rules[0]}'; see --neighbours.")
    for rule in rules:
        graph += _rule(table, schema, rule)
    for label in range(len(edges.labels) if edges else 0):
        if options.direction != "reverse":
            graph += Graph.links(label)
        if options.direction in ("both", "reverse"):
            graph += Graph.links(label, reverse=True)
    return graph


def _rule(table: Table, schema: Schema, text: str) -> Graph:
    name, _, argument = text.partition(":")
    if name not in RULES:
        raise unknown("rule in table.neighbours:", name, RULES)
    if name in ("everyone", "none"):
        return Graph.everyone() if name == "everyone" else Graph()
    if name == "same":
        return Graph.group(schema[table.column(argument)].name)
    require(
        schema.space, f"The rule '{text}' needs a position. Name its columns in table.position."
    )
    try:
        size = (
            float(argument)
            if name == "radius"
            else int(argument or (6 if name == "nearest" else 1))
        )
    except ValueError:
        raise InputError(f"The rule '{text}' needs a number, as in {name}:2.") from None
    if name == "radius":
        return Graph.radius(size)
    if name == "nearest":
        return Graph.nearest(int(size))
    require(schema.on_grid, f"The rule '{text}' needs integer positions; use radius or nearest.")
    return Graph.grid(int(size), diagonal=name == "grid")
