"""The stage that draws hidden shocks, which all agents of a run or group then hear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import carrying
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.coarse import coarse_population
from gdn.encoding.summaries.groups import Groups
from gdn.surrogate.stages.stage import LearnedStage


@dataclass(frozen=True, eq=False)
class ShockStage(LearnedStage):
    """Its units are the runs, or their groups.

    schema: that of the agents.
    channels: the agents' shocks up to its own, which is the last.
    """

    schema: Schema
    channels: Sequence[Shocks]

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        shocks = self.channels[-1]
        groups = Groups.of(before, shocks.group)
        drawn = {name: np.zeros((0, 1)) for name in shocks.names}
        if len(groups):
            units = shocked_units(self.schema, before, groups, self.channels)
            drawn = dict(self.predictor.draws(units, np.arange(len(groups)), 1, rng).after)
        values = [groups.to_agents(drawn[name][:, 0]) for name in shocks.names]
        after = carrying(after, dict(zip(shocks.keys, values, strict=True)))
        if shocks.lasts:
            after = carrying(after, dict(zip(shocks.last_keys, values, strict=True)))
        return after


def shocked_units(
    schema: Schema, state: Population, groups: Groups, channels: Sequence[Shocks]
) -> Population:
    """The units of the stage that draws the last of `channels`. Each shock is a change from 0."""
    *earlier, shocks = channels
    keys = [key for channel in earlier for key in channel.keys]
    keys += shocks.last_keys if shocks.lasts else []
    unknown = np.full(state.here.shape, np.nan)
    numbers = {key: _of_groups(state.hidden.get(key, unknown), groups) for key in keys}
    numbers |= {name: np.zeros(len(groups)) for name in shocks.names}
    return coarse_population(schema, state, groups, numbers)


def _of_groups(values: np.ndarray, groups: Groups) -> np.ndarray:
    """The value that a group's agents carry. A newcomer has none, and so may the whole group."""
    return np.where(groups.sum(~np.isnan(values)) > 0, groups.mean(values), np.nan)
