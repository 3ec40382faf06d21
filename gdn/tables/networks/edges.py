"""Reading an edge list: which agents are linked, in each run and at each step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from abms.graphs.neighbours import check_edge_count, ranges
from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.formats.networks.network import add_reverse_edges
from gdn.tables.formats.networks.pairs import WEIGHT_NAMES
from gdn.tables.keys.alignment import JoinKeys, match_snapshots
from gdn.tables.networks.edge_tables import EdgeSource, end_columns, read_edge_table
from gdn.tables.rows import Rows
from gdn.tables.table import Table
from gdn.tables.values.labels import Labels, check_entries, empty_entries, indices_into, read_labels
from gdn.tables.values.numerals import read_if_numbers

TYPE_NAMES = ("type", "kind", "relation", "edgetype")
MAX_EDGE_TYPES = 16
ONLY_TYPE = "edge"
"""The label of the single edge type in a list that has no type column."""


@dataclass(frozen=True)
class EdgeList:
    """The edges of all snapshots (a run at a step). Snapshots with one network share its edges.

    edges: source, target and type, `(edges, 3)`. The ends index `Naming.ids`.
    first, count: snapshot `s` has `count[s]` edges, from `edges[first[s]]` on; `(snapshots,)`.
    labels: the name of each type.
    """

    edges: np.ndarray
    first: np.ndarray
    count: np.ndarray
    labels: list[Any]

    def changes(self, snapshots: np.ndarray) -> bool:
        """Whether the edges change between any of these snapshots and the next one."""
        first, end = self.first, self.first + self.count
        differ = (first[snapshots] != first[snapshots + 1]) | (end[snapshots] != end[snapshots + 1])
        return not all(
            np.array_equal(self.edges[first[s] : end[s]], self.edges[first[s + 1] : end[s + 1]])
            for s in snapshots[differ]
        )

    def links(self, rows: Rows, snapshots: np.ndarray) -> np.ndarray:
        """Return the edges of these snapshots as `Population.links`, `(snapshots, edges, 3)`.

        The ends index a snapshot's agents. Padding, and an edge with an absent end, is all -1.
        """
        counts = self.count[snapshots]
        check_edge_count(len(snapshots) * float(counts.max()))
        edges = self.edges[ranges(self.first[snapshots], counts)]
        edge_snapshot = np.repeat(np.arange(len(snapshots)), counts)

        # Each pair of snapshot and agent is encoded as one integer. The rows' integers are sorted,
        # so a binary search finds the row at each end of an edge.
        id_count = len(rows.naming.ids or [])
        sizes = rows.snapshot_sizes[snapshots]
        row_snapshot = np.repeat(np.arange(len(snapshots)), sizes)
        row_keys = row_snapshot * id_count + rows.agent[ranges(rows.first_row[snapshots], sizes)]
        end_keys = edge_snapshot[:, None] * id_count + edges[:, :2]
        end_rows = np.minimum(np.searchsorted(row_keys, end_keys), len(row_keys) - 1)
        has_absent_end = (row_keys[end_rows] != end_keys).any(axis=1)

        first_rows = np.cumsum(sizes) - sizes
        edges[:, :2] = end_rows - first_rows[edge_snapshot, None]
        edges[has_absent_end] = -1
        links = np.full((len(snapshots), counts.max(), 3), -1, np.int32)
        index_in_snapshot = ranges(np.zeros_like(counts), counts)
        links[edge_snapshot, index_in_snapshot] = edges
        return links


def read_edges(
    source: EdgeSource,
    rows: Rows,
    options: TableConfig,
    *,
    notices: list[str],
    known_types: list[Any] | None = None,
    may_be_empty: bool = False,
) -> EdgeList:
    """Read the edges among the agents of `rows`: by run and by step, if the list has such columns.

    notices: the list to which notices are added.
    known_types: a trained model's types of edge, which are then the only ones allowed.
    may_be_empty: whether the table's agents may have no edges at all.

    A row with a step and no ends says that the step is recorded, though it may have no edges.
    """
    table = read_edge_table(source, options, ids=_ids_in_order(rows))
    require(len(table.frame) or may_be_empty, f"{table.name} has no rows of data.")
    ends = end_columns(table.frame.columns)
    if ends is None:
        raise InputError(f"{table.name} needs columns called source and target.")
    if known_types in (None, [ONLY_TYPE]):
        _expand_undirected(table, ends)
    keys = JoinKeys.find(table, rows, ends, options)
    is_edge = ~(empty_entries(table, ends[0]) & empty_entries(table, ends[1]))
    is_edge &= ~_has_zero_weight(table, options, ends=ends, keys=keys)
    if may_be_empty and not is_edge.any():
        zeros = np.zeros(rows.snapshots, np.int64)
        labels = known_types or [ONLY_TYPE]
        return EdgeList(edges=np.empty((0, 3), np.int64), first=zeros, count=zeros, labels=labels)
    is_kept = is_edge | (~empty_entries(table, keys.step) if keys.step else False)
    table.frame, is_edge = table.frame[is_kept], is_edge[is_kept]
    sources = indices_into(rows.naming.ids or [], table, ends[0])[is_edge]
    targets = indices_into(rows.naming.ids or [], table, ends[1])[is_edge]

    matched = (sources >= 0) & (targets >= 0)
    no_match = f"{table.name}: no edge joins two agents of the table. Do the ids match?"
    require(matched.any(), no_match)
    networks = match_snapshots(table, rows, keys, options)
    require(
        may_be_empty or (networks.snapshot_code >= 0).any(),
        f"{table.name}: all edges are later than the table's steps.",
    )
    table.frame = table.frame[is_edge]
    networks = networks._replace(row_code=networks.row_code[is_edge])
    matched &= networks.row_code >= 0
    require(matched.any(), no_match)
    if not matched.all():
        notices.append(
            f"Left out: {counted((~matched).sum(), 'edge')} whose agent or run is not in the table."
            " Check that both count their ids from the same number."
        )
    if rows.runs > 1 and not keys.runs:
        notices.append("The edge list has no run column, so its edges hold in every run.")

    type_column = table.find_column(TYPE_NAMES, excluded=ends)
    types = _read_types(table, type_column, known_types)
    notices.extend(table.notices)
    for column in table.columns_except([*ends, *keys.columns, type_column]):
        notices.append(f"The edge list's column '{column}' is not used.")

    edges = pd.DataFrame(
        {"network": networks.row_code, "source": sources, "target": targets, "type": types.codes},
        copy=False,
    )
    edges = edges[matched & (sources != targets)]
    if options.direction == "undirected":
        edges = add_reverse_edges(edges)
    edges = _sort_and_deduplicate(edges)
    network_of_edge = edges["network"].to_numpy()
    first = np.searchsorted(network_of_edge, networks.snapshot_code, side="left")
    end = np.searchsorted(network_of_edge, networks.snapshot_code, side="right")
    return EdgeList(
        edges=edges[["source", "target", "type"]].to_numpy(),
        first=first,
        count=end - first,
        labels=list(types.labels),
    )


def _sort_and_deduplicate(edges: pd.DataFrame) -> pd.DataFrame:
    """Sort the distinct edges as single integers, several times faster than by four columns."""
    columns = tuple(edges[name].to_numpy() for name in edges)
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    if math.prod(sizes) >= 2**63:
        return edges.drop_duplicates().sort_values(list(edges))
    numbers = np.sort(np.ravel_multi_index(columns, sizes))
    distinct = numbers[np.diff(numbers, prepend=-1) > 0]
    return pd.DataFrame(
        dict(zip(edges, np.unravel_index(distinct, sizes), strict=True)), copy=False
    )


def _ids_in_order(rows: Rows) -> list[Any]:
    """Return integer ids in ascending order, and other ids in order of first appearance."""
    ids = rows.naming.ids or []
    if all(isinstance(label, int) for label in ids):
        return ids
    first_row = np.full(len(ids), len(rows.order))
    np.minimum.at(first_row, rows.agent, rows.order)
    return [ids[index] for index in np.argsort(first_row)]


def _expand_undirected(table: Table, ends: tuple[str, str]) -> None:
    """Add the reverse of each edge that Gephi's column `Type` marks as undirected."""
    if (column := table.find_column(["type"])) is not None:
        words = table.frame[column].astype("str").str.lower()
        if words.isin(["directed", "undirected"]).all():
            edges = table.frame.drop(columns=column)
            table.frame = add_reverse_edges(edges, ends, words == "undirected")


