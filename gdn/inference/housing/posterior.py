"""The default estimator: a posterior over the first residents, given the whole series.

The count model is run along the observed prices and deals. Residents then matter only through
each neighbourhood's mean income (M1), so the search is over those and five measures of misfit,
by tempered sequential Monte Carlo. Each step's buyers are conditioned on the observed price,
which tells their mean income (M11). Errors are Student-t: the data need not be this model's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from abms.models.housing_counts import HousingCounts
from gdn.inference.housing.observations import Observations

PARTICLES, BANK = 256, 20_000
DEGREES = 4.0
RANGES = np.array([np.log([1e-3, 3.0]), np.log([1e-5, 0.05]), [0, 1], [-0.02, 0.08], [-0.06, 0.1]])
"""Uniform priors on: the log error of deals, in Poisson deviations; the log relative error of
price; how far the richest are served first instead of by M7; a markup on M5; a change of δ.
The last three apply in proportion to the first, so the model's own data leaves it as it is."""
NUISANCES = len(RANGES)
MISFIT_DISCOUNT = 3.0
"""Where the model misfits, errors last for several steps, and count as fewer observations."""
EXTRA_SPREAD = 0.15
"""The deviation of a neighbourhood's mix of buyers from M7, in a model that misfits."""
LEANING = 0.3
"""How far a misfitting model's shares of buyers are off in one direction for good, in logs."""


class Paths(NamedTuple):
    """Draws along the series, `(draws, steps, neighbourhoods[, classes])`.

    `price` and `deals` are predictions one step ahead. The last three are the final state.
    """

    residents: np.ndarray
    buyers: np.ndarray
    price: np.ndarray
    deals: np.ndarray
    last_price: np.ndarray
    unsold: np.ndarray


@dataclass(frozen=True)
class Filter:
    """The count model, led by the observations."""

    city: HousingCounts
    seen: Observations

    def run(
        self, residents: np.ndarray, noise: np.ndarray, rng: np.random.Generator | None = None
    ) -> tuple[np.ndarray, Paths]:
        """The log-likelihood of first residents `(draws, neighbourhoods, classes)`, and the paths.

        `noise` is `(draws, 5)`, as `Prior` makes it. With `rng`, buyers are drawn; without, they
        are expected values.
        """
        city, given, incomes = self.city, self.city.parameters, np.array(self.city.incomes)
        deal_noise, price_noise = noise[:, :1], noise[:, 1:2]
        misfit = np.minimum(deal_noise / 0.3, 1)
        by_auction, markup, discount = misfit * noise[:, 2:].T[..., None]
        given = {**given, "delta": city.delta + discount}
        leaning = np.ones(residents.shape)
        if rng is not None:
            leaning = np.exp(LEANING * misfit[..., None] * rng.standard_normal(residents.shape))
        price, unsold = self.seen.first_price + 0 * misfit, 0 * residents[..., 0]
        rows, total = [(residents, 0 * residents, price, unsold)], np.zeros(len(residents))
        for seen_price, seen_deals in zip(self.seen.price[1:], self.seen.deals[1:], strict=True):
            market = city.market(np, residents @ incomes / city.homes, price, unsold, given)
            deals = np.where(np.isnan(seen_deals), market.deals, seen_deals)
            # The classes' shares among the buyers have the mean `chances`, and `spread` times one
            # buyer's covariance. Where the model sees no buyer for a deal, the richest bought.
            market = market._replace(ask=market.ask + markup * price)
            auction = _richest_first(market.looking, deals, incomes)
            chances = market.chances + by_auction[..., None] * (auction - market.chances)
            chances[..., incomes.argmax()] += 1 - chances.sum(axis=-1)
            spread = 1 / np.maximum(deals, 1) + (EXTRA_SPREAD * misfit) ** 2
            expected = np.where(
                deals >= 0.5, city.price(np, chances, market.ask, given["nu"]), price
            )
            with_price = (
                given["nu"]
                * spread[..., None]
                * chances
                * (incomes - (chances @ incomes)[..., None])
            )
            variance = given["nu"] * (with_price @ incomes) + (price_noise * price) ** 2
            surprise = np.where(deals >= 0.5, seen_price - expected, np.nan)
            total += _student(surprise, variance)
            total += _student(
                seen_deals - market.deals, deal_noise**2 * (market.deals + 1) + 0.25 * (deals < 0.5)
            )
            shares, surprise = chances, np.nan_to_num(surprise)
            if rng is not None:  # Draw from the prior, then correct the draw by the observed price.
                weights = (
                    rng.standard_gamma(
                        np.maximum(1 / spread - 1, 0.01)[..., None] * chances.clip(0)
                    )
                    + 1e-200 * chances
                )
                shares = weights / weights.sum(axis=-1, keepdims=True)
                drawn = given["nu"] * (
                    shares - chances
                ) @ incomes + price_noise * price * rng.standard_normal(price.shape)
                surprise = surprise - drawn * ~np.isnan(seen_price)
            shares = (shares + with_price * (surprise / variance)[..., None]).clip(0) * leaning
            bought = shares * (deals / shares.sum(axis=-1))[..., None]
            if rng is not None:  # Where sellers are people, their classes vary by chance too.
                mix = residents / city.homes
                luck = (
                    np.sqrt(mix * deals[..., None])
                    * misfit[..., None]
                    * rng.standard_normal(mix.shape)
                )
                residents = (residents + luck - mix * luck.sum(axis=-1, keepdims=True)).clip(0)
                residents *= city.homes / residents.sum(axis=-1, keepdims=True)
            residents, unsold = city.moved(residents, bought), np.maximum(market.on_sale - deals, 0)
            guess = np.where(deals >= 0.5, city.price(np, shares, market.ask, given["nu"]), price)
            price = np.where(np.isnan(seen_price), guess, seen_price)
            rows.append((residents, bought, expected, market.deals))
        over_time = (np.stack(part, axis=1) for part in zip(*rows, strict=True))
        return total, Paths(*over_time, price, unsold)  # type: ignore[call-arg]


