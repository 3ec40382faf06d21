"""The shape of a coded outcome: all that a head needs to know of the codec."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

Rounding = Callable[[int, slice, np.ndarray], np.ndarray]
"""Maps a real's index, a slice of draws and their values to the nearest codes of integers."""


@dataclass(frozen=True, kw_only=True)
class RealSlot:
    """One real number of an outcome.

    token: the token whose class says whether this real is in use.
    used_by: for each class of that token, whether it uses this real.
    integer_width: the width of one integer in this real's units; 0 for a real-valued field. It is
        None where the width varies, and so comes with each outcome.
    """

    token: int
    used_by: Sequence[bool]
    integer_width: float | None = 0.0


@dataclass(frozen=True, kw_only=True)
class OutcomeLayout:
    """An outcome is a few tokens, each one class out of several, and a few real numbers.

    token_sizes: the number of classes of each token.
    possible: the only combinations of classes that occur, if those are known.
    """

    token_sizes: Sequence[int]
    reals: Sequence[RealSlot]
    possible: Sequence[Sequence[int]] = ()

    @property
    def implied_outcomes(self) -> list[Sequence[int]]:
        """For each class of the first token, the one combination that it allows, or else -1s.

        >>> possible = [[0, 2], [1, 0], [1, 1]]
        >>> OutcomeLayout(token_sizes=[2, 3], reals=[], possible=possible).implied_outcomes
        [[0, 2], [-1, -1]]
        """
        outcomes = []
        for first in range(self.token_sizes[0]):
            allowed = [each for each in self.possible if each[0] == first]
            outcomes.append(allowed[0] if len(allowed) == 1 else [-1] * len(self.token_sizes))
        return outcomes

    @property
    def has_varying_widths(self) -> bool:
        return any(slot.integer_width is None for slot in self.reals)
