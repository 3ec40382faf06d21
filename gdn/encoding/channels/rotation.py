"""Learning moves on an open plane from rotated copies of the runs, too."""

from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import PREFIX
from gdn.encoding.channels.channel import Channel
from gdn.encoding.codec import Codec
from gdn.encoding.outcomes import Values
from gdn.encoding.readings import Numbers

MOST_STRETCH = 4
IS_ROTATED = PREFIX + "is rotated"


@dataclass(frozen=True, kw_only=True)
class Rotation(Channel):
    """Tells a rotated copy from a real state.

    What is learned of moves in one direction then carries over to all others. But where direction
    matters, as in a wind, the network can still learn that of the real states.
    """

    kind = "rotation"

    @staticmethod
    def suits(codec: Codec) -> bool:
        """Whether moves are on an open plane, and of about one size along both axes."""
        space = codec.schema.space
        if space is None or len(space.axes) != 2 or space.size or space.absolute:
            return False
        return any(
            number.names == list(space.axes)
            and number.open
            and not number.integer
            and max(number.spread) <= MOST_STRETCH * min(number.spread)
            for number in codec.numbers
        )

    def read(self, schema: Schema, population: Population) -> Numbers:
        return {"is rotated": population.hidden.get(IS_ROTATED, np.zeros_like(population.here))}


def rotated(schema: Schema, values: Values, angle: np.ndarray) -> dict[str, np.ndarray]:
    """`values` with the positions turned about the origin. `angle` broadcasts against them."""
    (x, y), cos, sin = schema.axes, np.cos(angle), np.sin(angle)
    return {**values, x: cos * values[x] - sin * values[y], y: sin * values[x] + cos * values[y]}
