"""The paper's online expectation-maximisation (Monti et al. 2023, methods B and section S2.1).

At each step, the earlier buyers are fixed. The E step weighs a lattice of possible mixes of
buyers by M8, and the M step moves the first residents up the gradient of the expected
log-likelihood of this step's price and deals, under Gaussian errors of deviation 1.
"""

import itertools
import math

import numpy as np
import torch

from abms.models.housing_counts import HousingCounts
from gdn.inference.housing.filtering import Paths
from gdn.inference.housing.observations import Observations

EPOCHS, CYCLES, GRADIENT_STEPS, MIXES = 5, 100, 4, 256
SCALINGS = 4
LEARNING_RATE, CONVERGED = 1e-2, 0.05


def _lattice(classes: int) -> torch.Tensor:
    """Evenly spaced shares of the classes, at most `MIXES` of them."""
    parts = max(n for n in range(1, MIXES) if n == 1 or math.comb(n + classes - 1, n) <= MIXES)
    picks = itertools.combinations_with_replacement(range(classes), parts)
    return torch.as_tensor(
        np.array([np.bincount(pick, minlength=classes) for pick in picks]) / parts
    )


def _shares(logits: torch.Tensor, overall: torch.Tensor) -> torch.Tensor:
    """Each neighbourhood's shares, scaled in turn so that the city's are near the known ones."""
    shares = logits.softmax(-1)
    for _ in range(SCALINGS):
        shares = shares * overall / shares.mean(0)
        shares = shares / shares.sum(-1, keepdim=True)
    return shares


def infer(city: HousingCounts, seen: Observations, rng: np.random.Generator) -> Paths:
    """One path: the method gives no uncertainty."""
    given, incomes = city.parameters, torch.tensor(city.incomes, dtype=torch.double)
    mixes, overall = _lattice(len(incomes)), torch.tensor(city.shares, dtype=torch.double)
    logits = torch.tensor(
        rng.standard_normal((city.neighbourhoods, len(incomes))), requires_grad=True
    )
    adam = torch.optim.Adam([logits], lr=LEARNING_RATE)
    prices, deals_seen = torch.as_tensor(seen.price), torch.as_tensor(seen.deals)
    for epoch in range(EPOCHS + 1):  # The last pass only replays the series.
        # With the earlier buyers fixed, residents are `kept` times the first ones, plus `arrived`.
        price, arrived = torch.as_tensor(seen.first_price), torch.zeros_like(logits)
        kept, unsold = torch.ones_like(price)[:, None], torch.zeros_like(price)
        rows = [(city.homes * _shares(logits.detach(), overall), arrived, price, unsold)]
        for seen_price, seen_deals in zip(prices[1:], deals_seen[1:], strict=True):
            for cycle in range(CYCLES + 1):
                before = _shares(logits.detach(), overall)
                for turn in range(GRADIENT_STEPS):
                    residents = kept * city.homes * _shares(logits, overall) + arrived
                    market = city.market(
                        torch, residents @ incomes / city.homes, price, unsold, given
                    )
                    deals = torch.where(seen_deals.isnan(), market.deals.detach(), seen_deals)
                    possible = city.price(torch, mixes, market.ask[:, None], given["nu"])
                    misses = (possible - seen_price.nan_to_num()[:, None]) ** 2 / 2
                    misses = misses * (~seen_price.isnan() & (deals >= 0.5))[:, None]
                    if turn == 0:
                        counts = deals[:, None, None] * mixes
                        log_q = counts * market.chances.detach()[:, None].clamp(min=1e-9).log()
                        log_q = (log_q - torch.lgamma(counts + 1)).sum(-1).log_softmax(-1)
                    if epoch == EPOCHS:
                        break
                    loss = (log_q.exp() * misses).sum() + ((market.deals - deals) ** 2).sum() / 2
                    adam.zero_grad()
                    loss.backward()
                    adam.step()
                change = (_shares(logits.detach(), overall) / before - 1).abs().max()
                if change < CONVERGED or cycle == CYCLES:
                    break
            best = (log_q - misses.detach()).argmax(-1)
            bought, gone = deals[:, None] * mixes[best], deals[:, None] / city.homes
            kept, arrived = kept * (1 - gone), city.moved(arrived, bought)
            fitted = torch.where(
                deals >= 0.5, possible.detach().gather(1, best[:, None])[:, 0], price
            )
            unsold = (market.on_sale - deals).clamp(min=0)
            price = torch.where(seen_price.isnan(), fitted, seen_price)
            residents = kept * city.homes * _shares(logits.detach(), overall) + arrived
            rows.append((residents, bought, fitted, market.deals.detach()))
    who, buyers, fits, dealt = (torch.stack(part)[None].numpy() for part in zip(*rows, strict=True))
    return Paths(who, buyers, fits, dealt, price[None].numpy(), unsold[None].numpy())
