"""Whether agents on a grid step by who stands next to them, and act on those whom they meet."""

import math
from dataclasses import replace

import numpy as np

from abms.cells import cell_of_agents
from abms.population import Population
from abms.schema import Schema
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData
from gdn.encoding.changes import change_of
from gdn.encoding.channels.bearings import (
    MOST_CLASSES,
    TWO_MOVES,
    Bearings,
    agents_by_cell,
    classes_of_agents,
    counts_by_cell,
)
from gdn.encoding.summaries.classes import Numbers, classes_of
from gdn.encoding.summaries.patches import shifted, shifts_within, sum_around
from gdn.evaluation.residuals.explanatory import Column, predicts
from gdn.predictor.finding import MIN_CASES

STATES, MOST_CELLS, MOST_LAYERS = 200, 20_000, 10
SINGLE_STEPS = 0.99
"""At least this share of the moves must be to an adjacent cell."""
LEAST_CORRELATION, STANDARD_ERRORS = 0.1, 6
PLAIN_MEETING = 0.3
"""The least correlation between arrivals on an agent's cell and a change in that agent."""


def bearings_for(data: TrainingData) -> list[Bearings]:
    """One channel, if the direction of moves goes with the slope in some count of agents."""
    schema = data.schema
    if not (schema.on_grid and schema.space and schema.space.size and len(schema.axes) <= 2):
        return []
    if schema[schema.axes[0]].optional or schema[schema.axes[0]].static:
        return []
    if math.prod(schema.cell_shape) > MOST_CELLS or schema.cell_size != 1 or not data.graph.rules:
        return []
    block = _sample_of(data)
    before, after = block.states, block.next_states(schema)
    moves = np.stack([change_of(schema, axis, before[axis], after[axis]) for axis in schema.axes])
    has_moved = block.usable & after.here & moves.any(axis=0)
    moves, classes = moves[:, has_moved], _every_class(schema, before)
    if has_moved.sum() < MIN_CASES or 1 + len(classes_of_agents(schema, before)) > MOST_LAYERS:
        return []
    if np.mean(np.abs(moves).max(axis=0) == 1) < SINGLE_STEPS:
        return []
    run, cell = np.nonzero(has_moved)[0], cell_of_agents(schema, before)[has_moved]
    movers = [each[has_moved] for each in classes.values()]
    for name, counts in counts_by_cell(schema, before, classes).items():
        slopes = [
            shifted(schema, counts, tuple(step)) - shifted(schema, counts, tuple(-step))
            for step in np.eye(len(schema.axes), dtype=int)
        ]
        slope = np.nan_to_num([each.reshape(before.runs, -1)[run, cell] for each in slopes])
        if any(_go_together(slope[:, who].ravel(), moves[:, who].ravel()) for who in movers):
            return [Bearings(reason=f"Agents' steps depend on which way there are more {name}.")]
    return []


def changed_by_meetings(data: TrainingData) -> str | None:
    """A field that changes when others step onto an agent's cell, for data with bearings.

    That is beyond what the agents around the cell foretell, so two outcomes are tied in one step.
    """
    schema, block = data.schema, _sample_of(data)
    before, after = block.states, block.next_states(schema)
    stays, cell = block.usable & after.here, cell_of_agents(schema, after)
    has_moved = stays & (cell != cell_of_agents(schema, before))

    def on_new_cell(layer: np.ndarray) -> np.ndarray:
        return np.nan_to_num(layer).reshape(before.runs, -1)[np.nonzero(stays)[0], cell[stays]]

    arrived = agents_by_cell(schema, replace(after, present=has_moved))["agents"]
    others = Column("", on_new_cell(arrived) - has_moved[stays])
    known = [np.ones(stays.sum()), has_moved[stays]]
    for counts in agents_by_cell(schema, before).values():
        for moves in range(TWO_MOVES + 1):
            ring = [each for each in shifts_within(schema, moves) if np.abs(each).sum() == moves]
            around = on_new_cell(sum_around(schema, counts, ring))
            known += [around, around > 0]
    known_columns, classes = np.column_stack(known), _every_class(schema, before)
    for field in schema.dynamic:
        if field.name in schema.axes:
            continue
        old, new = before[field.name][stays], after[field.name][stays]
        change = Column(field.name, (new != old) * 1.0 if field.categorical else new - old)
        for members in classes.values():
            among = members[stays] & ~np.isnan(change.values)
            if predicts([others], change, known=known_columns, among=among, least=PLAIN_MEETING):
                return field.name
    return None


def _every_class(schema: Schema, population: Population) -> Numbers:
    """Booleans `(runs, agents)`: for each class of each category that has few, and then for all."""
    members = {
        f"agents with {field.name} = {label}": population[field.name] == code
        for field in schema.fields
        if not field.world and 1 < len(field.categories) <= MOST_CLASSES
        for code, label in classes_of(field).items()
    }
    return {**members, "agents": population.here}


def _sample_of(data: TrainingData) -> Ramification:
    block = data.training[0]
    return block.take(np.unique(np.linspace(0, block.states.runs - 1, STATES).astype(int)))


def _go_together(slope: np.ndarray, move: np.ndarray) -> bool:
    if len(move) < MIN_CASES or not (slope.std() and move.std()):
        return False
    least = max(LEAST_CORRELATION, STANDARD_ERRORS / math.sqrt(len(move)))
    return bool(abs(np.corrcoef(slope, move)[0, 1]) > least)
