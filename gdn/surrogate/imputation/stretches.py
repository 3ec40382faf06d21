"""Which unseen rows can be redrawn at the same time.

A *stretch* is a series of one agent's rows that each have an unseen value. It bears on some
transitions: the agent's own, and those of the agents whose neighbour it is. Stretches that share
none of those are independent given all else, and can have the same *colour*.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gdn.data.from_tables import transitions_of
from gdn.encoding.transitions import block_chunks
from gdn.predictor.predictor import Predictor
from gdn.tables.panel import Panel

MAX_COLOURS = 32
"""On a graph that needs more, some stretches of one colour do bear on the same transition."""


@dataclass(frozen=True, kw_only=True)
class Stretches:
    """Those among some `rows`, which rise.

    of_rows: the stretch of each of them, numbered from 0.
    bear_on: `(all rows, stretches)`, 1 where a stretch bears on the transition from a row.
    """

    rows: np.ndarray
    of_rows: np.ndarray
    bear_on: csr_array

    @classmethod
    def among(cls, rows: np.ndarray, panel: Panel, influence: csr_array) -> "Stretches":
        """`influence` is what `influence_of_rows` gives."""
        in_order = np.argsort(panel.rows.member[rows], kind="stable")
        is_new = np.r_[True, panel.rows.following[rows[in_order[:-1]]] != rows[in_order[1:]]]
        of_rows = np.empty(len(rows), np.int64)
        of_rows[in_order] = np.cumsum(is_new) - 1
        holds = csr_array((np.ones(len(rows)), (of_rows, rows)), (is_new.sum(), influence.shape[0]))
        bear_on = ((holds @ influence) > 0).T.astype(np.float32)
        return cls(rows=rows, of_rows=of_rows, bear_on=csr_array(bear_on))

    def colours(self, rng: np.random.Generator) -> np.ndarray:
        """One for each of the `rows`, by greedy colouring."""
        by_stretch = self.bear_on.tocsc()
        taken, colours = np.zeros(by_stretch.shape[0], np.int64), []
        for rows in np.split(by_stretch.indices, by_stretch.indptr[1:-1]):
            bits = int(np.bitwise_or.reduce(taken[rows]))
            lowest_free = (~bits & (bits + 1)).bit_length() - 1
            colours.append(lowest_free if lowest_free < MAX_COLOURS else rng.integers(MAX_COLOURS))
            taken[rows] |= 1 << int(colours[-1])
        return np.array(colours)[self.of_rows]


def influence_of_rows(predictor: Predictor, panel: Panel) -> csr_array:
    """`(rows, rows)`: whether one row's values bear on the transition from the other."""
    following = panel.rows.following
    has_next = np.flatnonzero(following >= 0)

    def matrix(source: np.ndarray, target: np.ndarray) -> csr_array:
        return csr_array((np.ones(len(source), bool), (source, target)), (len(following),) * 2)

    reach = itself = matrix(*np.tile(np.arange(len(following)), (2, 1)))
    if predictor.graph.rules:
        ends, blocks = [], transitions_of(panel, following >= 0)
        for piece in block_chunks(blocks, predictor.features.degree):
            edges = predictor.graph.edges(predictor.schema, piece.states)
            ends.append(piece.row_grid.ravel()[np.stack([edges.source, edges.target])])
        one_hop = itself + matrix(*np.concatenate(ends, axis=1))
        for _ in range(predictor.model.layers):
            reach = reach @ one_hop
    return reach @ matrix(has_next, has_next) + matrix(following[has_next], has_next)
