"""The stage that draws the cells' next fields."""

import math
from dataclasses import dataclass, replace

import numpy as np

from abms.cells import cell_of_agents
from abms.population import Population, concatenate
from abms.schema import Schema
from gdn.data.timeline import Timeline
from gdn.data.whole_steps import WholeStep
from gdn.encoding.changes import change_of
from gdn.encoding.contexts.situation import run_chunks
from gdn.encoding.ids import Numbers, by_id, input_id, under
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.classes import as_numbers
from gdn.encoding.summaries.patches import shift_id, shifted, shifts_within, sum_around
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import Stage
from gdn.mechanisms.base.units import Column, Units, descriptive_fields, numbers, run_columns
from gdn.mechanisms.cells.channel import check_cells

WIDER_REACH = 2
"""Beside its adjacent cells, a cell reads the sum over those up to this far away."""
EDGES_PER_CELL = 8
"""A cell with its inputs takes about as much memory as so many edges of a graph."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CellStage(Stage):
    """Its units are the cells. Those that have no value at all are no part of the landscape."""

    kind = "cells"
    has_memory = True
    score_prefix = "cell "

    @classmethod
    def propose(cls, evidence: Evidence) -> list["CellStage"]:
        names = ", ".join(field.name for field in evidence.schema.changing_cells)
        reason = f"The cells' {names} changes, given their neighbours and the agents on them."
        return [cls(agents=evidence.predictor, reason=reason)]

    def units(self, step: WholeStep) -> Units:
        """The inputs are the cells around, and the agents on the cell before and after the step."""
        schema, cells = self.agents.schema, step.before.cells
        check_cells(schema, step.before)
        adjacent = [shift for shift in shifts_within(schema, 1) if any(shift)]
        sides = [shift for shift in adjacent if np.count_nonzero(shift) == 1]
        rings = {"sides": sides, "around": adjacent, "nearby": shifts_within(schema, WIDER_REACH)}
        inputs = _sums_over_agents(schema, step)
        for name in ("before/count", "after/count"):
            inputs[f"{name}/around"] = sum_around(schema, inputs[name], adjacent)
        for field in schema.cells:
            for name, layer in by_id(as_numbers(field, cells[field.name])).items():
                inputs |= {f"{shift_id(s)}/{name}": shifted(schema, layer, s) for s in sides}
                inputs |= {f"{key}/{name}": sum_around(schema, layer, rings[key]) for key in rings}
        inputs["cells/around"] = sum_around(schema, np.ones_like(inputs["before/count"]), adjacent)

        columns = [Column(field, cells[field.name]) for field in schema.cells] + numbers(inputs)
        return Units.of(
            step,
            [each._replace(values=each.values.reshape(step.before.runs, -1)) for each in columns],
            shared=run_columns(self.agents, step.before),
            known=~np.all([field.absent(cells[field.name]) for field in schema.cells], axis=0),
        )

    def outcomes(self, step: WholeStep) -> Values:
        return {f.name: step.after.cells[f.name] for f in self.agents.schema.changing_cells}

    def write(self, step: WholeStep, drawn: Values) -> Population:
        cells = {name: each.reshape(step.after.cells[name].shape) for name, each in drawn.items()}
        return replace(step.after, cells={**step.after.cells, **cells})

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        """A few runs at a time, since a few agents may live on a large grid."""
        cells = {name: each.reshape(before.runs, -1) for name, each in before.cells.items()}
        chunks = run_chunks(Population(cells), degree=EDGES_PER_CELL)
        return concatenate([Stage.draw(self, before.take(c), after.take(c), rng) for c in chunks])

    @staticmethod
    def count(step: WholeStep) -> int:
        return next(iter(step.before.cells.values())).size

    def work(self, agents: int) -> int:
        return math.prod(self.agents.schema.cell_shape)

    def timeline_of(self, timeline: Timeline) -> Timeline:
        return timeline.of_cells

    def rows_of(self, timeline: Timeline, row: np.ndarray) -> np.ndarray:
        cells = math.prod(self.agents.schema.cell_shape)
        return timeline.state[row][:, None].astype(np.int64) * cells + np.arange(cells)


def _sums_over_agents(schema: Schema, step: WholeStep) -> Numbers:
    """Sums over the agents on each cell, before the step and after it; `(runs, *cell_shape)`."""
    shape, fields = (step.before.runs, *schema.cell_shape), descriptive_fields(schema)
    changes = {
        input_id("change", field.name): np.where(
            step.stayed,
            change_of(schema, field.name, step.before[field.name], step.after[field.name]),
            0,
        )
        for field in fields
        if not (field.static or field.categorical)
    }
    sums: Numbers = {}
    for when, state, turnover in (
        ("before", step.before, step.left),
        ("after", step.after, step.entered),
    ):
        cell = cell_of_agents(schema, state)
        has_cell = cell >= 0
        index = np.nonzero(has_cell)[0] * math.prod(schema.cell_shape) + cell[has_cell]
        amounts = {"count": has_cell, "turnover": turnover, **changes}
        for field in fields:  # As if it were optional, so that both of two classes are counted.
            of_field = as_numbers(replace(field, optional=True), state[field.name])
            amounts |= under("sum", by_id(of_field))
        for name, values in amounts.items():
            of_cells = np.bincount(index, np.nan_to_num(values[has_cell]), math.prod(shape))
            sums[f"{when}/{name}"] = of_cells.reshape(shape)
        sums[f"{when}/any"] = sums[f"{when}/count"] > 0
    return sums
