"""The two housing models, against plain versions of their rules and the authors' runs."""

import math
import random
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import needs_data, same_means

from abms.models.housing_auction import HousingAuction
from abms.models.housing_counts import HousingCounts
from abms.simulator import run
from benchmarks.housing import band_coverage


def would_be_buyers(city, residents, prices, income_class):
    """How many of one class look for a home in each neighbourhood, where β is 0.5."""
    mean_incomes = [np.dot(counts, city.incomes) / city.homes for counts in residents]
    utilities = []
    for place, price in enumerate(prices):
        appeal = city.attractiveness[place] * mean_incomes[place] / np.mean(mean_incomes)
        surplus = max(0, city.incomes[income_class] - price)
        utilities.append(math.sqrt(surplus * appeal))
    buyers = city.buyers * city.shares[income_class]
    return [buyers * utility / sum(utilities) for utility in utilities]


def test_the_count_model_follows_its_equations(rng):
    poor_income, rich_income = 20, 70
    city = HousingCounts(
        neighbourhoods=3,
        incomes=[poor_income, rich_income],
        shares=[0.7, 0.3],
        attractiveness=[1, 2, 1],
    )
    # The defaults, spelled out: α times 1,000 homes, δ and ν.
    on_sale = 100
    delta = 0.06
    nu = 0.1
    residents = [[900, 100], [500, 500], [0, 1000]]
    prices = [15, 40, 80]
    start = city.city(np.array([residents]), np.array([prices]))
    after = city.step(start.repeat(4000), rng)

    poor_looking = would_be_buyers(city, residents, prices, income_class=0)
    rich_looking = would_be_buyers(city, residents, prices, income_class=1)
    for place, price in enumerate(prices):
        demand = poor_looking[place] + rich_looking[place]
        deals = min(demand, on_sale)
        ask = price * (1 - delta * (1 - math.tanh(demand / on_sale)))
        poor_weight = poor_looking[place] * max(0, poor_income - ask)
        rich_weight = rich_looking[place] * max(0, rich_income - ask)
        rich_share = rich_weight / (poor_weight + rich_weight) if deals else 0
        buyers_income = poor_income + (rich_income - poor_income) * rich_share
        expected = {
            "deals": deals,
            "unsold": on_sale - deals,
            "price": nu * buyers_income + (1 - nu) * ask if deals else price,
            "residents_1": residents[place][1] * (1 - deals / city.homes) + deals * rich_share,
        }
        means = {name: after[name][:, place].mean() for name in expected}
        assert means == pytest.approx(expected, rel=2e-3)


def test_the_same_equations_run_in_torch_with_right_gradients():
    city = HousingCounts()
    mean_income = np.array([20.0, 35, 50, 60, 80])
    price = np.array([9.0, 30, 45, 70, 95])
    unsold = np.array([0.0, 5, 50, 200, 9])
    tensors = [torch.tensor(array, requires_grad=True) for array in (mean_income, price, unsold)]

    def torch_market(mean_income, price, unsold):
        return tuple(city.market(torch, mean_income, price, unsold, city.parameters))

    numpy_market = city.market(np, mean_income, price, unsold, city.parameters)
    for array, tensor in zip(numpy_market, torch_market(*tensors), strict=True):
        np.testing.assert_allclose(array, tensor.detach())
    assert torch.autograd.gradcheck(torch_market, tensors)


@dataclass
class Home:
    """`income` is the resident's, and `ask` is None unless the home is on sale."""

    income: int
    ask: float | None = None
    listed_at: int = 0


def match_orders(arrivals):
    """Trade as homes and buyers' incomes arrive: the best bid takes the cheapest home."""
    bids = []
    offers = []
    prices_paid = []
    for arrival in arrivals:
        if isinstance(arrival, Home):
            offers.append(arrival)
            offers.sort(key=lambda home: home.ask)
        else:
            bids.append(arrival)
        if bids and offers and max(bids) >= offers[0].ask:
            bid = max(bids)
            bids.remove(bid)
            home = offers.pop(0)
            prices_paid.append(0.1 * bid + 0.9 * home.ask)
            home.income = bid
            home.ask = None
    return prices_paid


def plain_auction(steps, chance):
    """One neighbourhood of 40 homes, with 6 and 2 buyers of incomes 50 and 90 in each step.

    Returns a row for each step: price, deals, unsold homes and residents of income 90.
    """
    homes = [Home(income=10) for _ in range(40)]
    price = 46.0
    rows = []
    for step in range(steps):
        for home in homes:
            if home.ask is None and chance.random() < 0.2:
                home.ask = 1.1 * price
                home.listed_at = step
            if home.ask is not None and (step - home.listed_at) % 2 == 0:
                home.ask *= 0.95
        on_sale = [home for home in homes if home.ask is not None]
        buyers = [income for income in [50] * 6 + [90] * 2 if income > price]
        orders = on_sale + buyers
        prices_paid = match_orders(chance.sample(orders, len(orders)))
        if prices_paid:
            price = np.mean(prices_paid)
        unsold = sum(home.ask is not None for home in homes)
        richest = sum(home.income == 90 for home in homes)
        rows.append([price, len(prices_paid), unsold, richest])
    return rows


def test_the_auction_matches_a_plain_loop(rng):
    city = HousingAuction(
        neighbourhoods=1, homes=40, buyers=8, shares=[1e-9, 0.75, 0.25], alpha=0.2
    )
    start = city.city(np.array([[[40, 0, 0]]]), np.array([[46.0]]))
    _, *states = run(city, start.repeat(3000), 6, rng)
    fields = ["price", "deals", "unsold", "residents_2"]
    model_runs = np.stack([state.stack(fields)[:, 0] for state in states], axis=1)
    chance = random.Random(0)
    plain_runs = [plain_auction(6, chance) for _ in range(1500)]
    assert same_means(model_runs, plain_runs)


@pytest.mark.slow
@needs_data
def test_the_auctions_band_holds_the_authors_runs():
    assert all(0.90 <= share <= 0.99 for share in band_coverage(runs=200).values())
