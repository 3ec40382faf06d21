"""How many children each agent has in a step: the stage that draws it, and the input it becomes."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Field, Population, Schema
from gdn.data.carried import NEXT_PREFIX, carrying, next_of
from gdn.data.timeline import Timeline
from gdn.data.whole_steps import WholeStep, count_births
from gdn.encoding.ids import Numbers
from gdn.encoding.outcomes.records import Values
from gdn.mechanisms.base.channel import Blocks, Channel, channels_of
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MIN_EXAMPLES
from gdn.mechanisms.base.stage import Phase, Stage
from gdn.mechanisms.base.units import Column, Units, numbers, run_columns
from gdn.predictor.predictor import Predictor

CHILDREN = Field("(children)", "integer", low=0)
NEXT_CHILDREN = NEXT_PREFIX + "/children"
"""Under this key a population carries each agent's number of children in the step ahead."""
MIN_BIRTHS = 10
"""From fewer, it cannot be learned what a birth does to the parent."""


@dataclass(frozen=True, kw_only=True)
class OffspringCount(Channel):
    """The agent's number of children, so that its energy or its death can depend on giving birth.

    If births were drawn second, they would depend on exact changes that a network draws only
    roughly. The network also learns the case where the number is unknown, in which it is scored.
    """

    kind = "offspring"

    @classmethod
    def required(cls, evidence: Evidence) -> list["OffspringCount"]:
        return [cls()] if count_births(evidence.data) >= MIN_BIRTHS else []

    @property
    def step_keys(self) -> list[str]:
        return [NEXT_CHILDREN]

    def read(self, schema: Schema, population: Population) -> Numbers:
        children = population.hidden.get(NEXT_CHILDREN, np.full(population.here.shape, np.nan))
        log_count = np.log(np.fmax(children, 1))
        return {"unknown": np.isnan(children), "any": children > 0, "log_count": log_count}

    def with_observed(
        self, predictor: Predictor, blocks: Blocks, timeline: Timeline, rng: np.random.Generator
    ) -> Blocks:
        counts = [WholeStep.of(block, predictor.schema).children for block in blocks]
        return [
            block.carrying({NEXT_CHILDREN: count[:, : block.states.agents].astype(np.float32)})
            for block, count in zip(blocks, counts, strict=True)
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class BirthStage(Stage):
    """Its units are the agents. It draws their number of children, whom `ChildStage` then adds."""

    kind = "births"
    phase = Phase.BEFORE_AGENTS
    needs_direct_head = True
    has_positions = True
    has_graph = True
    units_are_agents = True

    @classmethod
    def propose(cls, evidence: Evidence) -> list["BirthStage"]:
        reason = "Agents have children, whose fields are drawn given their parent's."
        has_enough = count_births(evidence.data) >= MIN_EXAMPLES
        return [cls(agents=evidence.predictor, reason=reason)] if has_enough else []

    def units(self, step: WholeStep) -> Units:
        schema, before = self.agents.schema, step.before
        columns = [Column(CHILDREN, np.zeros(before.here.shape))]
        for field in (each for each in schema.fields if not each.world):
            values = next_of(before, field.name) if field.given else before[field.name]
            columns.append(Column(replace(field, static=True, given=False), values))
        for channel in (each for each in channels_of(self.agents) if each.describes_the_agent):
            columns += numbers(channel.inputs(schema, before))
        return Units.of(
            step,
            columns,
            shared=run_columns(self.agents, before),
            known=step.known & before.here,
            links=before.links,
            present=before.present,
        )

    def outcomes(self, step: WholeStep) -> Values:
        return {CHILDREN.name: step.children}

    def write(self, step: WholeStep, drawn: Values) -> Population:
        return carrying(step.after, {NEXT_CHILDREN: drawn[CHILDREN.name]})

    def work(self, agents: int) -> int:
        return 2 * agents
