"""The count model, led by observed prices and deals, and allowed to misfit them.

Each step's buyers are conditioned on the observed price, which tells their mean income (M11).
Errors are Student-t, as the data need not be this model's. Where nothing is observed, the model
follows its own draws, which is how it forecasts.

Arrays are `(draws, neighbourhoods)`, or `(draws, neighbourhoods, classes)` if they are by class.
"""

from typing import NamedTuple

import numpy as np

from abms.models.housing_counts import HousingCounts, Market
from gdn.inference.housing.noise import Noise
from gdn.inference.housing.observations import Observations
from gdn.inference.housing.paths import MIN_DEALS, Paths, PathStep

DEGREES_OF_FREEDOM = 4.0
EXTRA_SPREAD = 0.15
"""The deviation of a step's mix of buyers from M7, in a model that misfits."""
LEANING = 0.3
"""The deviation, in logs, of a lasting bias in a misfitting model's shares of buyers."""
NO_TRADE_VARIANCE = 0.25
"""Added to the variance of deals where nothing was traded, as less than half a deal counts as 0."""
MIN_CONCENTRATION = 0.01
"""Of the Dirichlet shares of buyers. With a single deal, the exact value would be 0 or less."""


class CityState(NamedTuple):
    """What one step hands to the next. `residents` is by class."""

    residents: np.ndarray
    price: np.ndarray
    unsold: np.ndarray

    @classmethod
    def first(cls, residents: np.ndarray, observations: Observations) -> "CityState":
        """These residents, at the first observed prices and with nothing on sale."""
        price = np.tile(observations.first_price, (len(residents), 1))
        return cls(residents=residents, price=price, unsold=np.zeros_like(price))


class _Buyers(NamedTuple):
    """The distribution of the classes' shares among a step's buyers, before the price is seen.

    Attributes:
        chances: the mean shares, by class.
        spread: their covariance, as a multiple of one buyer's, `(draws, neighbourhoods, 1)`.
        price_covariance: the covariance of each share with the price, by class.
        price_variance: the variance of the price, with its error.
    """

    chances: np.ndarray
    spread: np.ndarray
    price_covariance: np.ndarray
    price_variance: np.ndarray


class _StepResult(NamedTuple):
    """The next state, the step's part of the paths, and its log-likelihoods, `(draws,)`."""

    state: CityState
    record: PathStep
    price_log_likelihood: np.ndarray
    deals_log_likelihood: np.ndarray


class Filtered(NamedTuple):
    """The log-likelihood of the observations up to a constant, `(draws,)`, and the paths."""

    log_likelihood: np.ndarray
    paths: Paths


def run_filter(
    city: HousingCounts,
    observations: Observations,
    *,
    start: CityState,
    noise: Noise,
    rng: np.random.Generator | None = None,
) -> Filtered:
    """Follow `observations` from `start`, the state at their step 0, with each draw's `noise`.

    With `rng`, what is not observed is drawn; without, it takes its expected value.
    """
    model = _MisfittingModel(city, noise, rng)
    state = start
    records = [
        PathStep(
            residents=start.residents,
            buyers=np.zeros_like(start.residents),
            price=start.price,
            deals=np.zeros_like(start.price),
        )
    ]
    log_likelihood = np.zeros(len(start.residents))
    for step in range(1, observations.steps):
        result = model.step(state, observations.price[step], observations.deals[step])
        state = result.state
        records.append(result.record)
        log_likelihood += result.price_log_likelihood
        log_likelihood += result.deals_log_likelihood
    paths = Paths.from_steps(records, last_price=state.price, unsold=state.unsold, noise=noise)
    return Filtered(log_likelihood=log_likelihood, paths=paths)


