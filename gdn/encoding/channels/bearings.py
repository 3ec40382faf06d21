"""Hearing who stands in each of the cells next to an agent."""

from dataclasses import dataclass

import numpy as np

from abms.cells import cell_of_agents
from abms.population import Population
from abms.schema import Schema
from gdn.encoding.channels.turns import those_who_acted
from gdn.encoding.inputs.source import Channel
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.patches import in_words, layers_of, shifted, shifts_within, sum_around

MOST_CLASSES = 6
TWO_MOVES = 2


@dataclass(frozen=True, kw_only=True)
class Bearings(Channel):
    """For agents who step towards some others, or away from them.

    Messages are pooled, so from them a network learns only slowly which way is which. Here the
    agents of each class in each adjacent cell are an input of their own.
    """

    kind = "bearings"

    def layers(self, schema: Schema, population: Population) -> Numbers:
        return agents_by_cell(schema, population)

    def read(self, schema: Schema, population: Population) -> Numbers:
        cell = cell_of_agents(schema, population)
        cells = np.prod(schema.cell_shape)
        place = np.where(cell >= 0, np.arange(population.runs)[:, None] * cells + cell, -1)

        def under_agents(layer: np.ndarray) -> np.ndarray:
            return np.append(np.nan_to_num(layer), np.nan)[place]

        near = [
            each for each in shifts_within(schema, TWO_MOVES) if np.abs(each).sum() <= TWO_MOVES
        ]
        numbers: Numbers = {}
        for name, counts in self.layers(schema, population).items():
            for shift in shifts_within(schema, 1):
                numbers[f"{name} {in_words(shift)}"] = under_agents(shifted(schema, counts, shift))
            numbers[f"{name} nearby"] = under_agents(sum_around(schema, counts, near))
        return numbers


@dataclass(frozen=True, kw_only=True)
class NewBearings(Bearings):
    """Likewise where the agents of earlier rounds have just gone."""

    kind = "new bearings"

    def layers(self, schema: Schema, population: Population) -> Numbers:
        counts = agents_by_cell(schema, those_who_acted(schema, population))
        return {f"{name} who have acted": each for name, each in counts.items()}


def agents_by_cell(schema: Schema, population: Population) -> Numbers:
    """How many there are, of all and of each class, as `(runs, *cell_shape)`."""
    classes = classes_of_agents(schema, population)
    return counts_by_cell(schema, population, {"agents": population.here, **classes})


def counts_by_cell(schema: Schema, population: Population, members: Numbers) -> Numbers:
    """For each of these booleans `(runs, agents)`, its count as `(runs, *cell_shape)`."""
    cell = cell_of_agents(schema, population)
    shape = (population.runs, *schema.cell_shape)
    index = np.nonzero(cell >= 0)[0] * np.prod(shape[1:]) + cell[cell >= 0]
    return {
        name: np.bincount(index, each[cell >= 0], np.prod(shape)).reshape(shape)
        for name, each in members.items()
    }


def classes_of_agents(schema: Schema, population: Population) -> Numbers:
    """Booleans `(runs, agents)` for the classes of each category that has few."""
    members: Numbers = {}
    for field in schema.fields:
        if not field.world and 1 < len(field.categories) <= MOST_CLASSES:
            classes = layers_of(field, population[field.name])
            members |= {f"agents with {words}": each for words, each in classes.items()}
    return members
