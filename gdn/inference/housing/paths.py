"""The hidden state of a city along a series, as both estimators return it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gdn.inference.housing.noise import Noise
from gdn.inference.housing.observations import MarketSeries

MIN_DEALS = 0.5
"""Deals are real numbers. With fewer than this, nothing was traded and the price stays."""


class CityState(NamedTuple):
    """The state of the city between steps, `(draws, neighbourhoods)`. `residents` is by class."""

    residents: np.ndarray
    price: np.ndarray
    unsold: np.ndarray

    @classmethod
    def first(cls, residents: np.ndarray, observations: MarketSeries) -> "CityState":
        """Return a state with these residents, the first observed prices and nothing on sale."""
        price = np.tile(observations.first_price, (len(residents), 1))
        return cls(residents=residents, price=price, unsold=np.zeros_like(price))


class PathStep(NamedTuple):
    """One step of `Paths`: the same arrays, without the axis of steps."""

    residents: np.ndarray
    buyers: np.ndarray
    price: np.ndarray
    deals: np.ndarray

    @classmethod
    def first(cls, residents: np.ndarray, *, price: np.ndarray) -> "PathStep":
        """Return the starting state, which has no buyers or deals."""
        return cls(residents, np.zeros_like(residents), price, np.zeros_like(price))


@dataclass(frozen=True, kw_only=True, eq=False)
class Paths:
    """Draws of the hidden state over time. Step 0 is the start, with no buyers or deals.

    residents, buyers: `(draws, steps, neighbourhoods, classes)`.
    price, deals: predictions one step ahead, or draws where nothing was observed,
        `(draws, steps, neighbourhoods)`.
    end: the state after the last step.
    noise: each draw's noise parameters, if the estimator infers them.
    """

    residents: np.ndarray
    buyers: np.ndarray
    price: np.ndarray
    deals: np.ndarray
    end: CityState
    noise: Noise | None = None

    @classmethod
    def from_steps(
        cls, steps: Sequence[PathStep], *, end: CityState, noise: Noise | None = None
    ) -> "Paths":
        stacked = {
            name: np.stack([getattr(step, name) for step in steps], axis=1)
            for name in PathStep._fields
        }
        return cls(**stacked, end=end, noise=noise)

    @property
    def draws(self) -> int:
        return self.price.shape[0]

    @property
    def steps(self) -> int:
        return self.price.shape[1]

    @property
    def mean_first_residents(self) -> np.ndarray:
        """The estimate of the residents at step 0, `(neighbourhoods, classes)`."""
        return self.residents[:, 0].mean(axis=0)
