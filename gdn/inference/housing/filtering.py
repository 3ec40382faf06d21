"""A filter for the count model, given observed prices and deals that it may not fit exactly.

Each step's buyers are conditioned on the observed price, which reveals their mean income (equation
M11 in `abms.models.housing_counts`). Errors are Student-t, since the data may come from another
model. Where nothing is observed, the model follows its own draws, which is how it forecasts.

Arrays are `(draws, neighbourhoods)`, or `(draws, neighbourhoods, classes)` if they are by class.
"""

from typing import NamedTuple

import numpy as np

from abms.models.housing_counts import HousingCounts, Market
from gdn.inference.housing.noise import Noise
from gdn.inference.housing.observations import MarketSeries
from gdn.inference.housing.paths import MIN_DEALS, CityState, Paths, PathStep

STUDENT_T_DEGREES = 4.0
EXTRA_MIX_SD = 0.15
"""At full `Noise.misfit`, the extra standard deviation of a step's buyer shares around M7."""
CLASS_BIAS_SD = 0.3
"""At full `Noise.misfit`, the standard deviation of a persistent log bias in the buyer shares."""
NO_TRADE_VARIANCE = 0.25
"""Added to the variance of deals where nothing was traded, as less than half a deal counts as 0."""
MIN_CONCENTRATION = 0.01
"""The floor on the buyer shares' Dirichlet concentration, which is 0 or less for one deal."""


class _BuyerDistribution(NamedTuple):
    """The distribution of the classes' shares among a step's buyers, before the price is seen.

    chances: the mean shares, by class.
    spread: their covariance, as a multiple of one buyer's, `(draws, neighbourhoods, 1)`.
    price_covariance: the covariance of each share with the price, by class.
    price_variance: the variance of the price, with its error.
    """

    chances: np.ndarray
    spread: np.ndarray
    price_covariance: np.ndarray
    price_variance: np.ndarray


class FilteredPaths(NamedTuple):
    """The log-likelihood of the observations up to a constant, `(draws,)`, and the paths."""

    log_likelihood: np.ndarray
    paths: Paths


def run_filter(
    city: HousingCounts,
    observations: MarketSeries,
    *,
    start: CityState,
    noise: Noise,
    rng: np.random.Generator | None = None,
) -> FilteredPaths:
    """Follow `observations` from `start`, the state at their step 0, with each draw's `noise`.

    With `rng`, what is not observed is drawn; without, it takes its expected value.
    """
    model = _MisspecifiedModel(city, noise, rng)
    state = start
    records = [PathStep.first(start.residents, price=start.price)]
    for step in range(1, observations.steps):
        state, record = model.step(state, observations.price[step], observations.deals[step])
        records.append(record)
    paths = Paths.from_steps(records, end=state, noise=noise)
    return FilteredPaths(log_likelihood=model.log_likelihood, paths=paths)