def _has_zero_weight(
    table: Table, options: TableConfig, *, ends: tuple[str, str], keys: JoinKeys
) -> np.ndarray:
    """Mark the rows with a weight or flag of 0, as a list of all pairs has for absent ties."""
    column = table.find_column(WEIGHT_NAMES)
    others = table.columns_except([*ends, *keys.columns, table.find_column(TYPE_NAMES)])
    is_only_other = column is None and len(others) == 1
    if is_only_other and table.frame[others[0]].astype("str").isin(["0", "1"]).all():
        pairs = table.frame[list(ends)].drop_duplicates()
        nodes = pairs.stack().nunique()
        column = others[0] if len(pairs) >= nodes * (nodes - 1) / 2 else None
    weights = read_if_numbers(table, column, options) if column and len(table.frame) else None
    if weights is None or not (weights == 0).any() or (weights == 0).all():
        return np.zeros(len(table.frame), bool)
    table.notices.append(f"No edge: {counted((weights == 0).sum(), 'row')} whose '{column}' is 0.")
    return weights == 0


def _read_types(table: Table, column: str | None, known_types: list[Any] | None) -> Labels:
    """Read each edge's type. Without a column, all edges are of one type."""
    if column is None:
        return Labels(np.zeros(len(table.frame), int), [ONLY_TYPE])
    types = read_labels(table, column)
    if known_types is not None:
        types = Labels(indices_into(known_types, table, column), known_types)
    check_entries(table, column, bad=types.codes < 0, problem="is not a known type of edge.")
    require(
        len(types.labels) <= MAX_EDGE_TYPES, f"{table.name}: over {MAX_EDGE_TYPES} types of edge."
    )
    return types
