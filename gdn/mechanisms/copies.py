"""The stage that keeps an integer that is only ever copied among the values of its run.

It serves labels with too many values for a class each, such as the id of an agent's leader.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Population
from gdn.data.value_sets import MIN_OCCURRENCES, nearest_of
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import Phase, Stage


@dataclass(frozen=True, eq=False, kw_only=True)
class CopyStage(Stage):
    """Moves each newly drawn value of the fields `names` to the nearest that the run holds."""

    kind = "copies"
    phase = Phase.AFTER_AGENTS
    has_network = False
    reads_whole_steps = False
    is_joint = False
    score_prefix = None
    names: Sequence[str]

    @classmethod
    def propose(cls, evidence: Evidence) -> list["CopyStage"]:
        schema, scales = evidence.schema, evidence.predictor.features.numbers
        integers = [
            field.name
            for field in schema.dynamic
            if field.kind == "integer"
            and field.name not in schema.axes
            and not scales[field.name].allowed
        ]
        blocks = evidence.data.blocks if integers else []
        steps = [WholeStep.of(block, schema) for block in blocks]
        names = [name for name in integers if _is_only_copied(name, steps)]
        reason = f"An agent's next {', '.join(names)} is one that its run holds already."
        return [cls(agents=evidence.predictor, names=names, reason=reason)] if names else []

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step, values = WholeStep.between(before, after), dict(after.values)
        for name in self.names:
            values[name] = after[name].copy()
            for run, changed in enumerate(_has_changed(step, name)):
                if len(held := _held(step, name, run)):
                    values[name][run, changed] = nearest_of(held, after[name][run, changed])
        return replace(after, values=values)


def _is_only_copied(name: str, steps: Sequence[WholeStep]) -> bool:
    """Whether each new value was held in its run before, though the next integer often was not."""
    near_gaps = 0
    for step in steps:
        for run, changed in enumerate(_has_changed(step, name) & step.known):
            new, held = step.after[name][run, changed], _held(step, name, run)
            if not np.isin(new, held).all():
                return False
            near_gaps += int((~np.isin(new + 1, held) & (new < held.max(initial=-np.inf))).sum())
    return near_gaps >= MIN_OCCURRENCES


def _has_changed(step: WholeStep, name: str) -> np.ndarray:
    return step.stayed & (step.after[name] != step.before[name]) & ~np.isnan(step.after[name])


def _held(step: WholeStep, name: str, run: int) -> np.ndarray:
    """The distinct values in a run before the step, sorted."""
    values = step.before[name][run, step.before.here[run]]
    return np.unique(values[~np.isnan(values)])
