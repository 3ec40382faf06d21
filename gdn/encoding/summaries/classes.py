"""Which classes of a category get inputs of their own."""

import numpy as np

from abms import Field
from gdn.encoding.ids import Summaries, Summary, input_id

MAX_CLASSES = 12
"""Of a category with more classes, summaries follow only the first so many."""


def classes_of(field: Field) -> dict[int, str]:
    """The codes of the classes that are followed, each with its label."""
    return {code: str(label) for code, label in enumerate(field.categories[:MAX_CLASSES])}


def as_numbers(field: Field, values: np.ndarray) -> Summaries:
    """A numeric field as it is, or a category as an indicator of each class.

    Of two classes only the second gets an indicator, as it tells the first too.
    """
    if not field.categorical:
        return {Summary(field.name, input_id(field.name)): values}
    classes = classes_of(field)
    if len(classes) == 2 and not field.optional:
        del classes[0]
    return {
        Summary(f"{field.name} = {label}", input_id(field.name, code)): values == code
        for code, label in classes.items()
    }
