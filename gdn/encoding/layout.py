"""The shape of a coded outcome: all that a head needs to know of the codec."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RealSlot:
    """One real number of an outcome.

    token: the token whose class says whether this real is in use.
    used_by: for each class of that token, whether it uses this real.
    integer_width: the width of one integer in this real's units; 0 for a real-valued field.
    """

    token: int
    used_by: Sequence[bool]
    integer_width: float = 0.0


@dataclass(frozen=True, kw_only=True)
class OutcomeLayout:
    """An outcome is a few tokens, each one class out of several, and a few real numbers.

    token_sizes: the number of classes of each token.
    """

    token_sizes: Sequence[int]
    reals: Sequence[RealSlot]
