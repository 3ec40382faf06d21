"""The stage that restores conserved totals, by letting a few agents draw again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np

from abms.population import Population
from gdn.data.whole_steps import WholeStep
from gdn.surrogate.constraints.conserved import Total, settled
from gdn.surrogate.constraints.totals import with_totals_kept
from gdn.surrogate.predictor import codes_of
from gdn.surrogate.stages.stage import LaterStage

PASSES = 30
FEWEST_REDRAWS, REDRAWS_PER_STEP = 16, 8
"""In each pass and group: so many, and so many more for each typical change of error."""
CLOSE_ENOUGH = 0.25
"""A real total that is off by less than this share of a typical change is settled without draws."""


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
        for total in self.totals:
            exact = settled(self.agents.schema, total, WholeStep.between(before, after), rng)
            after = replace(after, values={**after.values, **exact})
        return after

    def _redrawn(self, step: WholeStep, rng: np.random.Generator) -> Population:
        predictor, schema, before = self.agents, self.agents.schema, step.before
        groups = [total.groups(step) for total in self.totals]
        group_of = np.stack([each.of_agent.ravel() for each in groups])
        # In units of each total's typical change, `(totals, groups)`.
        errors = np.zeros((len(groups), max(map(len, groups)) + 1))
        sizes = np.ones_like(errors)
        for number, (total, own) in enumerate(zip(self.totals, groups, strict=True)):
            errors[number, : len(own)] = own.sum(total.changes(step)) / total.step
            sizes[number, : len(own)] = np.maximum(own.sum(step.stayed), 1)
        slack = np.array(
            [1e-6 if total.is_whole(schema) else CLOSE_ENOUGH for total in self.totals]
        )

        # A parent's outcome goes with its children, and an exclusive cell is taken for good.
        may_redraw = step.stayed & (step.children == 0)
        fixed = schema.axes if schema.space and schema.space.exclusive else ()
        values = {
            f.name: step.after[f.name].flatten() for f in schema.dynamic if f.name not in fixed
        }
        situation, embedding, _ = predictor.embedded(before, None)
        bases = predictor.codec.base(before, situation.anchor)
        for _ in range(PASSES):
            wanted = (FEWEST_REDRAWS + REDRAWS_PER_STEP * abs(errors)) * (
                abs(errors) > slack[:, None]
            )
            chance = np.take_along_axis(wanted / sizes, group_of, axis=1).max(axis=0)
            if not (chance * may_redraw.ravel()).any():
                break
            units = rng.permutation(
                np.flatnonzero(may_redraw.ravel() & (rng.random(len(chance)) < chance))
            )
            if not len(units):
                continue
            base = {name: each[units] for name, each in bases.items()}
            draws = predictor.sample(embedding, situation.index[units], rng, base, hasty=True)
            outcomes = predictor.codec.decode(base, codes_of(draws))
            old = Population({name: before[name].ravel()[units, None] for name in schema.names})
            new = with_totals_kept(schema, old, outcomes.after)
            now = {name: each[units] for name, each in values.items()}
            shifts = np.stack([(t.amounts(new) - t.amounts(now)) / t.step for t in self.totals])
            if outcomes.stays is not None:
                shifts *= outcomes.stays
            is_taken = _take_if_nearer(errors, group_of[:, units], shifts)
            for name, each in values.items():
                each[units[is_taken]] = new[name][is_taken]
        redrawn = {name: each.reshape(before.runs, -1) for name, each in values.items()}
        return replace(step.after, values={**step.after.values, **redrawn})


@numba.njit(cache=True)
def _take_if_nearer(errors: np.ndarray, group: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Which draws lessen the `errors`, which it updates. The others are `(totals, draws)`."""
    totals, draws = shifts.shape
    is_taken = np.zeros(draws, np.bool_)
    for draw in range(draws):
        gain = 0.0
        for total in range(totals):
            error = errors[total, group[total, draw]]
            gain += abs(error) - abs(error + shifts[total, draw])
        if gain > 1e-9:
            is_taken[draw] = True
            for total in range(totals):
                errors[total, group[total, draw]] += shifts[total, draw]
    return is_taken
