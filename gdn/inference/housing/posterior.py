"""The default estimator: a posterior over the residents at step 0, given the whole series.

The count model is run along the observed prices and deals. Residents then matter only through
each neighbourhood's mean income (M1), so the search is over those and the five fields of `Noise`,
by tempered sequential Monte Carlo.

A particle is a point whose coordinates are standard normal under the prior: one for each
neighbourhood, then one for each field of `Noise`. Points are `(draws, coordinates)`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from abms.models.housing_counts import HousingCounts
from gdn.inference.housing.filtering import FilteredPaths, run_filter
from gdn.inference.housing.noise import Noise
from gdn.inference.housing.observations import MarketSeries
from gdn.inference.housing.paths import CityState, Paths

NOISE_RANGES = np.array(
    [
        np.log([1e-3, 3.0]),  # log deal_error
        np.log([1e-5, 0.05]),  # log price_error
        [0, 1],  # auction_share
        [-0.02, 0.08],  # markup
        [-0.06, 0.1],  # extra_discount
    ]
)
"""The ends of the uniform priors on the fields of `Noise`."""
NOISE_FIELDS = len(NOISE_RANGES)
SAMPLE_SIZE = 20_000
"""The number of neighbourhoods in the prior sample; see `_Prior`."""
KNOWN_RANK_WIDTH = 0.02
"""If a neighbourhood's mean income is known, this share of the prior sample remains possible."""

PARTICLES = 256
PATHS_PER_PARTICLE = 4
STEPS_PER_INDEPENDENT_ERROR = 3.0
"""If the model fits badly, errors are autocorrelated, and this many steps count as one."""
MAX_STAGES = 60
POWER_TOLERANCE = 0.02
"""Tempering ends once the likelihood's exponent is this close to its final value."""
MAX_MOVES = 60
"""The most Metropolis moves of each particle in one stage."""
CROSSOVER_RATES = (0.3, 1.0)
"""A move changes each coordinate with one of these probabilities, picked at random."""
TARGET_ACCEPTANCE = 0.3
JITTER = 1e-3


def infer(
    city: HousingCounts,
    observations: MarketSeries,
    rng: np.random.Generator,
    *,
    first_price_is_income: bool,
) -> Paths:
    """Posterior draws of the paths.

    With `first_price_is_income`, a neighbourhood's first price is taken for its mean income.
    """
    known_income = observations.first_price if first_price_is_income else None
    sampler = _TemperedSampler(city, observations, _Prior(city, known_income, rng), rng)
    sampler.temper()
    # Adjacent entries of the prior sample have the same mean income but other mixes of classes,
    # which the data cannot tell apart. So jitter each particle's copies to cover those mixes.
    points = np.repeat(sampler.points, PATHS_PER_PARTICLE, axis=0)
    points[:, :-NOISE_FIELDS] += JITTER * rng.standard_normal((len(points), city.neighbourhoods))
    return sampler.filter(points, rng).paths


class _Prior:
    """Turns points into first residents and noise.

    `sample`, `(SAMPLE_SIZE, classes)`, holds neighbourhoods drawn from the model's own prior,
    sorted by mean income. A neighbourhood's coordinate picks one of them by rank.

    known_income: each neighbourhood's mean income if it is known, `(neighbourhoods,)`.
    """

    def __init__(
        self, city: HousingCounts, known_income: np.ndarray | None, rng: np.random.Generator
    ) -> None:
        shares = city.draw_shares((SAMPLE_SIZE,), rng)
        self.sample = city.homes * shares[np.argsort(shares @ city.incomes)]
        self.known_rank = None
        if known_income is not None:
            mean_incomes = self.sample @ city.incomes / city.homes
            self.known_rank = np.searchsorted(mean_incomes, known_income) / SAMPLE_SIZE

    def residents(self, points: np.ndarray) -> np.ndarray:
        """Return the first residents at `points`, `(draws, neighbourhoods, classes)`."""
        rank = special.ndtr(points[:, :-NOISE_FIELDS])
        if self.known_rank is not None:
            rank = self.known_rank + KNOWN_RANK_WIDTH * (rank - 0.5)
        return self.sample[np.clip((rank * SAMPLE_SIZE).astype(int), 0, SAMPLE_SIZE - 1)]

    def noise(self, points: np.ndarray) -> Noise:
        low, high = NOISE_RANGES.T
        values = low + special.ndtr(points[:, -NOISE_FIELDS:]) * (high - low)
        log_deal_error, log_price_error, auction_share, markup, extra_discount = values.T
        return Noise(
            deal_error=np.exp(log_deal_error),
            price_error=np.exp(log_price_error),
            auction_share=auction_share,
            markup=markup,
            extra_discount=extra_discount,
        )


