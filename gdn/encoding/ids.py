"""How the inputs of a network are named.

A model file lists its inputs by their ids, so an id must never change. An id is a path such as
`run/mean/wealth`, made of fixed words, the user's field names and class codes. The words that a
user reads are a `Summary`'s label, which no file depends on.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

Numbers = dict[str, np.ndarray]
"""Arrays of numbers or booleans, by their ids."""


def input_id(*parts: str | int) -> str:
    """The id with these parts. A slash inside a part is escaped, so that ids cannot collide.

    >>> input_id("share", "state", 2), input_id("mean", "km/h")
    ('share/state/2', 'mean/km%2Fh')
    """
    return "/".join(str(part).replace("%", "%25").replace("/", "%2F") for part in parts)


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> Numbers:
    """The same arrays, with `prefix` as the first part of each id."""
    return {f"{prefix}/{name}": values for name, values in arrays.items()}


@dataclass(frozen=True)
class Summary:
    """Names a number that reports may show, such as the mean wealth of an agent's neighbours.

    label: its name in a modeller's words.
    id: its id, if it is also an input of a network.
    mean_of: the field of which it is a mean, if any.
    classes: if its values are class codes, the label of each.
    """

    label: str
    id: str = ""
    mean_of: str = ""
    classes: tuple[str, ...] = ()


Summaries = dict[Summary, np.ndarray]


def by_id(summaries: Summaries) -> Numbers:
    return {summary.id: values for summary, values in summaries.items()}
