"""A network as its source has it, before its nodes are matched to a table's agents."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from abms.errors import require
from gdn.tables.table import Table
from gdn.tables.values.labels import indices_into


@dataclass(frozen=True, kw_only=True)
class Network:
    """Edges between nodes that are numbered from 0. An undirected edge is listed both ways.

    edges: the columns `source` and `target`, and any of the edges' attributes.
    nodes: how many there are.
    labellings: the ways in which the source names its nodes, the likeliest first.
    is_numbered: whether those names may be mere positions, as in a matrix without labels.
    """

    edges: pd.DataFrame
    nodes: int
    labellings: list[Sequence[object]] = field(default_factory=list)
    is_numbered: bool = False

    def as_table(self, name: str, ids: Sequence[object]) -> Table:
        """An edge list by the labelling that fits the agents' `ids` best, or else by order."""
        table = Table(name, pd.DataFrame())
        labels = max(self.labellings, key=lambda each: share_of_ids(each, ids), default=None)
        fits = labels is not None and share_of_ids(labels, ids) == 1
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
        of_nodes = np.array([str(label) for label in labels], object)
        ends = {end: of_nodes[self.edges[end].to_numpy(int)] for end in ("source", "target")}
        table.frame = self.edges.assign(**ends).set_axis(pd.RangeIndex(1, len(self.edges) + 1))
        return table


def share_of_ids(cells: Sequence[object], ids: Sequence[object]) -> float:
    """The share of these cells that name an agent."""
    table = Table("", pd.DataFrame({"cells": pd.Series(list(cells), dtype=object)}))
    return float((indices_into(list(ids), table, "cells") >= 0).mean()) if len(cells) else 0.0
