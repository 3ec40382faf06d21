"""The cell that an agent stands on, and those around it, as inputs."""

import math
from dataclasses import dataclass

import numpy as np

from abms import Population, Schema
from abms.cells import cell_of_agents, grid_coordinates
from abms.errors import require
from abms.graphs.rules import GridRule
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Numbers, by_id, input_id
from gdn.encoding.summaries.classes import as_numbers, classes_of
from gdn.encoding.summaries.patches import shift_id, shifted, shifts_within
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_CELL_INPUTS, USUAL_MOVES


@dataclass(frozen=True, kw_only=True)
class NearbyCells(Channel):
    """The fields of each cell within `reach` are separate inputs, which preserves directions."""

    kind = "ground"
    reach: int

    @classmethod
    def required(cls, evidence: Evidence) -> list["NearbyCells"]:
        """Agents read the cells as far as they move, or as far as their grid neighbours are."""
        schema, block = evidence.schema, evidence.data.training[0]
        reach = max((rule.reach for rule in evidence.data.graph.rules_of(GridRule)), default=1.0)
        before, after = block.states, block.next_states(schema)
        moves = np.abs([change_of(schema, axis, before[axis], after[axis]) for axis in schema.axes])
        moves = np.nan_to_num(moves.max(axis=0)[block.usable & after.here])
        if len(moves):
            reach = max(reach, np.quantile(moves, USUAL_MOVES))
        inputs_per_cell = sum(max(1, len(classes_of(field)) - 1) for field in schema.cells)
        affordable = int((MAX_CELL_INPUTS / inputs_per_cell) ** (1 / len(schema.axes)) - 1) // 2
        cells = max(1, min(math.ceil(round(reach / schema.cell_size, 6)), affordable))
        return [cls(reach=cells, reason=f"The cells up to {cells} away are inputs of each agent.")]

    @property
    def describes_the_agent(self) -> bool:
        return True

    def read(self, schema: Schema, population: Population) -> Numbers:
        check_cells(schema, population)
        cell = cell_of_agents(schema, population)

        numbers: Numbers = {}
        shifts = shifts_within(schema, self.reach)
        for field in schema.cells:
            for name, layer in by_id(as_numbers(field, population.cells[field.name])).items():
                patch = np.stack([at_agents(shifted(schema, layer, each), cell) for each in shifts])
                for shift, values in zip(shifts, patch, strict=True):
                    numbers[f"{shift_id(shift)}/{name}"] = values
                numbers[f"mean/{name}"] = np.nansum(patch, axis=0) / len(shifts)
                if not field.categorical:
                    numbers[f"max/{name}"] = np.fmax.reduce(patch)
        coordinates = grid_coordinates(schema, population.stack(schema.axes))
        for number, (axis, cells) in enumerate(zip(schema.axes, schema.cell_shape, strict=True)):
            along = coordinates[..., number]
            if not schema.on_grid or schema.cell_size != 1:
                numbers[input_id("within_cell", axis)] = along % 1
            if not (schema.space and schema.space.wrap):  # The distances to the grid's two edges.
                for side, room in (("room_below", along), ("room_above", cells - along)):
                    numbers[input_id(side, axis)] = np.minimum(room, self.reach + 1).round(6)
        return numbers


def at_agents(layer: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """The `layer` `(runs, *cell_shape)` at each agent's `cell` `(runs, agents)`; NaN at -1."""
    values = np.take_along_axis(layer.reshape(len(cell), -1), cell, axis=1)
    return np.where(cell >= 0, values, np.nan)


def sums_by_cell(schema: Schema, population: Population, amounts: Numbers) -> Numbers:
    """Each amount `(runs, agents)` summed over the agents on a cell, `(runs, *cell_shape)`."""
    cell, shape = cell_of_agents(schema, population), (population.runs, *schema.cell_shape)
    index = np.nonzero(cell >= 0)[0] * math.prod(schema.cell_shape) + cell[cell >= 0]
    return {
        name: np.bincount(index, np.nan_to_num(values[cell >= 0]), math.prod(shape)).reshape(shape)
        for name, values in amounts.items()
    }


def check_cells(schema: Schema, population: Population) -> None:
    for field in schema.cells:
        require(
            np.shape(population.cells.get(field.name, ())) == (population.runs, *schema.cell_shape),
            f"This model needs the cells' '{field.name}' on a grid of shape {schema.cell_shape}: "
            "give them with cells=, or as `cells` of the population.",
        )
