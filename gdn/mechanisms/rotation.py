"""Rotation: learning moves on an open plane from rotated copies of the runs as well."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from gdn.data.carried import PREFIX
from gdn.data.training_data import TrainingData, count_units, subsample_states
from gdn.encoding.ids import Numbers
from gdn.encoding.outcomes.records import Values
from gdn.mechanisms.base.channel import Blocks, Channel, at_rows, replayed
from gdn.mechanisms.base.evidence import Evidence
from gdn.predictor.predictor import Predictor

IS_ROTATED = PREFIX + "is rotated"
ANGLES = 7
"""The number of angles by which each run is rotated."""
MAX_COPIES = 5
"""All rotated copies together are at most this many times the size of the data."""
MAX_ROTATED_UNITS = 300_000
MAX_STRETCH = 4
"""Runs are rotated only if the spreads of moves along the two axes are within this ratio."""


def is_open_plane(schema: Schema) -> bool:
    space = schema.space
    return space is not None and len(space.axes) == 2 and not (space.size or space.absolute)


@dataclass(frozen=True, kw_only=True)
class Rotation(Channel):
    """Data augmentation by rotation, with an input that tells a rotated copy from a real state.

    What is learned of moves in one direction then carries over to all others. But where direction
    matters, as in a wind, the network can still learn that from the real states.
    """

    kind = "rotation"

    @classmethod
    def required(cls, evidence: Evidence) -> list["Rotation"]:
        return [
            cls()
            for number in evidence.predictor.codec.numbers
            if number.names == list(evidence.schema.axes)
            and number.open
            and not number.integer
            and max(number.spread) <= MAX_STRETCH * min(number.spread)
        ]

    def read(self, schema: Schema, population: Population) -> Numbers:
        return {"is_rotated": population.hidden.get(IS_ROTATED, np.zeros_like(population.here))}

    def augmented(
        self, predictor: Predictor, blocks: Blocks, data: TrainingData, rng: np.random.Generator
    ) -> Blocks:
        """Each run is rotated as a whole, so that its agents' memory rotates with it."""
        schema, timeline, copies = data.schema, data.timeline, []
        share = min(MAX_COPIES, MAX_ROTATED_UNITS / count_units(blocks)) / ANGLES
        first_angle = rng.uniform(0, 2 * np.pi, len(timeline.began))
        for turn in range(ANGLES):
            angle = (first_angle + 2 * np.pi * turn / ANGLES)[timeline.run]
            rotated_past = replace(timeline, values=_rotated(schema, timeline.values, angle))
            memory = replayed(predictor, rotated_past)
            for block in subsample_states(blocks, share, rng):
                of_states = angle[block.row_grid[:, :1]]
                values = _rotated(schema, block.states.values, of_states)
                copy = replace(
                    block,
                    states=replace(block.states, values=values),
                    successors=_rotated(schema, block.successors, of_states[:, None]),
                )
                copy = copy.carrying({IS_ROTATED: np.ones_like(block.usable)})
                copies.append(at_rows(copy, memory))
        return copies


def _rotated(schema: Schema, values: Values, angle: np.ndarray) -> dict[str, np.ndarray]:
    """`values` with the positions rotated about the origin. `angle` broadcasts against them."""
    (x, y), cos, sin = schema.axes, np.cos(angle), np.sin(angle)
    return {**values, x: cos * values[x] - sin * values[y], y: sin * values[x] + cos * values[y]}
