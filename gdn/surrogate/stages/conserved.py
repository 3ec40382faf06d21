"""The stage that restores conserved totals, by letting a few agents draw again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.population import Population
from gdn.data.whole_steps import WholeStep
from gdn.predictor.predictor import codes_of
from gdn.surrogate.constraints.conserved import Total, settled
from gdn.surrogate.constraints.ledger import Ledger
from gdn.surrogate.constraints.totals import with_totals_kept
from gdn.surrogate.stages.stage import LaterStage

PASSES, CHOOSY_PASSES = 30, 12


@dataclass(frozen=True, eq=False, kw_only=True)
class ConservedStage(LaterStage):
    """An agent takes its new draw if that brings its `totals` nearer to what they were.

    So every outcome is one that the agents' network could have drawn, but for a last remainder.
    """

    kind = "conserved"
    totals: Sequence[Total]

    @classmethod
    def read_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        return {**options, "totals": [Total(**total) for total in options["totals"]]}

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        after = self._redrawn(WholeStep.between(before, after), rng)
        for number, total in enumerate(self.totals):
            step = WholeStep.between(before, after)
            exact = settled(self.agents.schema, total, step, rng, earlier=self.totals[:number])
            after = replace(after, values={**after.values, **exact})
        return after

    def _redrawn(self, step: WholeStep, rng: np.random.Generator) -> Population:
        predictor, schema, before = self.agents, self.agents.schema, step.before
        ledger = Ledger(schema, self.totals, step, rng)
        # A parent's outcome goes with its children, and an exclusive cell is taken for good.
        may_redraw = (step.stayed & (step.children == 0)).ravel()
        fixed = schema.axes if schema.space and schema.space.exclusive else ()
        values = {
            f.name: step.after[f.name].flatten() for f in schema.dynamic if f.name not in fixed
        }
        situation, embedding, _ = predictor.embedded(before, None)
        bases = predictor.codec.base(before, situation.anchor)
        for number in range(PASSES):
            chance = ledger.chance_of_a_redraw() * may_redraw
            if not chance.any():
                break
            units = rng.permutation(np.flatnonzero(rng.random(len(chance)) < chance))
            if not len(units):
                continue
            base = {name: each[units] for name, each in bases.items()}
            draws = predictor.sample(embedding, situation.index[units], rng, base, hasty=True)
            outcomes = predictor.codec.decode(base, codes_of(draws))
            old = {name: before[name].ravel()[units] for name in schema.names}
            of_units = Population({name: each[:, None] for name, each in old.items()})
            new = with_totals_kept(schema, of_units, outcomes.after)
            is_taken = ledger.take_if_nearer(
                units,
                old=old,
                now={name: each[units] for name, each in values.items()},
                new=new,
                is_allowed=np.ones(len(units), bool) if outcomes.stays is None else outcomes.stays,
                is_choosy=number < CHOOSY_PASSES,
            )
            for name, each in values.items():
                each[units[is_taken]] = new[name][is_taken]
        redrawn = {name: each.reshape(before.runs, -1) for name, each in values.items()}
        return replace(step.after, values={**step.after.values, **redrawn})
