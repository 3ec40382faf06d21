"""The stage that draws every agent's next fields, and whether it leaves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from torch import Tensor

from abms.population import Population
from gdn.config.recipes import recipe_of
from gdn.encoding.contexts.situation import Situation
from gdn.encoding.outcomes.records import Codes, Outcomes
from gdn.surrogate.constraints.exclusive import POOLS, place_movers
from gdn.surrogate.constraints.presence import with_presence_kept
from gdn.surrogate.constraints.totals import with_totals_kept
from gdn.surrogate.stages.rounds import first_draws
from gdn.surrogate.stages.stage import LearnedStage


@dataclass(frozen=True)
class Settled:
    """The agents' `outcomes` `(runs * agents,)` under the constraints, and their final `codes`.

    `stuck` marks the agents who found no free cell; it is None where cells can be shared.
    """

    outcomes: Outcomes
    codes: Codes
    stuck: np.ndarray | None


@dataclass(frozen=True, eq=False)
class AgentStage(LearnedStage):
    """Its units are the agents, drawn independently given what they hear, at once or in rounds."""

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        drawn = first_draws(self.predictor, before, self.predictor.embedded, rng)
        settled = self.constrain(before, drawn.situation, drawn.embedding, drawn.codes, rng)
        return self.write(settled, before=before, after=after)

    def constrain(
        self,
        before: Population,
        situation: Situation,
        embedding: Tensor,
        codes: Codes,
        rng: np.random.Generator,
    ) -> Settled:
        """Decode first draws, with one agent in each exclusive cell and the totals as they were."""
        codec = self.predictor.codec
        base = codec.base(before, situation.anchor)
        stuck, redraw = None, partial(self.predictor.draw_codes, embedding, rng=rng)
        if codec.steady:
            codes = with_presence_kept(
                codec, before, base=base, context=situation.index, codes=codes, redraw=redraw
            )
        if self._moves_on_exclusive_grid:
            codes, stuck = place_movers(
                codec,
                before,
                base=base,
                context=situation.index,
                codes=codes,
                redraw=redraw,
                rng=rng,
                pools=POOLS[-1:] if self.predictor.keeps_seeded_runs else POOLS,
            )
        outcomes = codec.decode(base, codes)
        outcomes = outcomes._replace(after=with_totals_kept(codec.schema, before, outcomes.after))
        return Settled(outcomes=outcomes, codes=codes, stuck=stuck)

    @property
    def _moves_on_exclusive_grid(self) -> bool:
        schema = self.predictor.schema
        if schema.space is None or schema[schema.axes[0]].static:
            return False
        return schema.space.exclusive and recipe_of(self.predictor.model).keeps_cells_exclusive

    def write(self, settled: Settled, *, before: Population, after: Population) -> Population:
        """`after` with the agents' outcomes in it. Agents who have left keep their last values."""
        present, stays = before.present, settled.outcomes.stays
        if stays is not None:
            stays = stays if settled.stuck is None else stays | settled.stuck
            present = before.here & stays.reshape(before.runs, -1)
        values = dict(after.values)
        for name, drawn in settled.outcomes.after.items():
            if present is not None:
                drawn = np.where(present.ravel(), drawn, before[name].ravel())
            if settled.stuck is not None:
                drawn = np.where(
                    self._held_back(name, before, settled.stuck), before[name].ravel(), drawn
                )
            values[name] = drawn.reshape(before.runs, -1)
        return replace(after, values=values, present=present)

    def _held_back(self, name: str, before: Population, stuck: np.ndarray) -> np.ndarray:
        """Who keeps this field. A stuck agent keeps its cell, or all fields if it had no cell."""
        axes = self.predictor.schema.axes
        return stuck if name in axes else stuck & np.isnan(before[axes[0]]).ravel()
