"""The paper's online expectation-maximisation (Monti et al. 2023, methods B and section S2.1).

At each step, the earlier buyers are fixed. The E step weights a grid of mixes (the classes' shares
among the buyers) by M8. The M step moves the first step's residents up the gradient of the expected
log-likelihood of this step's price and deals, under standard normal errors.

Tensors are `(neighbourhoods,)`, unless their shape is given.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from abms.models.housing_counts import HousingCounts, Market
from gdn.inference.housing.observations import MarketSeries
from gdn.inference.housing.paths import MIN_DEALS, CityState, Paths, PathStep

EPOCHS = 5
MAX_CYCLES = 101
"""The most pairs of an E step and an M step, at one step of the series."""
GRADIENT_STEPS_PER_M_STEP = 4
LEARNING_RATE = 1e-2
CONVERGENCE_TOLERANCE = 0.05
"""The cycles end when no share of first residents changes by this fraction of itself."""
MAX_MIXES = 256
PROPORTIONAL_FITTING_ROUNDS = 4
"""Iterative proportional fitting brings the city-wide class shares near the known ones."""


class _EmState(NamedTuple):
    """The city before a step, with the earlier buyers fixed.

    The residents are then `stayed` times the first ones, plus `arrived`.

    stayed: the share of the first residents who are still there, `(neighbourhoods, 1)`.
    arrived: the earlier buyers who are still there, `(neighbourhoods, classes)`.
    """

    stayed: Tensor
    arrived: Tensor
    price: Tensor
    unsold: Tensor


class _StepPrediction(NamedTuple):
    """One step under the present estimate of the first residents.

    deals: as observed, or the market's where they are missing.
    prices: the price that each mix of buyers would give, `(neighbourhoods, mixes)`.
    price_losses: half its squared error, or 0 if no price was observed or nothing traded.
    """

    market: Market
    deals: Tensor
    prices: Tensor
    price_losses: Tensor


def infer(city: HousingCounts, observations: MarketSeries, rng: np.random.Generator) -> Paths:
    """Estimate a single path, since the method gives no uncertainty."""
    estimator = _Estimator(city, observations, rng)
    for _ in range(EPOCHS):
        estimator.sweep(learn=True)
    return estimator.sweep(learn=False)


class _Estimator:
    """Learns `logits`, `(neighbourhoods, classes)`, which give the first residents' shares."""

    def __init__(
        self, city: HousingCounts, observations: MarketSeries, rng: np.random.Generator
    ) -> None:
        self.city = city
        self.first_price = torch.as_tensor(observations.first_price)
        self.observed_price = torch.as_tensor(observations.price)
        self.observed_deals = torch.as_tensor(observations.deals)
        self.incomes = torch.tensor(city.incomes, dtype=torch.double)
        self.city_shares = torch.tensor(city.shares, dtype=torch.double)
        classes = len(city.incomes)
        self.mixes = _mix_lattice(classes)
        first_guess = rng.standard_normal((city.neighbourhoods, classes))
        self.logits = torch.tensor(first_guess, requires_grad=True)
        self.adam = torch.optim.Adam([self.logits], lr=LEARNING_RATE)

    def sweep(self, learn: bool) -> Paths:
        """One pass over the series. With `learn`, each step first updates the first residents."""
        state = _EmState(
            stayed=torch.ones_like(self.first_price)[:, None],
            arrived=torch.zeros_like(self.logits),
            price=self.first_price,
            unsold=torch.zeros_like(self.first_price),
        )
        residents = _as_single_draw(self._residents(state))
        records = [PathStep.first(residents, price=_as_single_draw(state.price))]
        for step in range(1, len(self.observed_price)):
            if learn:
                prediction, log_probabilities = self._fit(state, step)
            else:
                prediction = self._predict(state, step)
                log_probabilities = self._mix_log_probabilities(prediction)
            state, record = self._advance(state, step, prediction, log_probabilities)
            records.append(record)
        price, unsold = _as_single_draw(state.price), _as_single_draw(state.unsold)
        return Paths.from_steps(records, end=CityState(records[-1].residents, price, unsold))

    def _first_shares(self) -> Tensor:
        """The classes' shares among the first residents, `(neighbourhoods, classes)`."""
        shares = self.logits.softmax(-1)
        for _ in range(PROPORTIONAL_FITTING_ROUNDS):
            shares = shares * self.city_shares / shares.mean(0)
            shares = shares / shares.sum(-1, keepdim=True)
        return shares

    def _residents(self, state: _EmState) -> Tensor:
        """Return the residents in `state`, `(neighbourhoods, classes)`."""
        return state.stayed * self.city.homes * self._first_shares() + state.arrived

    def _predict(self, state: _EmState, step: int) -> _StepPrediction:
        city = self.city
        observed_price = self.observed_price[step]
        observed_deals = self.observed_deals[step]
        mean_income = self._residents(state) @ self.incomes / city.homes
        market = city.market(torch, mean_income, state.price, state.unsold, city.parameters)
        deals = torch.where(observed_deals.isnan(), market.deals.detach(), observed_deals)
        prices = city.price(torch, self.mixes, market.ask[:, None], city.nu)
        informative = ~observed_price.isnan() & (deals >= MIN_DEALS)
        losses = (prices - observed_price.nan_to_num()[:, None]) ** 2 / 2 * informative[:, None]
        return _StepPrediction(market=market, deals=deals, prices=prices, price_losses=losses)

    def _mix_log_probabilities(self, prediction: _StepPrediction) -> Tensor:
        """The E step: each mix's log probability under M8, `(neighbourhoods, mixes)`."""
        counts = prediction.deals[:, None, None] * self.mixes
        log_class_probabilities = prediction.market.chances.detach()[:, None].clamp(min=1e-9).log()
        log_multinomial = (counts * log_class_probabilities - torch.lgamma(counts + 1)).sum(-1)
        return log_multinomial.log_softmax(-1)

    def _gradient_step(self, prediction: _StepPrediction, log_probabilities: Tensor) -> None:
        """One gradient step on the expected negative log-likelihood."""
        price_loss = (log_probabilities.exp() * prediction.price_losses).sum()
        deals_loss = ((prediction.market.deals - prediction.deals) ** 2).sum() / 2
        self.adam.zero_grad()
        (price_loss + deals_loss).backward()
        self.adam.step()

    def _fit(self, state: _EmState, step: int) -> tuple[_StepPrediction, Tensor]:
        """Alternate E and M steps. Returns the last prediction and the last E step's result."""
        for _ in range(MAX_CYCLES):
            with torch.no_grad():
                shares_before = self._first_shares()
            prediction = self._predict(state, step)
            log_probabilities = self._mix_log_probabilities(prediction)
            self._gradient_step(prediction, log_probabilities)
            for _ in range(GRADIENT_STEPS_PER_M_STEP - 1):
                prediction = self._predict(state, step)
                self._gradient_step(prediction, log_probabilities)
            with torch.no_grad():
                change = (self._first_shares() / shares_before - 1).abs().max()
            if change < CONVERGENCE_TOLERANCE:
                break
        return prediction, log_probabilities

    @torch.no_grad()
    def _advance(
        self, state: _EmState, step: int, prediction: _StepPrediction, log_probabilities: Tensor
    ) -> tuple[_EmState, PathStep]:
        """Fix the step's buyers at their most probable mix, given the price."""
        deals = prediction.deals
        best_mix = (log_probabilities - prediction.price_losses).argmax(-1)
        bought = deals[:, None] * self.mixes[best_mix]
        best_price = prediction.prices.gather(1, best_mix[:, None])[:, 0]
        fitted_price = torch.where(deals >= MIN_DEALS, best_price, state.price)
        observed_price = self.observed_price[step]
        next_state = _EmState(
            stayed=state.stayed * (1 - deals[:, None] / self.city.homes),
            arrived=self.city.moved(state.arrived, bought),
            price=torch.where(observed_price.isnan(), fitted_price, observed_price),
            unsold=(prediction.market.on_sale - deals).clamp(min=0),
        )
        record = PathStep(
            residents=_as_single_draw(self._residents(next_state)),
            buyers=_as_single_draw(bought),
            price=_as_single_draw(fitted_price),
            deals=_as_single_draw(prediction.market.deals),
        )
        return next_state, record


def _mix_lattice(classes: int) -> Tensor:
    """Evenly spaced shares of the classes, `(mixes, classes)`, as finely as `MAX_MIXES` allows."""

    def mix_count(buyers: int) -> int:
        return math.comb(buyers + classes - 1, buyers)

    buyers = max((n for n in range(1, MAX_MIXES) if mix_count(n) <= MAX_MIXES), default=1)
    groups = itertools.combinations_with_replacement(range(classes), buyers)
    counts = np.array([np.bincount(group, minlength=classes) for group in groups])
    return torch.as_tensor(counts / buyers)


def _as_single_draw(values: Tensor) -> np.ndarray:
    """Convert to an array with a first axis of length 1, the draws axis of `Paths`."""
    return values.detach().numpy()[None]
