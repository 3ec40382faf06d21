"""Adjacency matrices: a non-zero entry is an edge from its row's agent to its column's agent."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.networks.network import SourceNetwork, share_matching_ids
from gdn.tables.table import BLANKS
from gdn.tables.values.labels import MISSING_NUMBER

_MIN_MATRIX_NODES = 3
_MAX_EDGE_LIST_COLUMNS = 6
_NO_TIE_MARKS = {*MISSING_NUMBER, "false", "FALSE", "False"}
_TIE_MARKS = {"true", "TRUE", "True", "x", "X"}


def from_array(name: str, matrix: Any) -> SourceNetwork:
    """Convert a NumPy or SciPy matrix, whose nodes are the agents in order."""
    require(matrix.shape[0] == matrix.shape[1], f"{name} is no square matrix: {matrix.shape}.")
    source, target = (np.nan_to_num(matrix) if isinstance(matrix, np.ndarray) else matrix).nonzero()
    edges = pd.DataFrame({"source": source, "target": target})
    return SourceNetwork(edges=edges, nodes=matrix.shape[0])


def read(
    name: str, rows: list[list[str]], ids: Sequence[object], *, notices: list[str]
) -> SourceNetwork | None:
    """Read a matrix with or without row and column labels. Returns None if it is not a matrix."""
    width = max(map(len, rows))
    if len(rows) > width + 1 or width < 2:
        return None
    if len(rows[0]) == width - 1 and len(rows) == width:  # R omits the corner entry.
        rows = [["", *rows[0]], *rows[1:]]
    if len(set(map(len, rows))) > 1 and rows[0][0]:
        return None
    entries = np.array([row + [""] * (width - len(row)) for row in rows], object)
    if _has_labels_on_both_sides(entries, ids):
        col_labels, row_labels = list(entries[0, 1:]), list(entries[1:, 0])
        entries = entries[1:, 1:]
    elif len(rows) == width + 1 and _are_labels(entries[0]):
        col_labels, row_labels, entries = list(entries[0]), [], entries[1:]
    elif len(rows) == width - 1 and _are_labels(entries[:, 0]):
        col_labels, row_labels, entries = [], list(entries[:, 0]), entries[:, 1:]
    elif len(rows) == width:
        col_labels, row_labels = [], []
    else:
        return None

    codes, distinct = pd.factorize(entries.ravel())
    numbers = np.array([_parse_weight(entry) for entry in distinct])
    weights = numbers[codes].reshape(entries.shape)
    is_binary = np.isin(numbers, (0, 1)).all()
    is_plausible = len(entries) >= _MIN_MATRIX_NODES and (is_binary or not weights.diagonal().any())
    if not (col_labels and row_labels) and not is_plausible and width <= _MAX_EDGE_LIST_COLUMNS:
        return None
    if len(not_numbers := distinct[np.isnan(numbers)]):
        raise InputError(f"{name}: '{not_numbers[0]}' in the matrix is not a number.")
    if not is_binary and 1 in numbers and np.isin(numbers, (0, 1, 9, 10, 11)).all():
        notices.append(f"In {name}, 9 and 10 are taken for RSiena's unknown and impossible ties.")
        weights = np.isin(weights, (1, 11))
    elif not is_binary:
        notices.append(f"In {name}, each cell other than 0 is an edge; their weights are not used.")
    return _build_network(weights != 0, col_labels=col_labels, row_labels=row_labels)


def _build_network(
    is_edge: np.ndarray, *, col_labels: list[str], row_labels: list[str]
) -> SourceNetwork:
    source, target = np.nonzero(is_edge)
    labels = row_labels or col_labels
    if row_labels and col_labels and not _are_default_labels(col_labels):
        col_labels = _match_row_spelling(col_labels, row_labels)
        labels = list(dict.fromkeys([*row_labels, *col_labels]))
        target = pd.Index(labels).get_indexer(col_labels)[target]
    edges = pd.DataFrame({"source": source, "target": target})
    if not labels:
        return SourceNetwork(edges=edges, nodes=len(is_edge))
    without_x = [re.sub(r"^X(?=\d)", "", label) for label in labels]
    return SourceNetwork(
        edges=edges,
        nodes=len(labels),
        labellings=[labels, without_x],
        is_numbered=_are_default_labels(labels, allow_numbers=True),
    )


def _has_labels_on_both_sides(entries: np.ndarray, ids: Sequence[object]) -> bool:
    col_labels, row_labels = list(entries[0, 1:]), list(entries[1:, 0])
    if not _are_labels(col_labels) or not _are_labels(row_labels):
        return False
    is_square = len(col_labels) == len(row_labels)
    agree = set(_match_row_spelling(col_labels, row_labels)) == set(row_labels)
    corner = entries[0, 0]
    # A number in the corner could be on the diagonal of a matrix of weights without labels.
    if corner and not np.isnan(_parse_weight(corner)):
        return agree and share_matching_ids(row_labels, ids) == 1
    return (
        agree
        or (is_square and _are_default_labels(col_labels) and len(col_labels) > 2)
        or (not corner and share_matching_ids(col_labels, ids) > 0.5)
    )


def _match_row_spelling(col_labels: list[str], row_labels: list[str]) -> list[str]:
    """Respell column labels like row labels: R prefixes numbers with X and turns signs to dots."""

    def key(label: str) -> str:
        return re.sub(r"\W", ".", re.sub(r"^X(?=\d)|\.0$", "", label))

    spelling = {key(label): label for label in row_labels} | {label: label for label in row_labels}
    return [spelling.get(label, spelling.get(key(label), label)) for label in col_labels]


def _are_labels(entries: Sequence[str] | np.ndarray) -> bool:
    return all(entries) and len(set(entries)) == len(entries)


def _are_default_labels(labels: Sequence[str], *, allow_numbers: bool = False) -> bool:
    """Whether the labels are V1, V2 and so on, or with `allow_numbers` also a count from 0 or 1."""
    counts = [[str(number + first) for number in range(len(labels))] for first in (0, 1)]
    r_defaults = [f"V{number}" for number in counts[1]]
    return list(labels) == r_defaults or (allow_numbers and list(labels) in counts)


def _parse_weight(entry: str) -> float:
    text = entry.strip(BLANKS)
    if text in _NO_TIE_MARKS or text in _TIE_MARKS:
        return float(text in _TIE_MARKS)
    return float(pd.to_numeric(text.replace(",", "."), errors="coerce"))
