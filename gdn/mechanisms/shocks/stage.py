"""The stage that draws hidden shocks, which then are inputs of all agents of a run or group."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Population
from abms.simulator import stream
from gdn.data.carried import carrying
from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import input_id
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.groups import Groups
from gdn.mechanisms.base.channel import DROPOUT_SHARE
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import History, Phase, Stage, Steps
from gdn.mechanisms.base.units import Units, group_units
from gdn.mechanisms.shocks.channel import Shocks
from gdn.support.streams import TRIAL_SEED, Stream

MIN_SHOCKS_FOR_TOTALS = 300
"""From fewer shocks than this, it cannot be learned how they depend on the state."""
MIN_NEW_STATES = 60
"""With this many new states, a refit learns the shocks' distribution from them alone."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ShockStage(Stage):
    """Its units are the runs, or their groups. Each shock is drawn as a change from 0.

    number: which of the agents' channels of shocks it draws, from 0. Earlier ones are inputs.
    reads_state: whether the world fields and the groups' totals are inputs too.
    """

    kind = "shocks"
    phase = Phase.SHOCKS
    needs_direct_head = True
    reads_whole_steps = False
    score_prefix = None
    number: int
    reads_state: bool = True

    @classmethod
    def propose(cls, evidence: Evidence) -> list["ShockStage"]:
        stages = []
        for number, shocks in enumerate(evidence.predictor.features.channels_of(Shocks)):
            groups = (Groups.of(block.states, shocks.group) for block in evidence.data.blocks)
            has_many = sum(map(len, groups)) >= MIN_SHOCKS_FOR_TOTALS
            stages.append(cls(agents=evidence.predictor, number=number, reads_state=has_many))
        return stages

    @property
    def channels(self) -> list[Shocks]:
        """The agents' channels of shocks, up to the one that it draws."""
        return self.agents.features.channels_of(Shocks)[: self.number + 1]

    @property
    def drawn(self) -> dict[str, str]:
        """For each outcome, the key under which a population carries it."""
        keys = self.channels[-1].step_keys
        return {input_id("shock", number): key for number, key in enumerate(keys)}

    def units(self, step: WholeStep) -> Units:
        *earlier, shocks = self.channels
        groups = Groups.of(step.before, shocks.group)
        keys: dict[str, str] = {}
        for channel in earlier:
            keys |= zip((f"earlier/{name}" for name in channel.ids), channel.step_keys, strict=True)
        if shocks.has_past:
            keys |= {input_id("last", number): key for number, key in enumerate(shocks.last_keys)}
        extra = {name: _of_groups(step.before, key, groups) for name, key in keys.items()}
        extra |= {name: np.zeros(len(groups)) for name in self.drawn}
        units = group_units(self.agents.schema, step, groups, drawn=list(self.drawn), extra=extra)
        fields = [field for field in units.fields if self.reads_state or field.name in extra]
        return replace(units, fields=fields)

    def outcomes(self, step: WholeStep) -> Values:
        groups = Groups.of(step.before, self.channels[-1].group)
        return {name: _of_groups(step.before, key, groups) for name, key in self.drawn.items()}

    def write(self, step: WholeStep, drawn: Values) -> Population:
        shocks = self.channels[-1]
        groups = Groups.of(step.before, shocks.group)
        values = [groups.to_agents(drawn[name][:, 0]) for name in self.drawn]
        arrays = dict(zip(shocks.step_keys, values, strict=True))
        if shocks.has_past:
            arrays |= zip(shocks.last_keys, values, strict=True)
        return carrying(step.after, arrays)

    def observed(self, step: WholeStep, rng: np.random.Generator) -> tuple[Units, Values]:
        """Input dropout: some units repeat without their last shock, which forecasts may lack."""
        units, outcomes = self.units(step), self.outcomes(step)
        is_known = ~np.isnan(sum(outcomes.values()))  # An empty run has no shock.
        count = len(units.run)
        again = np.flatnonzero(rng.random(count) < DROPOUT_SHARE * self.has_past)
        rows = np.r_[np.arange(count), again]
        population = units.population.take(rows)  # Its arrays are copies.
        for name in (each for each in population.values if each.startswith("last/")):
            population[name][count:] = np.nan
        known, run = is_known[rows, None], units.run[rows]
        outcomes = {name: np.nan_to_num(values[rows]) for name, values in outcomes.items()}
        return replace(units, population=population, run=run, known=known), outcomes

    @staticmethod
    def count(step: WholeStep) -> int:
        return step.before.runs

    def steps_to_refit(self, steps: Steps) -> Steps:
        """A network explains away part of the shocks it trains on; new rows show their size."""
        has_enough = sum(map(self.count, steps.validation)) >= MIN_NEW_STATES
        return Steps([], steps.validation) if has_enough else steps

    @property
    def has_past(self) -> bool:
        return self.channels[-1].has_past

    def recalled(self, state: Population, history: History) -> Population:
        """With the shocks that are inferred for the transition into `state`."""
        shocks, timeline = self.channels[-1], history.timeline
        for rows, blocks in history.recent() if self.has_past else ():
            rng = stream(TRIAL_SEED, Stream.SHOCK_INFERENCE)
            for channel in self.channels:
                blocks = channel.with_observed(self.agents, blocks, timeline, rng)
            earlier = np.where(rows >= 0, timeline.preceding[rows], -1)
            for key, last_key in zip(shocks.step_keys, shocks.last_keys, strict=True):
                of_row = np.full(len(timeline.preceding) + 1, np.nan)  # The last entry is for -1.
                for block in blocks:
                    of_row[block.row_grid[block.usable]] = block.states.hidden[key][block.usable]
                so_far = state.hidden.get(last_key, np.nan)
                state = carrying(state, {last_key: np.where(rows >= 0, of_row[earlier], so_far)})
        return state


def _of_groups(state: Population, key: str, groups: Groups) -> np.ndarray:
    """The hidden value that a group's agents carry. A newcomer has none, and so may a group."""
    values = state.hidden.get(key, np.full(state.here.shape, np.nan))
    return np.where(groups.sum(~np.isnan(values)) > 0, groups.mean(values), np.nan)
