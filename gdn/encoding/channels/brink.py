"""Hearing how near a number is to the value at which agents leave."""

from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.encoding.inputs.source import Channel
from gdn.encoding.summaries.classes import Numbers

STRIDES = (1, 2, 4, 8)


@dataclass(frozen=True, kw_only=True)
class Brink(Channel):
    """For agents who starve when their energy runs out, or die at an age.

    On the scale of the whole `field`, the last few strides before the `edge` are a hair's breadth,
    which a network blurs. It would then remove some healthy agents, and keep some doomed ones for
    a step. The doomed leave all the same, so in a forecast too many do.

    stride: a usual change towards the edge; negative for the lower one.
    """

    kind = "brink"
    field: str
    edge: float
    stride: float

    def strides_left(self, values: np.ndarray) -> np.ndarray:
        return (self.edge - values) / self.stride

    def read(self, schema: Schema, population: Population) -> Numbers:
        left = np.nan_to_num(self.strides_left(population[self.field]), nan=np.inf)
        return {
            f"{self.field} within {count * abs(self.stride):g} of {self.edge:g}": np.clip(
                1 - left / count, 0, 1
            )
            for count in STRIDES
        }
