"""The hidden state of a city along a series, as both estimators return it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gdn.inference.housing.noise import Noise

MIN_DEALS = 0.5
"""Deals are real numbers. With fewer than this, nothing was traded and the price stays."""


class PathStep(NamedTuple):
    """One step of `Paths`: the same arrays, without the axis of steps."""

    residents: np.ndarray
    buyers: np.ndarray
    price: np.ndarray
    deals: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Paths:
    """Draws along the series. Step 0 is the starting state, with no buyers or deals.

    Attributes:
        residents, buyers: `(draws, steps, neighbourhoods, classes)`.
        price, deals: predictions one step ahead, or draws where nothing was observed,
            `(draws, steps, neighbourhoods)`.
        last_price, unsold: the market after the last step, `(draws, neighbourhoods)`.
        noise: that of each draw, if the estimator has any.
    """

    residents: np.ndarray
    buyers: np.ndarray
    price: np.ndarray
    deals: np.ndarray
    last_price: np.ndarray
    unsold: np.ndarray
    noise: Noise | None = None

    @classmethod
    def from_steps(
        cls,
        steps: Sequence[PathStep],
        *,
        last_price: np.ndarray,
        unsold: np.ndarray,
        noise: Noise | None = None,
    ) -> "Paths":
        return cls(
            residents=np.stack([step.residents for step in steps], axis=1),
            buyers=np.stack([step.buyers for step in steps], axis=1),
            price=np.stack([step.price for step in steps], axis=1),
            deals=np.stack([step.deals for step in steps], axis=1),
            last_price=last_price,
            unsold=unsold,
            noise=noise,
        )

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
