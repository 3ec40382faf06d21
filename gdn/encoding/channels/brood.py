"""Hearing how many children an agent has in this step."""

from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import AHEAD
from gdn.encoding.inputs.source import Channel
from gdn.encoding.summaries.classes import Numbers

CHILDREN_AHEAD = AHEAD + "/children"


@dataclass(frozen=True, kw_only=True)
class Brood(Channel):
    """Births are drawn first, so that they can go with a fall in energy, or the parent's death.

    The other way round, they would hang on exact changes that a network draws only roughly. A
    network also learns what to expect where the number is unknown, which is how it is scored.
    """

    kind = "brood"

    def read(self, schema: Schema, population: Population) -> Numbers:
        children = population.hidden.get(CHILDREN_AHEAD, np.full(population.here.shape, np.nan))
        return {
            "children are unknown": np.isnan(children),
            "has children": children > 0,
            "further children": np.log(np.fmax(children, 1)),
        }
