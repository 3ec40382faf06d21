"""What is read off a population, beside its fields."""

import numpy as np

from abms.schema import Field

MAX_CLASSES = 12
"""Of a category with more classes, memory and totals follow the first so many."""
Numbers = dict[str, np.ndarray]


def classes_of(field: Field) -> dict[int, str]:
    """The codes that are followed, each with its label."""
    return {code: str(label) for code, label in enumerate(field.categories[:MAX_CLASSES])}