class _MisspecifiedModel:
    """The count model of `city`, with each draw's errors and departures from it.

    log_likelihood: that of the observations in its steps so far, `(draws,)`.
    """

    def __init__(self, city: HousingCounts, noise: Noise, rng: np.random.Generator | None) -> None:
        self.city = city
        self.rng = rng
        self.incomes = np.array(city.incomes)
        self.log_likelihood = np.zeros_like(noise.misfit)
        # Columns `(draws, 1)`, which broadcast over neighbourhoods.
        self.misfit = noise.misfit[:, None]
        self.deal_error = noise.deal_error[:, None]
        self.price_error = noise.price_error[:, None]
        self.auction_share = self.misfit * noise.auction_share[:, None]
        self.markup = self.misfit * noise.markup[:, None]
        delta = city.delta + self.misfit * noise.extra_discount[:, None]
        self.parameters = {**city.parameters, "delta": delta}
        by_class = (len(self.misfit), city.neighbourhoods, len(self.incomes))
        self.class_bias = np.exp(CLASS_BIAS_SD * self.misfit[..., None] * self._normal(by_class))

    def step(
        self, state: CityState, observed_price: np.ndarray, observed_deals: np.ndarray
    ) -> tuple[CityState, PathStep]:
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

        buyers = self._buyer_distribution(market, deals, state.price)
        expected_price = np.where(traded, city.price(np, buyers.chances, ask, city.nu), state.price)

        # Draw buyers and a price, then correct the buyers by how far that price is off.
        shares = self._draw_shares(buyers)
        price_noise = self.price_error * state.price * self._normal(ask.shape)
        drawn_price = city.price(np, shares, ask, city.nu) + price_noise
        drawn_price = np.where(traded, drawn_price, state.price)
        innovation = np.nan_to_num(observed_price - drawn_price) * traded
        correction = buyers.price_covariance * (innovation / buyers.price_variance)[..., None]
        shares = (shares + correction).clip(0) * self.class_bias
        bought = shares * (deals / shares.sum(axis=-1))[..., None]

        residents = city.moved(self._add_seller_noise(state.residents, deals), bought)
        self.log_likelihood += _student_log_density(
            error=np.where(traded, observed_price - expected_price, np.nan),
            variance=buyers.price_variance,
        )
        self.log_likelihood += _student_log_density(
            error=observed_deals - market.deals,
            variance=deals_variance + NO_TRADE_VARIANCE * ~traded,
        )
        price_missing = np.isnan(observed_price)
        next_state = CityState(
            residents=residents,
            price=np.where(price_missing, drawn_price, observed_price),
            unsold=np.maximum(market.on_sale - deals, 0),
        )
        record = PathStep(
            residents=residents,
            buyers=bought,
            price=np.where(price_missing, drawn_price, expected_price),
            deals=np.where(deals_missing, deals, market.deals),
        )
        return next_state, record

    def _normal(self, shape: tuple[int, ...]) -> np.ndarray | float:
        """Standard normal draws or, without a generator, their mean."""
        return 0.0 if self.rng is None else self.rng.standard_normal(shape)

    def _buyer_distribution(
        self, market: Market, deals: np.ndarray, last_price: np.ndarray
    ) -> _BuyerDistribution:
        incomes = self.incomes
        nu = self.city.nu
        by_auction = _richest_first(market.looking, deals, incomes)
        chances = market.chances + self.auction_share[..., None] * (by_auction - market.chances)
        # Deals for which the model has no buyer go to the richest class.
        chances[..., incomes.argmax()] += 1 - chances.sum(axis=-1)
        spread = (1 / np.maximum(deals, 1) + (EXTRA_MIX_SD * self.misfit) ** 2)[..., None]
        # The price is ν times the buyers' mean income, plus a constant (M11).
        price_covariance = nu * spread * chances * (incomes - (chances @ incomes)[..., None])
        price_variance = nu * (price_covariance @ incomes) + (self.price_error * last_price) ** 2
        return _BuyerDistribution(
            chances=chances,
            spread=spread,
            price_covariance=price_covariance,
            price_variance=price_variance,
        )

    def _draw_shares(self, buyers: _BuyerDistribution) -> np.ndarray:
        """Dirichlet shares with the buyers' mean and spread or, without a generator, that mean."""
        if self.rng is None:
            return buyers.chances
        concentration = np.maximum(1 / buyers.spread - 1, MIN_CONCENTRATION)
        weights = self.rng.standard_gamma(concentration * buyers.chances.clip(0))
        # If all of the gamma draws underflow to 0, the shares fall back to their mean.
        weights = weights + 1e-200 * buyers.chances
        return weights / weights.sum(axis=-1, keepdims=True)

    def _add_seller_noise(self, residents: np.ndarray, deals: np.ndarray) -> np.ndarray:
        """Return the residents by class, with the sampling noise of which of them sell.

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


def _richest_first(
    would_be_buyers: np.ndarray, deals: np.ndarray, incomes: np.ndarray
) -> np.ndarray:
    """The classes' shares of the deals if higher bids always win, as they do in an auction.

    `would_be_buyers` counts the would-be buyers by class, and `incomes` is `(classes,)`.
    """
    richer_rivals = would_be_buyers @ (incomes[:, None] > incomes).astype(float)
    homes_left = np.maximum(np.maximum(deals, MIN_DEALS)[..., None] - richer_rivals, 0)
    served = np.minimum(homes_left, would_be_buyers)
    return served / np.maximum(served.sum(axis=-1, keepdims=True), 1e-300)


def _student_log_density(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return each draw's log density up to a constant, summed over neighbourhoods without NaN."""
    log_kernel = np.log1p(error**2 / (STUDENT_T_DEGREES * variance))
    log_density = -0.5 * np.log(variance) - (STUDENT_T_DEGREES + 1) / 2 * log_kernel
    return np.nansum(log_density, axis=-1)