class _MisfittingModel:
    """The count model of `city`, with each draw's errors and departures from it."""

    def __init__(self, city: HousingCounts, noise: Noise, rng: np.random.Generator | None) -> None:
        self.city = city
        self.rng = rng
        self.incomes = np.array(city.incomes)
        # Columns `(draws, 1)`, which broadcast over neighbourhoods.
        self.misfit = noise.misfit[:, None]
        self.deal_error = noise.deal_error[:, None]
        self.price_error = noise.price_error[:, None]
        self.auction_share = self.misfit * noise.auction_share[:, None]
        self.markup = self.misfit * noise.markup[:, None]
        delta = city.delta + self.misfit * noise.extra_discount[:, None]
        self.parameters = {**city.parameters, "delta": delta}
        by_class = (len(self.misfit), city.neighbourhoods, len(self.incomes))
        self.leaning = np.exp(LEANING * self.misfit[..., None] * self._normal(by_class))

    def step(
        self, state: CityState, observed_price: np.ndarray, observed_deals: np.ndarray
    ) -> _StepResult:
        """One step, given its observations, `(neighbourhoods,)` with NaN where missing."""
        city = self.city
        mean_income = state.residents @ self.incomes / city.homes
        market = city.market(np, mean_income, state.price, state.unsold, self.parameters)
        ask = market.ask + self.markup * state.price

        deals_variance = self.deal_error**2 * (market.deals + 1)
        drawn_deals = market.deals + np.sqrt(deals_variance) * self._normal(ask.shape)
        deals_missing = np.isnan(observed_deals)
        deals = np.where(deals_missing, drawn_deals.clip(0, city.homes), observed_deals)
        traded = deals >= MIN_DEALS

        buyers = self._buyers(market, deals, state.price)
        expected_price = np.where(traded, city.price(np, buyers.chances, ask, city.nu), state.price)

        # Draw buyers and a price, then correct the buyers by how far that price is off.
        shares = self._draw_shares(buyers)
        price_noise = self.price_error * state.price * self._normal(ask.shape)
        drawn_price = city.price(np, shares, ask, city.nu) + price_noise
        drawn_price = np.where(traded, drawn_price, state.price)
        surprise = np.nan_to_num(observed_price - drawn_price) * traded
        correction = buyers.price_covariance * (surprise / buyers.price_variance)[..., None]
        shares = (shares + correction).clip(0) * self.leaning
        bought = shares * (deals / shares.sum(axis=-1))[..., None]

        residents = city.moved(self._vary_sellers(state.residents, deals), bought)
        price_missing = np.isnan(observed_price)
        return _StepResult(
            state=CityState(
                residents=residents,
                price=np.where(price_missing, drawn_price, observed_price),
                unsold=np.maximum(market.on_sale - deals, 0),
            ),
            record=PathStep(
                residents=residents,
                buyers=bought,
                price=np.where(price_missing, drawn_price, expected_price),
                deals=np.where(deals_missing, deals, market.deals),
            ),
            price_log_likelihood=_student_log_density(
                error=np.where(traded, observed_price - expected_price, np.nan),
                variance=buyers.price_variance,
            ),
            deals_log_likelihood=_student_log_density(
                error=observed_deals - market.deals,
                variance=deals_variance + NO_TRADE_VARIANCE * ~traded,
            ),
        )

    def _normal(self, shape: tuple[int, ...]) -> np.ndarray | float:
        """Standard normal draws or, without a generator, their mean."""
        return 0.0 if self.rng is None else self.rng.standard_normal(shape)

    def _buyers(self, market: Market, deals: np.ndarray, last_price: np.ndarray) -> _Buyers:
        incomes = self.incomes
        nu = self.city.nu
        by_auction = _richest_first(market.looking, deals, incomes)
        chances = market.chances + self.auction_share[..., None] * (by_auction - market.chances)
        # Where the model sees no buyer for a deal, the richest bought.
        chances[..., incomes.argmax()] += 1 - chances.sum(axis=-1)
        spread = (1 / np.maximum(deals, 1) + (EXTRA_SPREAD * self.misfit) ** 2)[..., None]
        # The price is ν times the buyers' mean income, plus a constant (M11).
        price_covariance = nu * spread * chances * (incomes - (chances @ incomes)[..., None])
        price_variance = nu * (price_covariance @ incomes) + (self.price_error * last_price) ** 2
        return _Buyers(
            chances=chances,
            spread=spread,
            price_covariance=price_covariance,
            price_variance=price_variance,
        )

    def _draw_shares(self, buyers: _Buyers) -> np.ndarray:
        """Dirichlet shares with the buyers' mean and spread or, without a generator, that mean."""
        if self.rng is None:
            return buyers.chances
        concentration = np.maximum(1 / buyers.spread - 1, MIN_CONCENTRATION)
        weights = self.rng.standard_gamma(concentration * buyers.chances.clip(0))
        # If all of the gamma draws underflow to 0, the shares fall back to their mean.
        weights = weights + 1e-200 * buyers.chances
        return weights / weights.sum(axis=-1, keepdims=True)

    def _vary_sellers(self, residents: np.ndarray, deals: np.ndarray) -> np.ndarray:
        """The residents, by class, shifted by the chance in which of them sell.

        The count model takes sellers in exact proportion to their class (M9), whereas among
        people the counts are multinomial. This adds the normal approximation of the difference.
        """
        if self.rng is None:
            return residents
        homes = self.city.homes
        mix = residents / homes
        shift = np.sqrt(mix * deals[..., None]) * self.misfit[..., None] * self._normal(mix.shape)
        shifted = (residents + shift - mix * shift.sum(axis=-1, keepdims=True)).clip(0)
        return shifted * (homes / shifted.sum(axis=-1, keepdims=True))


def _richest_first(looking: np.ndarray, deals: np.ndarray, incomes: np.ndarray) -> np.ndarray:
    """The classes' shares of the deals if higher bids always win, as they do in an auction.

    `looking` counts the would-be buyers by class, and `incomes` is `(classes,)`.
    """
    richer_rivals = looking @ (incomes[:, None] > incomes).astype(float)
    homes_left = np.maximum(np.maximum(deals, MIN_DEALS)[..., None] - richer_rivals, 0)
    served = np.minimum(homes_left, looking)
    return served / np.maximum(served.sum(axis=-1, keepdims=True), 1e-300)


def _student_log_density(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Up to a constant, and summed over the neighbourhoods whose error is not NaN, `(draws,)`."""
    log_kernel = np.log1p(error**2 / (DEGREES_OF_FREEDOM * variance))
    log_density = -0.5 * np.log(variance) - (DEGREES_OF_FREEDOM + 1) / 2 * log_kernel
    return np.nansum(log_density, axis=-1)
