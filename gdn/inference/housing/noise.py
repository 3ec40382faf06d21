"""Parameters for how far the data departs from the count model."""

from typing import NamedTuple

import numpy as np

FULL_MISFIT = 0.3
"""At this `deal_error` and above, `Noise.misfit` is 1 and the departures apply in full."""


class Noise(NamedTuple):
    """Two sizes of error and three systematic departures, each `(draws,)`.

    The departures are scaled by `misfit`, so they vanish for data from the count model itself.

    deal_error: the scale of the error of deals, in Poisson standard deviations.
    price_error: the scale of the error of a price, relative to the last price.
    auction_share: from 0, where buyers are served by equation M7, to 1, where the richest win.
    markup: added to the asking price of equation M5, relative to the last price.
    extra_discount: added to the sellers' greatest discount, δ.
    """

    deal_error: np.ndarray
    price_error: np.ndarray
    auction_share: np.ndarray
    markup: np.ndarray
    extra_discount: np.ndarray

    @property
    def misfit(self) -> np.ndarray:
        """How badly the count model fits the deals, from 0 (exactly) to 1, `(draws,)`."""
        return np.minimum(self.deal_error / FULL_MISFIT, 1)

    def take(self, draws: np.ndarray) -> "Noise":
        """The draws with these indices."""
        return Noise._make(values[draws] for values in self)

    def median(self, copies: int) -> "Noise":
        """`copies` equal draws, with each field at its median."""
        return Noise._make(np.full(copies, np.median(values)) for values in self)
