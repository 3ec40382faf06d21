"""Learning moves on an open plane from rotated copies of the runs, too."""

from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import PREFIX
from gdn.encoding.inputs.source import Channel
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.classes import Numbers

IS_ROTATED = PREFIX + "is rotated"


@dataclass(frozen=True, kw_only=True)
class Rotation(Channel):
    """Tells a rotated copy from a real state.

    What is learned of moves in one direction then carries over to all others. But where direction
    matters, as in a wind, the network can still learn that of the real states.
    """

    kind = "rotation"

    def read(self, schema: Schema, population: Population) -> Numbers:
        return {"is rotated": population.hidden.get(IS_ROTATED, np.zeros_like(population.here))}


def rotated(schema: Schema, values: Values, angle: np.ndarray) -> dict[str, np.ndarray]:
    """`values` with the positions turned about the origin. `angle` broadcasts against them."""
    (x, y), cos, sin = schema.axes, np.cos(angle), np.sin(angle)
    return {**values, x: cos * values[x] - sin * values[y], y: sin * values[x] + cos * values[y]}
