"""The stage that draws the fields with one value per run, such as a price."""

from dataclasses import dataclass, replace

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import carried_by, carrying
from gdn.encoding.channels.memory import Memory
from gdn.encoding.coarse import coarse_population, moves_of
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups
from gdn.surrogate.stages.stage import LearnedStage


@dataclass(frozen=True, eq=False)
class WorldStage(LearnedStage):
    """Its units are the runs. It follows the agents, so it knows what they have just done.

    schema: that of the agents.
    """

    schema: Schema

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        world = world_of(self.schema, before, after)
        memories = self.predictor.features.channels_of(Memory)
        for memory in memories:
            held = carried_by(before, memory.prefix)
            world = carrying(world, {name: array[:, :1] for name, array in held.items()})
        drawn = self.predictor.draws(world, np.arange(world.runs), 1, rng).after
        of_agents = {name: np.repeat(values, after.agents, 1) for name, values in drawn.items()}
        after = replace(after, values={**after.values, **of_agents})
        for memory in memories:
            next_world = world.advanced(
                {
                    field.name: after[field.name][:, :1]
                    for field in self.schema.fields
                    if field.world
                }
            )
            next_world = memory.after_step(self.predictor.schema, world, next_world)
            after = carrying(after, carried_by(next_world, memory.prefix))
        return after


def world_of(schema: Schema, before: Population, after: Population) -> Population:
    """The world stage's units, once the agents have moved from `before` to `after`."""
    runs = Groups.of(before, WHOLE_RUN)
    return coarse_population(schema, before, runs, moves_of(schema, before, after, runs))
