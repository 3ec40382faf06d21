"""The stage that draws the cells' next fields."""

from dataclasses import dataclass, replace

import numpy as np

from abms.population import Population
from gdn.data.carried import carried_by, carrying
from gdn.data.whole_steps import WholeStep
from gdn.encoding.cells import cells_of, holes_in
from gdn.encoding.channels.memory import Memory
from gdn.encoding.contexts.situation import run_chunks
from gdn.surrogate.stages.stage import LaterStage, LearnedStage

INPUTS_PER_EDGE = 8
"""A cell with its inputs takes about as much room as so many edges."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CellStage(LaterStage, LearnedStage):
    """Its units are the cells.

    If they have a memory, a population carries it as `(runs, 1, cells)`. So it is not mistaken for
    the agents', where there are as many of those.
    """

    kind = "cells"

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step = WholeStep.between(before, after)
        flat = {name: cells.reshape(before.runs, -1) for name, cells in before.cells.items()}
        chunks = run_chunks(Population(flat), degree=INPUTS_PER_EDGE)
        pieces = [self._drawn(step.take(chunk), rng) for chunk in chunks]
        cells = {
            field.name: np.concatenate([piece[field.name] for piece in pieces]).reshape(
                before.cells[field.name].shape
            )
            for field in self.agents.schema.changing_cells
        }
        held = {
            name: np.concatenate([piece.hidden[name] for piece in pieces])[:, None]
            for name in pieces[0].hidden
        }
        return carrying(replace(after, cells={**after.cells, **cells}), held)

    def _drawn(self, step: WholeStep, rng: np.random.Generator) -> Population:
        """The cells after the step, as the agents of a population."""
        _, cells = cells_of(self.agents.features, step)
        memories = self.predictor.features.channels_of(Memory)
        for memory in memories:
            held = carried_by(step.before, memory.prefix)
            cells = carrying(cells, {name: array[:, 0] for name, array in held.items()})
        drawn = self.predictor.draws(cells, np.arange(cells.here.size), 1, rng).after
        is_hole = holes_in(self.agents.schema, cells)
        following = cells.advanced(
            {
                name: np.where(is_hole, cells[name], values.reshape(is_hole.shape))
                for name, values in drawn.items()
            }
        )
        for memory in memories:
            following = memory.after_step(self.predictor.schema, cells, following)
        return following
