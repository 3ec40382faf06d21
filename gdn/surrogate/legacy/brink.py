"""A channel of format 2 for a number near the value at which agents leave.

Newer models read every number by quantile bins, and need no such channel.
"""

from dataclasses import dataclass

import numpy as np

from abms import Population, Schema
from gdn.encoding.ids import Numbers
from gdn.mechanisms.base.channel import Channel


@dataclass(frozen=True, kw_only=True)
class Brink(Channel):
    """Its inputs rise from 0 to 1 over the last 1, 2, 4 and 8 usual changes before a threshold.

    edge: the threshold, which is the lowest or the highest value of the `field`.
    stride: a usual change towards the threshold; negative for a lower one.
    """

    kind = "brink"
    field: str
    edge: float
    stride: float

    def read(self, schema: Schema, population: Population) -> Numbers:
        """The ids are the names that format 2 stored."""
        left = np.nan_to_num((self.edge - population[self.field]) / self.stride, nan=np.inf)
        name, stride, edge = self.field, abs(self.stride), self.edge
        return {
            f"{name} within {count * stride:g} of {edge:g}": np.clip(1 - left / count, 0, 1)
            for count in (1, 2, 4, 8)
        }
