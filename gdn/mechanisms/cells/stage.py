"""The stage that draws the cells' next fields."""

import math
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from abms.population import concatenate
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
from gdn.mechanisms.cells.channel import check_cells, sums_by_cell

WIDER_REACH = 2
"""Beside its adjacent cells, a cell reads the sum over those up to this far away."""
EDGES_PER_CELL = 8
"""A cell with its inputs takes about as much memory as this many edges of a graph."""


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
                for side in sides:
                    inputs[f"{shift_id(side)}/{name}"] = shifted(schema, layer, side)
                for ring, shifts in rings.items():
                    inputs[f"{ring}/{name}"] = sum_around(schema, layer, shifts)
        inputs["cells/around"] = sum_around(schema, np.ones_like(inputs["before/count"]), adjacent)

        columns = [Column(field, cells[field.name]) for field in schema.cells] + numbers(inputs)
        return Units.of(
            step,
            [each._replace(values=each.values.reshape(step.before.runs, -1)) for each in columns],
            shared=run_columns(self.agents, step.before),
            known=~np.all([field.absent(cells[field.name]) for field in schema.cells], axis=0),
        )

    def outcomes(self, step: WholeStep) -> Values:
        changing = self.agents.schema.changing_cells
        return {field.name: step.after.cells[field.name] for field in changing}

    def write(self, step: WholeStep, drawn: Values) -> Population:
        cells = {name: each.reshape(step.after.cells[name].shape) for name, each in drawn.items()}
        return replace(step.after, cells={**step.after.cells, **cells})

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        """A few runs at a time, since a few agents may live on a large grid."""
        cells = {name: each.reshape(before.runs, -1) for name, each in before.cells.items()}
        chunks = run_chunks(Population(cells), degree=EDGES_PER_CELL)
        pieces = [Stage.draw(self, before.take(runs), after.take(runs), rng) for runs in chunks]
        return concatenate(pieces)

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
    fields, changes = descriptive_fields(schema), {}
    for name in (field.name for field in fields if not (field.static or field.categorical)):
        change = change_of(schema, name, step.before[name], step.after[name])
        changes[input_id("change", name)] = np.where(step.stayed, change, 0)
    sums: Numbers = {}
    for when, state, turnover in (
        ("before", step.before, step.left),
        ("after", step.after, step.entered),
    ):
        amounts = {"count": state.here, "turnover": turnover, **changes}
        for field in fields:  # As if it were optional, so that both of two classes are counted.
            of_field = as_numbers(replace(field, optional=True), state[field.name])
            amounts |= under("sum", by_id(of_field))
        sums |= under(when, sums_by_cell(schema, state, amounts))
        sums[f"{when}/any"] = sums[f"{when}/count"] > 0
    return sums
