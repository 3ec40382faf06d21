"""The stage that draws some fields again, once it is known where everyone has moved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from abms.population import Population
from gdn.data.whole_steps import WholeStep
from gdn.encoding.landing import landed_agents
from gdn.encoding.units import Columns
from gdn.predictor.predictor import Predictor
from gdn.surrogate.stages.stage import LaterStage, LearnedStage


@dataclass(frozen=True, eq=False, kw_only=True)
class LandingStage(LaterStage, LearnedStage):
    """Its units are the agents who stay, among their new neighbours. It draws their `names`."""

    kind = "landing"
    names: Sequence[str]

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step = WholeStep.between(before, after)
        staying = np.flatnonzero(step.stayed)
        if not len(staying):
            return after
        _, units = units_of_landing(self.agents, step, staying, self.names)
        drawn = self.predictor.draws(units, np.arange(len(staying)), 1, rng).after
        values = dict(after.values)
        for name in self.names:
            values[name] = after[name].copy()
            values[name][step.stayed] = drawn[name][:, 0]
        return replace(after, values=values)


@torch.no_grad()
def units_of_landing(
    agents: Predictor, step: WholeStep, units: np.ndarray, names: Sequence[str]
) -> tuple[Columns, Population]:
    _, embedding, context = agents.embedded(step.before, None)
    of_units = embedding.cpu().numpy()[context[units]]
    return landed_agents(
        agents.features, agents.graph, step, units, drawn=names, embedding=of_units
    )
