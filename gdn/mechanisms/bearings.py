"""Bearings: the number of agents in each cell next to an agent, as one input per direction."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abms import Population, Schema
from abms.cells import cell_of_agents
from gdn.data.training_data import TrainingData
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Numbers, by_id, under
from gdn.encoding.summaries.classes import as_numbers
from gdn.encoding.summaries.patches import shift_id, shifted, shifts_within, sum_around
from gdn.mechanisms.base.channel import Channel, Proposal
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_CELL_INPUTS, MIN_CORRELATION, USUAL_MOVES
from gdn.mechanisms.cells.channel import at_agents, sums_by_cell
from gdn.mechanisms.rounds import Rounds, those_who_acted
from gdn.predictor.residuals import CaseColumn, predicts

MAX_CLASSES = 6
"""Agents are counted by class for each category with at most this many classes."""
NEARBY = 2
"""Cells up to this many moves away count as nearby: from there, two agents can meet in one step."""
MAX_CELLS = 20_000
"""Counting the agents in every cell of a larger grid would take longer than the network does."""
TESTED_STATES = 200


@dataclass(frozen=True, kw_only=True)
class Bearings(Channel):
    """For agents who step towards some others, or away from them.

    Messages are aggregated, so a network is slow to learn directions from them. Here the
    number of agents of each class in each adjacent cell is an input of its own.
    """

    kind = "bearings"

    def counted(self, schema: Schema, population: Population) -> Population:
        """The agents who are counted."""
        return population

    def read(self, schema: Schema, population: Population) -> Numbers:
        cell = cell_of_agents(schema, population)

        near = [each for each in shifts_within(schema, NEARBY) if np.abs(each).sum() <= NEARBY]
        numbers: Numbers = {}
        counted = self.counted(schema, population)
        masks, adjacent = _class_masks(schema, counted), shifts_within(schema, 1)
        for name, counts in sums_by_cell(schema, counted, masks).items():
            layers = {shift_id(shift): shifted(schema, counts, shift) for shift in adjacent}
            layers["nearby"] = sum_around(schema, counts, near)
            for where, layer in layers.items():
                numbers[f"{where}/{name}"] = at_agents(np.nan_to_num(layer).astype(float), cell)
        return numbers


@dataclass(frozen=True, kw_only=True)
class NewBearings(Bearings):
    """The same counts, of the agents who have acted in earlier rounds, at their new positions."""

    kind = "new_bearings"

    @classmethod
    def required(cls, evidence: Evidence) -> list["NewBearings"]:
        return [cls()]

    def counted(self, schema: Schema, population: Population) -> Population:
        return those_who_acted(schema, population)


def moves_on_a_grid(schema: Schema) -> bool:
    """Whether all agents have a cell on a line or a plane of moderate size, and can leave it."""
    if not (schema.on_grid and schema.space and schema.space.size and len(schema.axes) <= 2):
        return False
    position = schema[schema.axes[0]]
    is_moderate = math.prod(schema.cell_shape) <= MAX_CELLS and schema.cell_size == 1
    return is_moderate and not (position.optional or position.static)


def propose(evidence: Evidence) -> Iterator[Proposal]:
    if "bearings" not in evidence.in_use and (others := followed_agents(evidence.data)):
        reason = f"The surrogate predicts steps from which way there are more {others}."
        yield Proposal(channels=[Bearings(reason=reason)], accepts_equal=True)


def propose_rounds(evidence: Evidence) -> Iterator[Proposal]:
    """Rounds, since agents who step towards others often act on those whom they meet."""
    if "rounds" not in evidence.in_use:
        reason = "The surrogate draws agents in turns, so each sees where others have just stepped."
        yield Proposal(channels=[Rounds.of(evidence, reason)], field=evidence.schema.axes[0])


def followed_agents(data: TrainingData) -> str | None:
    """The label of a class of agent whose density gradient predicts one-cell moves, if any does."""
    schema, block = data.schema, data.training[0]
    block = block.take(np.unique(np.linspace(0, block.states.runs - 1, TESTED_STATES).astype(int)))
    before, after = block.states, block.next_states(schema)
    moves = np.stack([change_of(schema, axis, before[axis], after[axis]) for axis in schema.axes])
    has_moved = block.usable & after.here & moves.any(axis=0)
    moves, classes = moves[:, has_moved], _classes_by_label(schema, before)
    inputs = len(_class_masks(schema, before)) * (len(shifts_within(schema, 1)) + 1)
    if not (data.graph.rules and has_moved.any()) or 2 * inputs > MAX_CELL_INPUTS:
        return None  # Rounds would add as many inputs again.
    if np.mean(np.abs(moves).max(axis=0) == 1) < USUAL_MOVES:
        return None
    run, cell = np.nonzero(has_moved)[0], cell_of_agents(schema, before)[has_moved]
    move, constant = CaseColumn("", moves.ravel()), np.ones((moves.size, 1))
    for label, counts in sums_by_cell(schema, before, classes).items():
        by_axis = [
            shifted(schema, counts, tuple(step)) - shifted(schema, counts, tuple(-step))
            for step in np.eye(len(schema.axes), dtype=int)
        ]
        at_movers = np.nan_to_num([each.reshape(before.runs, -1)[run, cell] for each in by_axis])
        gradient = CaseColumn("", at_movers.ravel())
        for members in classes.values():
            among = np.tile(members[has_moved], len(schema.axes))
            if predicts([gradient], move, known=constant, among=among, least=MIN_CORRELATION):
                return label
    return None


def _class_masks(schema: Schema, population: Population) -> Numbers:
    """Masks `(runs, agents)` by input id: of all agents, and of each class that is counted."""
    members = {"all": population.here}
    for field in schema.fields:
        if not field.world and 1 < len(field.categories) <= MAX_CLASSES:
            members |= under("class", by_id(as_numbers(field, population[field.name])))
    return members


def _classes_by_label(schema: Schema, population: Population) -> dict[str, np.ndarray]:
    """Like `_class_masks`, but by label, with both classes of a binary field, and "agents" last."""
    members = {
        f"agents with {field.name} = {label}": population[field.name] == code
        for field in schema.fields
        if not field.world and 1 < len(field.categories) <= MAX_CLASSES
        for code, label in enumerate(field.categories)
    }
    return {**members, "agents": population.here}
