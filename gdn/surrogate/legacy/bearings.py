"""Channels of format 2: the number of agents in each cell next to an agent, by direction.

Newer models learn where agents step action by action, from a live model.
"""

from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from abms.cells import cell_of_agents
from gdn.data.carried import next_of
from gdn.encoding.ids import Numbers, by_id, under
from gdn.encoding.summaries.classes import as_numbers
from gdn.encoding.summaries.patches import shift_id, shifted, shifts_within, sum_around
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.cells.channel import at_agents, sums_by_cell
from gdn.mechanisms.rounds import HAS_ACTED, STAYS

MAX_CLASSES = 6
"""Agents are counted by class for each category with at most this many classes."""
NEARBY = 2
"""Cells up to this many moves away count as nearby: from there, two agents can meet in one step."""


@dataclass(frozen=True, kw_only=True)
class Bearings(Channel):
    """The number of agents of each class in each adjacent cell is an input of its own."""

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

    def counted(self, schema: Schema, population: Population) -> Population:
        nobody, hidden = np.zeros_like(population.here), population.hidden
        stays = population.here & hidden.get(HAS_ACTED, nobody) & hidden.get(STAYS, ~nobody)
        after = {field.name: next_of(population, field.name) for field in schema.dynamic}
        return replace(population, values={**population.values, **after}, present=stays)


def _class_masks(schema: Schema, population: Population) -> Numbers:
    """Masks `(runs, agents)` by input id: of all agents, and of each class that is counted."""
    members = {"all": population.here}
    for field in schema.fields:
        if not field.world and 1 < len(field.categories) <= MAX_CLASSES:
            members |= under("class", by_id(as_numbers(field, population[field.name])))
    return members
