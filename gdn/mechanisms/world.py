"""The world: fields with one value for a whole run, such as a price."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Field, Population
from gdn.data.timeline import Timeline
from gdn.data.whole_steps import WholeStep
from gdn.encoding.changes import change_of
from gdn.encoding.ids import by_id, input_id, under
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups, totals_of
from gdn.encoding.tails import has_heavy_tails
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import EXACT_SHARE, MIN_EXAMPLES
from gdn.mechanisms.base.stage import Stage
from gdn.mechanisms.base.units import Units, group_units
from gdn.support.progress import say


@dataclass(frozen=True, eq=False, kw_only=True)
class WorldStage(Stage):
    """Its units are the runs. It comes last, so it knows what the agents have just done."""

    kind = "world"
    has_memory = True
    is_joint = False
    score_prefix = None

    @classmethod
    def propose(cls, evidence: Evidence) -> list["WorldStage"]:
        world, steps = evidence.schema.world, cls.steps(evidence.data, evidence.config.seed).all
        if sum(map(cls.count, steps)) < MIN_EXAMPLES:
            names = ", ".join(field.name for field in world)
            say(f"Note: there are too few steps to learn {names}, so forecasts hold it fixed.")
            return []
        levels = [field.name for field in world if _varies_less_than_its_changes(field, steps)]
        return [cls(agents=evidence.predictor, as_levels=levels)]

    def units(self, step: WholeStep) -> Units:
        """The inputs are the run's totals, and how the agents have just changed them."""
        schema, before, after = self.agents.schema, step.before, step.after
        runs = Groups.of(before, WHOLE_RUN)
        stayers = replace(runs, of_agent=np.where(after.here, runs.of_agent, -1))
        old, new = by_id(totals_of(schema, before, runs)), by_id(totals_of(schema, after, stayers))
        changes = {name: new[name] - old[name] for name in old}
        for field in schema.dynamic:
            was, now = before[field.name], after[field.name]
            size = now != was if field.categorical else abs(change_of(schema, field.name, was, now))
            changes[input_id("size", field.name)] = runs.mean(size)
        drawn = [field.name for field in schema.world]
        return group_units(schema, step, runs, drawn=drawn, extra=under("change", changes))

    def outcomes(self, step: WholeStep) -> Values:
        """All world fields, even given ones and calendars, since the stage's memory reads them."""
        names = [field.name for field in self.agents.schema.fields if field.world]
        return {name: step.after[name][:, :1] for name in names}

    def write(self, step: WholeStep, drawn: Values) -> Population:
        of_agents = {name: np.repeat(each, step.after.agents, 1) for name, each in drawn.items()}
        return replace(step.after, values={**step.after.values, **of_agents})

    @staticmethod
    def count(step: WholeStep) -> int:
        return step.before.runs

    def timeline_of(self, timeline: Timeline) -> Timeline:
        return timeline.of_states

    def rows_of(self, timeline: Timeline, row: np.ndarray) -> np.ndarray:
        return timeline.state[row][:, None]


def _varies_less_than_its_changes(field: Field, steps: Sequence[WholeStep]) -> bool:
    """Whether a number is nearer to independent draws, like the weather, than to a random walk.

    From a few steps, a network that draws changes would make a random walk of it. But a value that
    often stays exactly as it is, or at a bound, needs the point masses that only changes have.
    """
    if field.categorical:
        return False
    old = np.concatenate([step.before[field.name][:, 0] for step in steps])
    new = np.concatenate([step.after[field.name][:, 0] for step in steps])
    is_known = ~np.isnan(old + new)
    old, new = old[is_known], new[is_known]
    bounds = [bound for bound in (field.low, field.high) if bound is not None]
    return (
        len(new) > 1
        and ((new == old) | np.isin(new, bounds)).mean() < EXACT_SHARE
        and not has_heavy_tails(new)
        and new.var() < (new - old).var()
    )
