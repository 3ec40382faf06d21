"""Which cell of the grid an agent stands on."""

import numpy as np

from abms.population import Population
from abms.schema import Schema

_ROUNDING_TOLERANCE = 1e-9


def grid_coordinates(schema: Schema, position: np.ndarray) -> np.ndarray:
    """Positions `(..., axes)` counted in cells from the space's corner, with their fractions."""
    assert schema.space is not None
    return (position - schema.space.corner) / schema.cell_size + _ROUNDING_TOLERANCE


def cell_of_agents(schema: Schema, population: Population) -> np.ndarray:
    """Each agent's cell in the flattened grid, `(runs, agents)`; -1 if absent or unplaced."""
    coordinates = grid_coordinates(schema, population.stack(schema.axes))
    is_placed = population.here & ~np.isnan(coordinates).any(axis=-1)
    indices = np.moveaxis(np.floor(np.nan_to_num(coordinates)).astype(np.int64), -1, 0)
    wraps = schema.space is not None and schema.space.wrap
    cell = np.ravel_multi_index(tuple(indices), schema.cell_shape, mode="wrap" if wraps else "clip")
    return np.where(is_placed, cell, -1)
