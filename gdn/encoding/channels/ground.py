"""Hearing the cell that an agent stands on, and those around it."""

from dataclasses import dataclass

import numpy as np

from abms.cells import cell_of_agents, grid_coordinates
from abms.errors import require
from abms.population import Population
from abms.schema import Schema
from gdn.encoding.inputs.source import Channel
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.patches import in_words, layers_of, shifted, shifts_within


@dataclass(frozen=True, kw_only=True)
class Ground(Channel):
    """Each cell within `reach` is an input of its own, so an agent knows which way things lie."""

    kind = "ground"
    reach: int

    def read(self, schema: Schema, population: Population) -> Numbers:
        check_cells(schema, population)
        cell = cell_of_agents(schema, population)

        def under_agents(layer: np.ndarray) -> np.ndarray:
            values = np.take_along_axis(layer.reshape(population.runs, -1), cell, axis=1)
            return np.where(cell >= 0, values, np.nan)

        numbers: Numbers = {}
        shifts = shifts_within(schema, self.reach)
        for field in schema.cells:
            for name, layer in layers_of(field, population.cells[field.name]).items():
                patch = np.stack([under_agents(shifted(schema, layer, each)) for each in shifts])
                numbers |= {f"{name} {in_words(each)}": patch[k] for k, each in enumerate(shifts)}
                numbers[f"mean {name} nearby"] = np.nansum(patch, axis=0) / len(shifts)
                if not field.categorical:
                    numbers[f"greatest {name} nearby"] = np.fmax.reduce(patch)
        coordinates = grid_coordinates(schema, population.stack(schema.axes))
        for number, (axis, cells) in enumerate(zip(schema.axes, schema.cell_shape, strict=True)):
            along = coordinates[..., number]
            if not schema.on_grid or schema.cell_size != 1:
                numbers[f"{axis} within the cell"] = along % 1
            if not (schema.space and schema.space.wrap):
                numbers[f"room below in {axis}"] = np.minimum(along, self.reach + 1).round(6)
                numbers[f"room above in {axis}"] = np.minimum(cells - along, self.reach + 1).round(
                    6
                )
        return numbers


def check_cells(schema: Schema, population: Population) -> None:
    for field in schema.cells:
        require(
            np.shape(population.cells.get(field.name, ())) == (population.runs, *schema.cell_shape),
            f"This model needs the cells' '{field.name}' on a grid of shape {schema.cell_shape}: "
            "give them with cells=, or as `cells` of the population.",
        )
