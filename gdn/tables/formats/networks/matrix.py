"""Adjacency matrices: a cell other than 0 is an edge from its row's agent to its column's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.networks.network import Network, share_of_ids
from gdn.tables.table import BLANKS
from gdn.tables.values.labels import MISSING_NUMBER

_FEWEST_NODES, _WIDEST_EDGE_LIST = 3, 6
_NO_TIE = {*MISSING_NUMBER, "false", "FALSE", "False"}
_TIE = {"true", "TRUE", "True", "x", "X"}


def of_array(name: str, matrix: Any) -> Network:
    """A NumPy or SciPy matrix, whose nodes are the agents in order."""
    require(matrix.shape[0] == matrix.shape[1], f"{name} is no square matrix: {matrix.shape}.")
    source, target = (np.nan_to_num(matrix) if isinstance(matrix, np.ndarray) else matrix).nonzero()
    return Network(edges=pd.DataFrame({"source": source, "target": target}), nodes=matrix.shape[0])


def read(
    name: str, rows: list[list[str]], ids: Sequence[object], *, notices: list[str]
) -> Network | None:
    """The rows as a matrix with labels on both sides, one or none; None if they are no matrix."""
    width = max(map(len, rows))
    if len(rows) > width + 1 or width < 2:
        return None
    if len(rows[0]) == width - 1 and len(rows) == width:  # As R writes it: no cell in the corner.
        rows = [["", *rows[0]], *rows[1:]]
    if len(set(map(len, rows))) > 1 and rows[0][0]:
        return None
    cells = np.array([row + [""] * (width - len(row)) for row in rows], object)
    if _has_labels_on_both_sides(cells, ids):
        across, down, cells = list(cells[0, 1:]), list(cells[1:, 0]), cells[1:, 1:]
    elif len(rows) == width + 1 and _are_labels(cells[0]):
        across, down, cells = list(cells[0]), [], cells[1:]
    elif len(rows) == width - 1 and _are_labels(cells[:, 0]):
        across, down, cells = [], list(cells[:, 0]), cells[:, 1:]
    elif len(rows) == width:
        across, down = [], []
    else:
        return None

    codes, distinct = pd.factorize(cells.ravel())
    numbers = np.array([_number(cell) for cell in distinct])
    weights = numbers[codes].reshape(cells.shape)
    is_binary = np.isin(numbers, (0, 1)).all()
    is_plausible = len(cells) >= _FEWEST_NODES and (is_binary or not weights.diagonal().any())
    if not (across and down) and not is_plausible and width <= _WIDEST_EDGE_LIST:
        return None
    if np.isnan(numbers).any():
        raise InputError(
            f"{name}: '{distinct[np.isnan(numbers)][0]}' in the matrix is not a number."
        )
    if not is_binary and 1 in numbers and np.isin(numbers, (0, 1, 9, 10, 11)).all():
        notices.append(f"In {name}, 9 and 10 are taken for RSiena's unknown and impossible ties.")
        weights = np.isin(weights, (1, 11))
    elif not is_binary:
        notices.append(f"In {name}, each cell other than 0 is an edge; their weights are not used.")
    return _network(weights != 0, across=across, down=down)


def _network(is_edge: np.ndarray, *, across: list[str], down: list[str]) -> Network:
    source, target = np.nonzero(is_edge)
    labels = down or across
    if down and across and not _are_positions(across):
        across = _as_rows_spell_them(across, down)
        labels = list(dict.fromkeys([*down, *across]))
        target = pd.Index(labels).get_indexer(across)[target]
    edges = pd.DataFrame({"source": source, "target": target})
    if not labels:
        return Network(edges=edges, nodes=len(is_edge))
    without_x = [re.sub(r"^X(?=\d)", "", label) for label in labels]
    return Network(
        edges=edges,
        nodes=len(labels),
        labellings=[labels, without_x],
        is_numbered=_are_positions(labels, bare=True),
    )


def _has_labels_on_both_sides(cells: np.ndarray, ids: Sequence[object]) -> bool:
    across, down = list(cells[0, 1:]), list(cells[1:, 0])
    if not _are_labels(across) or not _are_labels(down):
        return False
    is_square = len(across) == len(down)
    agree = set(_as_rows_spell_them(across, down)) == set(down)
    corner = cells[0, 0]
    if corner and not np.isnan(_number(corner)):  # It could be the diagonal of a matrix of weights.
        return agree and share_of_ids(down, ids) == 1
    return (
        agree
        or (is_square and _are_positions(across) and len(across) > 2)
        or (not corner and share_of_ids(across, ids) > 0.5)
    )


def _as_rows_spell_them(across: list[str], down: list[str]) -> list[str]:
    """R puts an X before a column's number, and a dot for each space or sign."""

    def key(label: str) -> str:
        return re.sub(r"\W", ".", re.sub(r"^X(?=\d)|\.0$", "", label))

    spelling = {key(label): label for label in down} | {label: label for label in down}
    return [spelling.get(label, spelling.get(key(label), label)) for label in across]


def _are_labels(cells: Sequence[str] | np.ndarray) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def _are_positions(labels: Sequence[str], *, bare: bool = False) -> bool:
    """Whether they are V1, V2 and so on, or if they may be `bare`, just count from 0 or 1."""
    counts = [[str(number + first) for number in range(len(labels))] for first in (0, 1)]
    return list(labels) == [f"V{number}" for number in counts[1]] or (
        bare and list(labels) in counts
    )


def _number(cell: str) -> float:
    text = cell.strip(BLANKS)
    if text in _NO_TIE or text in _TIE:
        return float(text in _TIE)
    return float(pd.to_numeric(text.replace(",", "."), errors="coerce"))
