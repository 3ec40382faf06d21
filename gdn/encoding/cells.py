"""The units of the stage that draws the cells' next fields."""

from dataclasses import replace

import numpy as np

from abms.cells import cell_of_agents
from abms.population import Population
from abms.schema import Schema
from gdn.data.timeline import Timeline
from gdn.data.whole_steps import WholeStep
from gdn.encoding.changes import change_of
from gdn.encoding.inputs.features import Features
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.patches import in_words, layers_of, shifted, shifts_within, sum_around
from gdn.encoding.units import (
    Columns,
    UnitExamples,
    as_population,
    numbers,
    of_the_run,
    telling_fields,
)
from gdn.tables.fields.values import FieldValues

WIDER_REACH = 2


def cells_of(features: Features, step: WholeStep) -> tuple[Columns, Population]:
    """The cells as `(runs, cells)`, each with its neighbours and what agents have done on it."""
    schema, before = features.schema, step.before
    adjacent = [shift for shift in shifts_within(schema, 1) if any(shift)]
    sides = [shift for shift in adjacent if np.count_nonzero(shift) == 1]
    heard = _visits(features, step)
    for name in ("agents before", "agents after"):
        heard[f"{name} around"] = sum_around(schema, heard[name], adjacent)
    for field in schema.cells:
        for name, layer in layers_of(field, before.cells[field.name]).items():
            heard |= {f"{name} {in_words(each)}": shifted(schema, layer, each) for each in sides}
            heard[f"{name} beside"] = sum_around(schema, layer, sides)
            heard[f"{name} around"] = sum_around(schema, layer, adjacent)
            heard[f"{name} nearby"] = sum_around(schema, layer, shifts_within(schema, WIDER_REACH))
    heard["cells around"] = sum_around(schema, np.ones_like(heard["agents before"]), adjacent)

    columns = [FieldValues(field, before.cells[field.name]) for field in schema.cells]
    columns += numbers({f"{name} [heard]": values for name, values in heard.items()})
    columns = [replace(each, values=each.values.reshape(before.runs, -1)) for each in columns]
    columns += [
        replace(each, values=np.broadcast_to(each.values[:, None], columns[0].values.shape))
        for each in of_the_run(features, before)
    ]
    return columns, replace(as_population(columns, before.parameters), time=before.time)


def cell_examples(features: Features, step: WholeStep, timeline: Timeline) -> UnitExamples:
    """Their rows are those of `timeline.of_cells`."""
    schema = features.schema
    columns, units = cells_of(features, step)
    outcomes = {field.name: step.after.cells[field.name] for field in schema.changing_cells}
    rows = rows_of_cells(schema, timeline.state[step.row])
    return UnitExamples.of(columns, units, outcomes, row=rows, known=~holes_in(schema, units))


def holes_in(schema: Schema, cells: Population) -> np.ndarray:
    """The cells with no value at all, which are no part of the landscape."""
    return np.asarray(np.all([field.absent(cells[field.name]) for field in schema.cells], axis=0))


def rows_of_cells(schema: Schema, states: np.ndarray) -> np.ndarray:
    """The rows `(states, cells)` of these states' cells in `Timeline.of_cells`."""
    count = int(np.prod(schema.cell_shape))
    return states[:, None].astype(np.int64) * count + np.arange(count)


def _visits(features: Features, step: WholeStep) -> Numbers:
    """Sums over the agents on each cell, before the step and after it; `(runs, *cell_shape)`."""
    schema = features.schema
    shape = (step.before.runs, *schema.cell_shape)
    cells_per_run = int(np.prod(schema.cell_shape))
    changes = {
        f"change in {field.name}": np.where(
            step.stayed,
            change_of(schema, field.name, step.before[field.name], step.after[field.name]),
            0,
        )
        for field in telling_fields(schema)
        if not (field.static or field.categorical)
    }
    visits: Numbers = {}
    for when, state, turnover in (
        ("before", step.before, step.left),
        ("after", step.after, step.entered),
    ):
        cell = cell_of_agents(schema, state)
        is_placed = cell >= 0
        index = np.nonzero(is_placed)[0] * cells_per_run + cell[is_placed]
        amounts = {"agents": is_placed, "turnover": turnover, **changes}
        for field in telling_fields(schema):
            layers = layers_of(replace(field, optional=True), state[field.name])
            amounts |= {f"agents' {name}": values for name, values in layers.items()}
        for name, values in amounts.items():
            sums = np.bincount(index, np.nan_to_num(values[is_placed]), np.prod(shape))
            visits[f"{name} {when}"] = sums.reshape(shape)
        visits[f"any agent {when}"] = visits[f"agents {when}"] > 0
    return visits
