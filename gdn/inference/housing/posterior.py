"""The default estimator: a posterior over the first residents, given the whole series.

The count model is run along the observed prices and deals. Residents then matter only through
each neighbourhood's mean income (M1), so the search is over those and five measures of misfit,
by tempered sequential Monte Carlo.
"""

import numpy as np
from scipy import optimize, special

from abms.models.housing_counts import HousingCounts
from gdn.inference.housing.filtering import Filter, Paths, misfit_of
from gdn.inference.housing.observations import Observations

PARTICLES, BANK = 256, 20_000
RANGES = np.array([np.log([1e-3, 3.0]), np.log([1e-5, 0.05]), [0, 1], [-0.02, 0.08], [-0.06, 0.1]])
"""Uniform priors on: the log error of deals, in Poisson deviations; the log relative error of
price; how far the richest are served first instead of by M7; a markup on M5; a change of δ.
The last three apply in proportion to the first, so the model's own data leaves it as it is."""
NUISANCES = len(RANGES)
MISFIT_DISCOUNT = 3.0
"""Where the model misfits, errors last for several steps, and count as fewer observations."""


class Prior:
    """From standard normal `(draws, neighbourhoods + NUISANCES)` to residents and misfits.

    A coordinate picks, by rank, one of many neighbourhoods drawn from the model's own prior.
    """

    def __init__(
        self, city: HousingCounts, known_income: np.ndarray | None, rng: np.random.Generator
    ) -> None:
        shares = city.draw_shares((BANK,), rng)
        self.bank = city.homes * shares[np.argsort(shares @ city.incomes)]
        self.rank = None
        if known_income is not None:
            self.rank = np.searchsorted(self.bank @ city.incomes / city.homes, known_income) / BANK

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unit = special.ndtr(points)
        rank = (
            unit[:, :-NUISANCES]
            if self.rank is None
            else self.rank + 0.02 * (unit[:, :-NUISANCES] - 0.5)
        )
        noise = RANGES[:, 0] + unit[:, -NUISANCES:] * np.diff(RANGES).T
        noise[:, :2] = np.exp(noise[:, :2])
        return self.bank[np.clip((rank * BANK).astype(int), 0, BANK - 1)], noise


def infer(
    city: HousingCounts, seen: Observations, first_price_is_income: bool, rng: np.random.Generator
) -> Paths:
    """Posterior draws of the paths."""
    prior, model = (
        Prior(city, seen.first_price if first_price_is_income else None, rng),
        Filter(city, seen),
    )

    def fit(points: np.ndarray) -> np.ndarray:
        return model.run(*prior(points))[0]

    points = rng.standard_normal((PARTICLES, city.neighbourhoods + NUISANCES))
    scores, heat, reach = fit(points), 0.0, 1.0
    for _ in range(60):
        misfit = float(np.median(misfit_of(prior(points)[1][:, 0])))
        goal = 1 / (1 + (MISFIT_DISCOUNT - 1) * misfit)
        if heat >= goal - 0.02:
            break
        rise = _next_rise(scores, goal - heat)
        chosen = rng.choice(PARTICLES, PARTICLES, p=special.softmax(rise * scores))
        points, scores, heat = points[chosen], scores[chosen], heat + rise
        for _ in range(min(8 + 2 * city.neighbourhoods, 60)):
            # Differential evolution: step along the gap between two particles, in some coordinates.
            gap = points[rng.permutation(PARTICLES)] - points[rng.permutation(PARTICLES)]
            some = rng.random(points.shape) < rng.choice([0.3, 1.0], (PARTICLES, 1))
            step = reach * gap * some / np.sqrt(np.maximum(some.sum(axis=1, keepdims=True), 1))
            proposed = points + step + 1e-3 * rng.standard_normal(points.shape) * points.std(axis=0)
            new = fit(proposed)
            odds = heat * (new - scores) - 0.5 * (
                (proposed**2).sum(axis=1) - (points**2).sum(axis=1)
            )
            taken = np.log(rng.random(PARTICLES)) < odds
            points[taken], scores[taken] = proposed[taken], new[taken]
            reach *= np.exp(taken.mean() - 0.3)
    # Neighbours in the bank share a mean income but not a mix, which the data leaves open.
    points = np.repeat(points, 4, axis=0)
    points[:, :-NUISANCES] += 1e-3 * rng.standard_normal(points[:, :-NUISANCES].shape)
    return model.run(*prior(points), rng)[1]


def _next_rise(scores: np.ndarray, most: float) -> float:
    """The rise in heat that leaves half of the particles effective."""

    def effective(rise: float) -> float:
        return float(1 / (special.softmax(rise * scores) ** 2).sum() - len(scores) / 2)

    return most if effective(most) > 0 else optimize.brentq(effective, 0, most)