def _richest_first(looking: np.ndarray, deals: np.ndarray, incomes: np.ndarray) -> np.ndarray:
    """The classes' shares of the deals if higher bids always win, as they do in an auction."""
    richer = looking @ (incomes[:, None] > incomes).astype(float)
    served = np.minimum(np.maximum(np.maximum(deals, 0.5)[..., None] - richer, 0), looking)
    return served / np.maximum(served.sum(axis=-1, keepdims=True), 1e-300)


def _student(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density up to a constant, summed over the neighbourhoods that were observed."""
    each = -0.5 * np.log(variance) - (DEGREES + 1) / 2 * np.log1p(error**2 / (DEGREES * variance))
    return np.nansum(each, axis=-1)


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
) -> tuple[Paths, np.ndarray]:
    """Posterior draws of the paths, and the typical noise levels."""
    prior, model = (
        Prior(city, seen.first_price if first_price_is_income else None, rng),
        Filter(city, seen),
    )

    def fit(points: np.ndarray) -> np.ndarray:
        return model.run(*prior(points))[0]

    points = rng.standard_normal((PARTICLES, city.neighbourhoods + NUISANCES))
    scores, heat, reach = fit(points), 0.0, 1.0
    for _ in range(60):
        misfit = min(float(np.median(prior(points)[1][:, 0])) / 0.3, 1)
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
    residents, noise = prior(points)
    return model.run(residents, noise, rng)[1], np.median(noise, axis=0)


def _next_rise(scores: np.ndarray, most: float) -> float:
    """The rise in heat that leaves half of the particles effective."""

    def effective(rise: float) -> float:
        return float(1 / (special.softmax(rise * scores) ** 2).sum() - len(scores) / 2)

    return most if effective(most) > 0 else optimize.brentq(effective, 0, most)
