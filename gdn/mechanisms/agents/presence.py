"""Keeping each agent's set of fields, where classes of agent have different ones.

A network gives every outcome some chance. So now and then a wolf would be drawn like a patch of
grass, and have no energy from then on.
"""

from collections.abc import Callable

import numpy as np

from abms import Population
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Codes, Values

MAX_REDRAWS = 50


def changes_presence(codec: Codec, before: Values, after: Values) -> np.ndarray:
    """Which agents gain or lose an optional field that no agent gained or lost in training."""
    differs = [
        codec.schema[name].absent(before[name]) != codec.schema[name].absent(after[name])
        for name in codec.steady
        if name in after
    ]
    return np.any(differs, axis=0)


def with_presence_kept(
    codec: Codec,
    before: Population,
    *,
    units: np.ndarray,
    codes: Codes,
    base: Values,
    draw: Callable[[np.ndarray], Codes],
) -> Codes:
    """The `codes` of these `units`, drawn again wherever they would change the set of fields.

    base: what the changes of all the population's units are measured from.
    draw: gives one new draw for each of the units that it is called with.
    """
    classes, reals = codes.classes.copy(), codes.reals.copy()
    rows = np.flatnonzero(before.here.ravel()[units])
    for _ in range(MAX_REDRAWS if codec.steady else 0):
        of_rows = {name: values[units[rows]] for name, values in base.items()}
        drawn = codec.decode(of_rows, Codes(classes=classes[rows], reals=reals[rows]))
        old = {name: before[name].ravel()[units[rows]] for name in codec.steady}
        differs = changes_presence(codec, old, drawn.after)
        rows = rows[differs if drawn.stays is None else differs & drawn.stays]
        if not len(rows):
            break
        classes[rows], reals[rows], _ = draw(units[rows])
    return Codes(classes=classes, reals=reals)
