"""The count model, led by observed prices and deals, and allowed to misfit them.

Each step's buyers are conditioned on the observed price, which tells their mean income (M11).
Errors are Student-t, as the data need not be this model's. Where nothing is observed, the model
follows its own draws, which is how it forecasts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abms.models.housing_counts import HousingCounts
from gdn.inference.housing.observations import Observations

DEGREES = 4.0
FULL_MISFIT = 0.3
"""The error of deals, in Poisson deviations, from which the departures below apply in full."""
EXTRA_SPREAD = 0.15
"""The deviation of a step's mix of buyers from M7, in a model that misfits."""
LEANING = 0.3
"""How far a misfitting model's shares of buyers are off in one direction for good, in logs."""


class Paths(NamedTuple):
    """Draws along the series, `(draws, steps, neighbourhoods[, classes])`.

    `price` and `deals` are predictions one step ahead, or draws where nothing was observed.
    `last_price` and `unsold` are the final state. `noise` is as in `Filter.run`, if it was used.
    """

    residents: np.ndarray
    buyers: np.ndarray
    price: np.ndarray
    deals: np.ndarray
    last_price: np.ndarray
    unsold: np.ndarray
    noise: np.ndarray | None = None


def misfit_of(deal_noise: np.ndarray) -> np.ndarray:
    return np.minimum(deal_noise / FULL_MISFIT, 1)


@dataclass(frozen=True)
class Filter:
    city: HousingCounts
    seen: Observations

    def run(
        self,
        residents: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator | None = None,
        start: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> tuple[np.ndarray, Paths]:
        """The log-likelihood of first residents `(draws, neighbourhoods, classes)`, and the paths.

        `noise` is `(draws, 5)`, in the order of `posterior.RANGES`. With `rng`, what is unseen is
        drawn; without, it takes its expected value. `start` is a first price and unsold stock.
        """
        city, incomes, nu = self.city, np.array(self.city.incomes), self.city.nu
        deal_noise, price_noise = noise[:, :1], noise[:, 1:2]
        misfit = misfit_of(deal_noise)
        by_auction, markup, discount = misfit * noise[:, 2:].T[..., None]
        given = {**city.parameters, "delta": city.delta + discount}

        def luck(like: np.ndarray) -> np.ndarray | float:
            return 0.0 if rng is None else rng.standard_normal(like.shape)

        leaning = np.exp(LEANING * misfit[..., None] * luck(residents))
        price, unsold = start or (self.seen.first_price + 0 * misfit, 0 * residents[..., 0])
        rows, total = [(residents, 0 * residents, price, unsold)], np.zeros(len(residents))
        for seen_price, seen_deals in zip(self.seen.price[1:], self.seen.deals[1:], strict=True):
            market = city.market(np, residents @ incomes / city.homes, price, unsold, given)
            ask, deal_variance = market.ask + markup * price, deal_noise**2 * (market.deals + 1)
            own_deals = (market.deals + np.sqrt(deal_variance) * luck(price)).clip(0, city.homes)
            deals = np.where(np.isnan(seen_deals), own_deals, seen_deals)
            traded = deals >= 0.5
            # The classes' shares among the buyers have the mean `chances`, and `spread` times one
            # buyer's covariance. Where the model sees no buyer for a deal, the richest bought.
            auction = _richest_first(market.looking, deals, incomes)
            chances = market.chances + by_auction[..., None] * (auction - market.chances)
            chances[..., incomes.argmax()] += 1 - chances.sum(axis=-1)
            spread = (1 / np.maximum(deals, 1) + (EXTRA_SPREAD * misfit) ** 2)[..., None]
            with_price = nu * spread * chances * (incomes - (chances @ incomes)[..., None])
            variance = nu * (with_price @ incomes) + (price_noise * price) ** 2
            expected = np.where(traded, city.price(np, chances, ask, nu), price)
            total += _student(np.where(traded, seen_price - expected, np.nan), variance)
            total += _student(seen_deals - market.deals, deal_variance + 0.25 * ~traded)
            # Draw buyers and a price, then correct the buyers by how far that price is off.
            shares = chances if rng is None else _dirichlet(chances, spread, rng)
            own_price = city.price(np, shares, ask, nu) + price_noise * price * luck(price)
            own_price = np.where(traded, own_price, price)
            surprise = np.nan_to_num(seen_price - own_price) * traded
            shares = (shares + with_price * (surprise / variance)[..., None]).clip(0) * leaning
            bought = shares * (deals / shares.sum(axis=-1))[..., None]
            if rng is not None:  # Where sellers are people, their classes vary by chance too.
                mix = residents / city.homes
                gone = np.sqrt(mix * deals[..., None]) * misfit[..., None] * luck(mix)
                residents = (residents + gone - mix * gone.sum(axis=-1, keepdims=True)).clip(0)
                residents *= city.homes / residents.sum(axis=-1, keepdims=True)
            residents, unsold = city.moved(residents, bought), np.maximum(market.on_sale - deals, 0)
            price = np.where(np.isnan(seen_price), own_price, seen_price)
            shown_deals = np.where(np.isnan(seen_deals), deals, market.deals)
            rows.append(
                (residents, bought, np.where(np.isnan(seen_price), price, expected), shown_deals)
            )
        who, buyers, prices, dealt = (np.stack(part, axis=1) for part in zip(*rows, strict=True))
        return total, Paths(who, buyers, prices, dealt, price, unsold, noise)


def _dirichlet(mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    weights = rng.standard_gamma(np.maximum(1 / spread - 1, 0.01) * mean.clip(0)) + 1e-200 * mean
    return weights / weights.sum(axis=-1, keepdims=True)


def _richest_first(looking: np.ndarray, deals: np.ndarray, incomes: np.ndarray) -> np.ndarray:
    """The classes' shares of the deals if higher bids always win, as they do in an auction."""
    richer = looking @ (incomes[:, None] > incomes).astype(float)
    served = np.minimum(np.maximum(np.maximum(deals, 0.5)[..., None] - richer, 0), looking)
    return served / np.maximum(served.sum(axis=-1, keepdims=True), 1e-300)


def _student(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density up to a constant, summed over the neighbourhoods that were observed."""
    each = -0.5 * np.log(variance) - (DEGREES + 1) / 2 * np.log1p(error**2 / (DEGREES * variance))
    return np.nansum(each, axis=-1)
