"""What happens to units in one step, before and after coding.

A unit is anything that gets an outcome of its own, such as an agent or a cell in one state.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

Values = Mapping[str, np.ndarray]
LEAVING = "(leaving)"
"""The name of the outcome of leaving. Other outcomes are named after their fields."""


class Outcomes(NamedTuple):
    """Arrays over units, and perhaps over draws, in shapes that broadcast.

    base: what each numeric field's change is measured from.
    after: each dynamic field's next value.
    stays: whether the unit is still there; None where none can leave.
    """

    base: Values
    after: Values
    stays: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(next(iter(self.after.values()), self.stays))  # type: ignore[arg-type]


class Codes(NamedTuple):
    """Outcomes as a head draws them: `classes` `(..., tokens)` and `reals` `(..., reals)`.

    widths: `(..., reals)`, the width of each integer in its real's units, or 0 for a real-valued
        field. Only observed outcomes have them, and only if the layout `has_varying_widths`.
    """

    classes: np.ndarray
    reals: np.ndarray
    widths: np.ndarray | None = None
