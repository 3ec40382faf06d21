"""Converting a run's edges and cells between the user's form and a `Population`'s."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abms.adapters.members import Members
from abms.adapters.per_run import State
from abms.errors import require, unknown
from abms.graphs.links import Links
from abms.labels import labels_of, to_stored
from abms.population import Population
from abms.schema import Schema

EDGES = "edges"
CELLS = "cells"


def edges_of(
    population: Population, members: Members, *, directed: bool, with_labels: bool
) -> np.ndarray:
    """The links of one run as `(edges, 2)` ids, and a third column `with_labels`."""
    links = Links.of(population)
    edges = np.stack(
        [members.ids_of(links.source), members.ids_of(links.target), links.label], axis=1
    )
    return edges[directed | (edges[:, 0] < edges[:, 1]), : 2 + with_labels]


def read_edges(
    edges: Any, members: Members, *, previous: Members | None, directed: bool, where: str
) -> np.ndarray:
    """Convert a user's edges to one run's links. Drop those of `previous` agents who left."""
    edges = edges.edges() if hasattr(edges, "is_directed") else edges  # A NetworkX graph.
    rows = np.asarray(edges if isinstance(edges, np.ndarray) else list(edges))
    rows = rows.reshape(0, 2).astype(np.int64) if rows.size == 0 else rows
    require(
        rows.ndim == 2
        and rows.shape[1] in (2, 3)
        and rows.dtype.kind in "iu"
        and (rows >= 0).all(),
        f"'{EDGES}' {where} must be (source, target) pairs of agents, or triples with a label; "
        f"got {rows.dtype} of shape {rows.shape}.",
    )
    ends = members.places_of(rows[:, :2])
    unknown_ids = rows[:, :2][ends < 0]
    if previous and len(unknown_ids):
        unknown_ids = np.setdiff1d(unknown_ids, previous.ids)
    require(
        not len(unknown_ids),
        f"'{EDGES}' {where} names the agent {unknown_ids[:1].tolist()}, who is not there.",
    )
    links = np.column_stack([ends, rows[:, 2] if rows.shape[1] == 3 else np.zeros(len(rows), int)])
    links = links[(ends >= 0).all(axis=1)]
    if not directed:
        links = np.concatenate([links, links[:, [1, 0, 2]]])
    links = links[np.lexsort(links.T[::-1])]
    return links[np.diff(links, axis=0, prepend=-1).any(axis=1)].astype(np.int32)[None]


def cells_of(schema: Schema, population: Population, run: int) -> dict[str, np.ndarray]:
    return {
        field.name: labels_of(field, population.cells[field.name][run]) for field in schema.cells
    }


def read_cells(
    schema: Schema, states: Sequence[State], *, before: Population | None, where: Sequence[str]
) -> dict[str, np.ndarray]:
    """`Population.cells`, from the user's state of each run."""
    of_runs = []
    for run, state in enumerate(states):
        old = {} if before is None else {name: each[[run]] for name, each in before.cells.items()}
        of_runs.append(_cells_of_run(schema, state.get(CELLS, {}), before=old, where=where[run]))
    return {name: np.concatenate([cells[name] for cells in of_runs]) for name in of_runs[0]}


def _cells_of_run(
    schema: Schema, cells: Any, *, before: Mapping[str, np.ndarray], where: str
) -> dict[str, np.ndarray]:
    """Check and convert one run's cells. A field that is left out keeps its values `before`."""
    require(
        hasattr(cells, "keys"),
        f"'{CELLS}' {where} must be a dictionary with an array for each field.",
    )
    names = [field.name for field in schema.cells]
    for name in cells.keys() - names:
        raise unknown("field of the cells", name, names)
    arrays = dict(before)
    for field in schema.cells:
        name, shape = field.name, schema.cell_shape
        require(name in cells or name in before, f"The cells' field '{name}' is missing {where}.")
        if name not in cells:
            continue
        require(
            np.shape(cells[name]) == shape,
            f"Cell field '{name}' {where} has shape {np.shape(cells[name])}; the grid has {shape}.",
        )
        values = to_stored(Schema([field]), field, np.ravel(cells[name]), f"of the cells {where}")
        arrays[name] = values.reshape(1, *shape)
        require(
            not (field.static and name in before)
            or np.array_equal(arrays[name], before[name], equal_nan=True),
            f"The cells' field '{name}' changed {where}, but is declared static.",
        )
    return arrays
