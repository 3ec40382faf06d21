"""A network as read from its source, before its nodes are matched to a table's agents."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import require
from gdn.tables.table import Table
from gdn.tables.values.labels import indices_into


@dataclass(frozen=True, kw_only=True)
class SourceNetwork:
    """Edges between nodes that are numbered from 0. An undirected edge appears in both directions.

    edges: the columns `source` and `target`, and any of the edges' attributes.
    nodes: the number of nodes.
    labellings: the ways in which the source names its nodes, the likeliest first.
    is_numbered: whether those names may be mere positions, as in a matrix without labels.
    """

    edges: pd.DataFrame
    nodes: int
    labellings: list[Sequence[object]] = field(default_factory=list)
    is_numbered: bool = False

    def as_table(self, name: str, ids: Sequence[object]) -> Table:
        """Return an edge list under the labelling that best fits the agents' `ids`, or by order."""
        table = Table(name, pd.DataFrame())
        labels = max(self.labellings, key=lambda each: share_matching_ids(each, ids), default=None)
        fits = labels is not None and share_matching_ids(labels, ids) == 1
        if labels is None or (self.is_numbered and not fits and self.nodes == len(ids)):
            require(
                self.nodes == len(ids),
                f"{name} has {self.nodes:,} nodes without ids, and the table has {len(ids):,} "
                "agents. Label its rows and columns with the agents' ids.",
            )
            labels = ids
            table.notices.append(
                f"{name} does not name the agents, so its nodes are taken in order: "
                f"{ids[0]} to {ids[-1]}."
            )
        node_labels = np.array([str(label) for label in labels], object)
        ends = {end: node_labels[self.edges[end].to_numpy(int)] for end in ("source", "target")}
        table.frame = self.edges.assign(**ends).set_axis(pd.RangeIndex(1, len(self.edges) + 1))
        return table


def share_matching_ids(labels: Sequence[object], ids: Sequence[object]) -> float:
    """Return the share of these labels that are the id of an agent."""
    table = Table("", pd.DataFrame({"label": pd.Series(list(labels), dtype=object)}))
    return float((indices_into(list(ids), table, "label") >= 0).mean()) if len(labels) else 0.0


def add_reverse_edges(
    edges: pd.DataFrame, ends: tuple[str, str] = ("source", "target"), among: Any = slice(None)
) -> pd.DataFrame:
    """Append the reverse of each edge, or only of the edges that the mask `among` selects."""
    return pd.concat([edges, edges[among].rename(columns=dict([ends, ends[::-1]]))])