@dataclass(eq=False)
class _TemperedSampler:
    """Equally weighted particles that follow prior × likelihood ** power, as the power rises.

    points: `(PARTICLES, coordinates)`.
    log_likelihood: `(PARTICLES,)`.
    step_size: the scale of the moves, which adapts towards `TARGET_ACCEPTANCE`.
    """

    city: HousingCounts
    observations: MarketSeries
    prior: _Prior
    rng: np.random.Generator
    power: float = 0.0
    step_size: float = 1.0

    def __post_init__(self) -> None:
        self.points = self.rng.standard_normal((PARTICLES, self.city.neighbourhoods + NOISE_FIELDS))
        self.log_likelihood = self.filter(self.points).log_likelihood

    def filter(self, points: np.ndarray, rng: np.random.Generator | None = None) -> FilteredPaths:
        """Call `run_filter` with the residents and the noise that `points` encode."""
        start = CityState.first(self.prior.residents(points), self.observations)
        noise = self.prior.noise(points)
        return run_filter(self.city, self.observations, start=start, noise=noise, rng=rng)

    def temper(self) -> None:
        """Raise the power in stages, each of which resamples and moves the points."""
        moves = min(8 + 2 * self.city.neighbourhoods, MAX_MOVES)
        for _ in range(MAX_STAGES):
            final_power = self._final_power()
            if self.power >= final_power - POWER_TOLERANCE:
                break
            self._resample(_next_increment(self.log_likelihood, limit=final_power - self.power))
            for _ in range(moves):
                self._move()

    def _final_power(self) -> float:
        """Return 1 if the model fits, and down to 1 / STEPS_PER_INDEPENDENT_ERROR if not."""
        misfit = float(np.median(self.prior.noise(self.points).misfit))
        return 1 / (1 + (STEPS_PER_INDEPENDENT_ERROR - 1) * misfit)

    def _resample(self, increment: float) -> None:
        """Raise the power by `increment`, and resample the particles by the resulting weights."""
        weights = special.softmax(increment * self.log_likelihood)
        chosen = self.rng.choice(PARTICLES, PARTICLES, p=weights)
        self.points = self.points[chosen]
        self.log_likelihood = self.log_likelihood[chosen]
        self.power += increment

    def _move(self) -> None:
        """One Metropolis step for each particle."""
        proposals = self._propose()
        log_likelihood = self.filter(proposals).log_likelihood
        log_prior_ratio = -0.5 * ((proposals**2).sum(axis=1) - (self.points**2).sum(axis=1))
        log_ratio = self.power * (log_likelihood - self.log_likelihood) + log_prior_ratio
        accepted = np.log(self.rng.random(PARTICLES)) < log_ratio
        self.points[accepted] = proposals[accepted]
        self.log_likelihood[accepted] = log_likelihood[accepted]
        self.step_size *= np.exp(accepted.mean() - TARGET_ACCEPTANCE)

    def _propose(self) -> np.ndarray:
        """Differential evolution: step along the gap between two particles, in some coordinates."""
        points = self.points
        rng = self.rng
        difference = points[rng.permutation(PARTICLES)] - points[rng.permutation(PARTICLES)]
        changed = rng.random(points.shape) < rng.choice(CROSSOVER_RATES, (PARTICLES, 1))
        changed_count = np.maximum(changed.sum(axis=1, keepdims=True), 1)
        step = self.step_size * difference * changed / np.sqrt(changed_count)
        jitter = JITTER * rng.standard_normal(points.shape) * points.std(axis=0)
        return points + step + jitter


def _next_increment(log_likelihood: np.ndarray, limit: float) -> float:
    """Return the increase in power, up to `limit`, that halves the effective sample size."""

    def size_above_half(increment: float) -> float:
        weights = special.softmax(increment * log_likelihood)
        effective_size = 1 / (weights**2).sum()
        return float(effective_size - len(weights) / 2)

    return limit if size_above_half(limit) > 0 else optimize.brentq(size_above_half, 0, limit)
