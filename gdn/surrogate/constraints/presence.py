"""Keeping each agent's set of fields, where classes of agent have different ones.

A network gives every outcome some chance. So now and then a wolf would be drawn as a patch of
grass is, and have no energy from then on.
"""

from collections.abc import Callable

import numpy as np

from abms.population import Population
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Codes, Values

REDRAWS = 8


def with_presence_kept(
    codec: Codec,
    before: Population,
    *,
    base: Values,
    context: np.ndarray,
    codes: Codes,
    redraw: Callable[[np.ndarray], Codes],
) -> Codes:
    """`codes` `(runs * agents, ...)`, drawn again for those who gain or lose a steady field."""
    classes, reals = codes.classes.copy(), codes.reals.copy()
    units = np.flatnonzero(before.here)
    for _ in range(REDRAWS):
        of_units = {name: values[units] for name, values in base.items()}
        drawn = codec.decode(of_units, Codes(classes=classes[units], reals=reals[units]))
        differs = np.zeros(len(units), bool)
        for name in codec.steady:
            absent = codec.schema[name].absent
            differs |= absent(before[name].ravel()[units]) != absent(drawn.after[name])
        units = units[differs if drawn.stays is None else differs & drawn.stays]
        if not len(units):
            break
        again = redraw(context[units])
        classes[units], reals[units] = again.classes, again.reals
    return Codes(classes=classes, reals=reals)
