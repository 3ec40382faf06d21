"""The change of a number from one step to another."""

import numpy as np

from abms import Schema


def change_of(schema: Schema, name: str, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The change of a numeric field; for an angle or an axis of a torus, the short way round."""
    change, circle = after - before, schema.circle(name)
    return change if circle is None else change - circle * np.floor(change / circle + 0.5)
