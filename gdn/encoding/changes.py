"""The change of a number from one step to another."""

import numpy as np

from abms.schema import Schema


def change_of(schema: Schema, name: str, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The change of a numeric field; for an axis of a torus, the short way round."""
    if not (schema.space and schema.space.wrap and name in schema.axes):
        return after - before
    along_every_axis = np.repeat((after - before)[..., None], len(schema.axes), axis=-1)
    return schema.space.shortest(along_every_axis)[..., schema.axes.index(name)]
