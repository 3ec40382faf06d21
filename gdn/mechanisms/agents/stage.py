"""The stage that draws every agent's next fields, and whether it leaves."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Population
from gdn.config.recipes import recipe_of
from gdn.data.carried import carrying
from gdn.encoding.outcomes.records import Codes, Outcomes
from gdn.mechanisms.agents.exclusive import POOLS, place_movers
from gdn.mechanisms.agents.first_draws import FirstDraws, first_draws
from gdn.mechanisms.agents.own_totals import with_totals_kept
from gdn.mechanisms.agents.presence import with_presence_kept
from gdn.mechanisms.base.channel import replayed
from gdn.mechanisms.base.stage import History, Phase, Stage
from gdn.mechanisms.rounds import Rounds
from gdn.predictor.predictor import Predictor

DENOISING_WORK = 7
"""The extra cost of a draw from a denoising head, in draws from the direct head."""


@dataclass(frozen=True)
class Constrained:
    """The agents' `outcomes` `(runs * agents,)` under the constraints, and their final `codes`.

    `stuck` marks the agents who found no free cell; it is None where cells can be shared.
    """

    outcomes: Outcomes
    codes: Codes
    stuck: np.ndarray | None


@dataclass(frozen=True, eq=False, kw_only=True)
class AgentStage(Stage):
    """Its units are the agents, drawn independently given their contexts, at once or in rounds.

    Its predictor is `agents`. That is trained first, since all other stages build on it.
    """

    kind = "agents"
    phase = Phase.AGENTS
    has_network = False
    is_joint = False
    score_prefix = None

    @property
    def predictor(self) -> Predictor:
        return self.agents

    @property
    def predictors(self) -> list[Predictor]:
        return [self.agents]

    def recalled(self, state: Population, history: History) -> Population:
        arrays = replayed(self.agents, history.timeline)
        return carrying(state, {name: array[history.rows] for name, array in arrays.items()})

    def work(self, agents: int) -> int:
        rounds = sum(each.rounds for each in self.agents.features.channels_of(Rounds))
        passes = rounds * self.agents.model.layers or 1
        return agents * (passes + DENOISING_WORK * self.agents.denoises)

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        first = first_draws(self.agents, before, self.agents.embedded, rng)
        return self.written(self.constrain(before, first, rng), before=before, after=after)

    def constrain(
        self, before: Population, first: FirstDraws, rng: np.random.Generator
    ) -> Constrained:
        """Keep each agent's set of fields, one agent in each exclusive cell, the rules, the totals.

        Every redraw keeps the set of fields. One who has found a cell is not drawn again.
        """
        codec, context, stuck = self.agents.codec, first.situation.index, None
        base = codec.base(before, first.situation.anchor)

        def draw(units: np.ndarray) -> Codes:
            return self.agents.draw_codes(first.embedding, context[units], rng)

        def valid(units: np.ndarray, codes: Codes) -> Codes:
            return with_presence_kept(codec, before, units=units, codes=codes, base=base, draw=draw)

        codes = valid(np.arange(len(context)), first.codes)
        if self._moves_on_exclusive_grid:
            member = np.zeros(len(first.embedding), int)  # One agent for each context.
            member[context[before.here.ravel()]] = np.flatnonzero(before.here)
            codes, stuck = place_movers(
                codec,
                before,
                base=base,
                context=context,
                codes=codes,
                redraw=lambda contexts: valid(member[contexts], draw(member[contexts])),
                rng=rng,
                pools=POOLS[-1:] if self.agents.legacy_sampling else POOLS,
            )
        redraw = None if stuck is not None else lambda units: valid(units, draw(units))
        codes, outcomes = self.agents.decoded_within_constraints(
            before, slice(None), base, codes, redraw
        )
        if codec.schema.totals:
            after = with_totals_kept(codec.schema, before, outcomes.after)
            after = self.agents.constraints.imposed(before, slice(None), after)
            outcomes = outcomes._replace(after=after)
        return Constrained(outcomes=outcomes, codes=codes, stuck=stuck)

    @property
    def _moves_on_exclusive_grid(self) -> bool:
        schema = self.agents.schema
        if schema.space is None or schema[schema.axes[0]].static:
            return False
        return schema.space.exclusive and recipe_of(self.agents.model).keeps_cells_exclusive

    def written(
        self, constrained: Constrained, *, before: Population, after: Population
    ) -> Population:
        """`after` with the agents' outcomes in it. Agents who have left keep their last values."""
        present, stays = before.present, constrained.outcomes.stays
        if stays is not None:
            stays = stays if constrained.stuck is None else stays | constrained.stuck
            present = before.here & stays.reshape(before.runs, -1)
        values = dict(after.values)
        for name, drawn in constrained.outcomes.after.items():
            if present is not None:
                drawn = np.where(present.ravel(), drawn, before[name].ravel())
            if constrained.stuck is not None:
                keeps = self._keeps_field(name, before, constrained.stuck)
                drawn = np.where(keeps, before[name].ravel(), drawn)
            values[name] = drawn.reshape(before.runs, -1)
        return replace(after, values=values, present=present)

    def _keeps_field(self, name: str, before: Population, stuck: np.ndarray) -> np.ndarray:
        """Which agents keep this field: a stuck one keeps its cell, or without one, all fields."""
        axes = self.agents.schema.axes
        return stuck if name in axes else stuck & np.isnan(before[axes[0]]).ravel()
