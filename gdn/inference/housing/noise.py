"""How far the data departs from the count model."""

from typing import NamedTuple

import numpy as np

FULL_MISFIT = 0.3
"""The error of deals, in Poisson deviations, from which the departures apply in full."""


class Noise(NamedTuple):
    """Two sizes of error and three systematic departures, each `(draws,)`.

    The departures apply in proportion to `misfit`, so the count model's own data leaves that
    model as it is.

    Attributes:
        deal_error: the scale of the error of deals, in Poisson deviations.
        price_error: the scale of the error of a price, relative to the last price.
        auction_share: how far the richest buyers are served first instead of by M7, from 0 to 1.
        markup: added to the asking price of M5, relative to the last price.
        extra_discount: added to the sellers' greatest discount, δ.
    """

    deal_error: np.ndarray
    price_error: np.ndarray
    auction_share: np.ndarray
    markup: np.ndarray
    extra_discount: np.ndarray

    @property
    def misfit(self) -> np.ndarray:
        """From 0, where the deals are exactly the count model's, to 1, `(draws,)`."""
        return np.minimum(self.deal_error / FULL_MISFIT, 1)

    def take(self, draws: np.ndarray) -> "Noise":
        """The draws with these indices."""
        return Noise._make(values[draws] for values in self)

    def median(self, copies: int) -> "Noise":
        """`copies` equal draws, with each field at its median."""
        return Noise._make(np.full(copies, np.median(values)) for values in self)
