"""The loss over the first sizes of two groups of residents, to show what is not identified."""

from typing import NamedTuple

import numpy as np

from gdn.inference.housing.assimilation import Assimilation
from gdn.inference.housing.filtering import run_filter
from gdn.inference.housing.noise import Noise
from gdn.inference.housing.paths import CityState

GRID_SIZE = 41
TYPICAL_NOISE = Noise(
    deal_error=np.array([0.5]),
    price_error=np.array([0.02]),
    auction_share=np.zeros(1),
    markup=np.zeros(1),
    extra_discount=np.zeros(1),
)
"""The noise that is assumed if the method has not inferred it."""


class ResidentGroup(NamedTuple):
    """One class of residents in one neighbourhood: an index of `(neighbourhoods, classes)`."""

    neighbourhood: int
    income_class: int


def loss_surface(
    assimilation: Assimilation, x_group: ResidentGroup, y_group: ResidentGroup
) -> np.ndarray:
    """The negative log-likelihood, as the first sizes of two groups go from 0 to all homes.

    Other neighbourhoods are held at the estimate, and other classes make room in proportion.
    The result is `(GRID_SIZE, GRID_SIZE)`, indexed `[y, x]`, and NaN where homes are too few.
    """
    city = assimilation.city
    paths = assimilation.paths
    sizes = np.linspace(0, city.homes, GRID_SIZE)
    x_sizes, y_sizes = np.meshgrid(sizes, sizes)
    estimate = paths.mean_first_residents

    # Residents at each point of the grid, `(points, neighbourhoods, classes)`.
    varied = np.zeros((GRID_SIZE**2, *estimate.shape))
    varied[:, x_group.neighbourhood, x_group.income_class] = x_sizes.ravel()
    varied[:, y_group.neighbourhood, y_group.income_class] = y_sizes.ravel()
    room = city.homes - varied.sum(axis=-1, keepdims=True)
    others = estimate + 1e-6  # So that classes estimated at 0 can still fill the room.
    others[x_group] = 0
    others[y_group] = 0
    residents = varied + others * room.clip(0) / others.sum(axis=-1, keepdims=True).clip(1e-12)

    observations = assimilation.observations.until(paths.steps)
    noise = TYPICAL_NOISE if paths.noise is None else paths.noise
    filtered = run_filter(
        city,
        observations,
        start=CityState.first(residents, observations),
        noise=noise.median(copies=len(residents)),
    )
    possible = (room >= -1e-6).all(axis=(1, 2))
    return np.where(possible, -filtered.log_likelihood, np.nan).reshape(GRID_SIZE, GRID_SIZE)
