"""Whether agents on a grid choose their steps by who stands next to them."""

import math

import numpy as np

from abms.cells import cell_of_agents
from gdn.data.training_data import TrainingData
from gdn.encoding.changes import change_of
from gdn.encoding.channels.bearings import Bearings, agents_by_cell, classes_of_agents
from gdn.encoding.patches import shifted
from gdn.evaluation.finding import MIN_CASES

STATES, MOST_CELLS, MOST_LAYERS = 200, 20_000, 10
SINGLE_STEPS = 0.99
"""At least this share of the moves must be to an adjacent cell."""
LEAST_CORRELATION, STANDARD_ERRORS = 0.1, 6


def bearings_for(data: TrainingData) -> list[Bearings]:
    """One channel, if the direction of moves goes with the slope in some count of agents."""
    schema, block = data.schema, data.training[0]
    if not (schema.on_grid and schema.space and schema.space.size and len(schema.axes) <= 2):
        return []
    if schema[schema.axes[0]].optional or schema[schema.axes[0]].static:
        return []
    if math.prod(schema.cell_shape) > MOST_CELLS or schema.cell_size != 1 or not data.graph.rules:
        return []
    block = block.take(np.unique(np.linspace(0, block.states.runs - 1, STATES).astype(int)))
    before, after = block.states, block.next_states(schema)
    moves = np.stack([change_of(schema, axis, before[axis], after[axis]) for axis in schema.axes])
    has_moved = block.usable & after.here & moves.any(axis=0)
    moves, layers = moves[:, has_moved], agents_by_cell(schema, before)
    if has_moved.sum() < MIN_CASES or len(layers) > MOST_LAYERS:
        return []
    if np.mean(np.abs(moves).max(axis=0) == 1) < SINGLE_STEPS:
        return []
    run, cell = np.nonzero(has_moved)[0], cell_of_agents(schema, before)[has_moved]
    movers = [np.ones(len(run), bool)]
    movers += [each[has_moved] for each in classes_of_agents(schema, before).values()]
    for name, counts in layers.items():
        slopes = [
            shifted(schema, counts, tuple(step)) - shifted(schema, counts, tuple(-step))
            for step in np.eye(len(schema.axes), dtype=int)
        ]
        slope = np.nan_to_num([each.reshape(before.runs, -1)[run, cell] for each in slopes])
        if any(_go_together(slope[:, who].ravel(), moves[:, who].ravel()) for who in movers):
            return [Bearings(reason=f"Agents' steps depend on which way there are more {name}.")]
    return []


def _go_together(slope: np.ndarray, move: np.ndarray) -> bool:
    if len(move) < MIN_CASES or not (slope.std() and move.std()):
        return False
    least = max(LEAST_CORRELATION, STANDARD_ERRORS / math.sqrt(len(move)))
    return bool(abs(np.corrcoef(slope, move)[0, 1]) > least)
