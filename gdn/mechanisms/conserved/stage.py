"""The stage that restores conserved totals, by letting a few agents draw again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Population
from gdn.data.whole_steps import WholeStep
from gdn.encoding.outcomes.records import Values
from gdn.mechanisms.agents.own_totals import with_totals_kept
from gdn.mechanisms.agents.presence import changes_presence
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import Phase, Stage
from gdn.mechanisms.conserved.detection import conserved_totals, totals_in_words
from gdn.mechanisms.conserved.ledger import Ledger
from gdn.mechanisms.conserved.totals import Total, restored
from gdn.predictor.predictor import codes_of

MAX_PASSES = 30
ALTERNATING_PASSES = 12
"""In this many first passes, redraws that undo a change must alternate with those that add one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ConservedStage(Stage):
    """Greedy repair: an agent takes a redraw if that reduces the errors of the `totals`.

    So the agents' network could have drawn every outcome, except that `restored` then removes
    whatever error is left.
    """

    kind = "conserved"
    phase = Phase.CONSERVATION
    has_network = False
    score_prefix = None
    totals: Sequence[Total]

    @classmethod
    def propose(cls, evidence: Evidence) -> list["ConservedStage"]:
        totals = conserved_totals(evidence)
        reason = totals_in_words(evidence.schema, totals)
        return [cls(agents=evidence.predictor, totals=totals, reason=reason)] if totals else []

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        after = self._redrawn(WholeStep.between(before, after), rng)
        after = restored(self.agents.schema, self.totals, WholeStep.between(before, after), rng)
        return self._with_rules_kept(WholeStep.between(before, after))

    def _with_rules_kept(self, step: WholeStep) -> Population:
        """Other fields may follow from those that were just corrected, which stay as they are."""
        conserved = {name for total in self.totals for name in total.fields}
        units, values = np.flatnonzero(step.stayed), dict(step.after.values)
        drawn = {f.name: values[f.name].ravel()[units] for f in self.agents.schema.dynamic}
        for name, kept in self.agents.constraints.imposed(step.before, units, drawn).items():
            if kept is not drawn[name] and name not in conserved:
                values[name] = values[name].copy()
                values[name][step.stayed] = kept
        return replace(step.after, values=values)

    def _redrawn(self, step: WholeStep, rng: np.random.Generator) -> Population:
        predictor, schema, before = self.agents, self.agents.schema, step.before
        ledger = Ledger(schema, self.totals, step, rng)
        # A parent's children depend on its outcome, and an exclusive cell cannot be given up.
        may_redraw = (step.stayed & (step.children == 0)).ravel()
        fixed = schema.axes if schema.space and schema.space.exclusive else ()
        names = [field.name for field in schema.dynamic if field.name not in fixed]
        values = {name: step.after[name].flatten() for name in names}
        situation, embedding, context = predictor.embedded(before, None)
        bases = predictor.codec.base(before, situation.anchor)
        for number in range(MAX_PASSES):
            chance = ledger.chance_of_a_redraw() * may_redraw
            if not chance.any():
                break
            units = rng.permutation(np.flatnonzero(rng.random(len(chance)) < chance))
            if not len(units):
                continue
            base = {name: each[units] for name, each in bases.items()}
            draws = predictor.sample(embedding, context[units], rng, base)
            outcomes = predictor.codec.decode(base, codes_of(draws))
            old = {name: before[name].ravel()[units] for name in schema.names}
            of_units = Population({name: each[:, None] for name, each in old.items()})
            new = with_totals_kept(schema, of_units, outcomes.after)
            is_broken = predictor.constraints.are_broken(before, units, new)
            new = predictor.constraints.imposed(before, units, new)
            is_allowed = np.ones(len(units), bool) if outcomes.stays is None else outcomes.stays
            is_allowed = is_allowed & ~is_broken & ~changes_presence(predictor.codec, old, new)
            if fixed:  # The new draw's fields must fit the position that the agent keeps.
                kept = {axis: step.after[axis].ravel()[units] for axis in fixed}
                is_allowed &= _kind_of_move(fixed, old, new) == _kind_of_move(fixed, old, kept)
            is_taken = ledger.take_if_nearer(
                units,
                old=old,
                now={name: each[units] for name, each in values.items()},
                new=new,
                is_allowed=is_allowed,
                must_alternate=number < ALTERNATING_PASSES,
            )
            for name, each in values.items():
                each[units[is_taken]] = new[name][is_taken]
        redrawn = {name: each.reshape(before.runs, -1) for name, each in values.items()}
        return replace(step.after, values={**step.after.values, **redrawn})


def _kind_of_move(axes: Sequence[str], old: Values, new: Values) -> np.ndarray:
    """For each agent: 0 if it stays in its cell, 1 if it goes to another, and -1 if it has none."""
    has_moved = np.any([new[axis] != old[axis] for axis in axes], axis=0)
    return np.where(np.isnan(new[axes[0]]), -1, has_moved)
