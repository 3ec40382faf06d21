import json
import math
import random

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, needs_data, same_means

import abms
import gdn
from abms.models.housing_auction import HousingAuction
from abms.models.housing_counts import HousingCounts
from abms.simulator import run
from benchmarks.housing import authors_runs, band_coverage, scores, simulated_runs


def test_the_count_model_follows_its_equations(rng):
    city = HousingCounts(
        neighbourhoods=3, incomes=[20, 70], shares=[0.7, 0.3], attractiveness=[1, 2, 1]
    )
    residents, prices = [[900, 100], [500, 500], [0, 1000]], [15, 40, 80]
    after = city.step(city.city(np.array([residents]), np.array([prices])).repeat(4000), rng)
    means = [(20 * poor + 70 * rich) / 1000 for poor, rich in residents]
    appeal = [own * mean / np.mean(means) for own, mean in zip([1, 2, 1], means, strict=True)]
    wish = [
        [math.sqrt(max(0, y - p) * a) for p, a in zip(prices, appeal, strict=True)]
        for y in (20, 70)
    ]
    for x, price in enumerate(prices):
        looking = [
            500 * share * own[x] / sum(own) for share, own in zip((0.7, 0.3), wish, strict=True)
        ]
        deals, ask = (
            min(sum(looking), 100),
            price * (1 - 0.06 * (1 - math.tanh(sum(looking) / 100))),
        )
        weights = [n * max(0, y - ask) for n, y in zip(looking, (20, 70), strict=True)]
        rich = weights[1] / sum(weights) if deals else 0
        expected = {
            "deals": deals,
            "unsold": 100 - deals,
            "price": 0.1 * (20 + 50 * rich) + 0.9 * ask if deals else price,
            "residents_1": residents[x][1] * (1 - deals / 1000) + deals * rich,
        }
        assert {name: after[name][:, x].mean() for name in expected} == pytest.approx(
            expected, rel=2e-3
        )


def test_the_same_equations_run_in_torch_with_right_gradients():
    city, state = (
        HousingCounts(),
        [[20.0, 35, 50, 60, 80], [9.0, 30, 45, 70, 95], [0.0, 5, 50, 200, 9]],
    )
    plain = city.market(np, *np.array(state), city.parameters)
    tensors = [torch.tensor(row, dtype=torch.double, requires_grad=True) for row in state]
    for a, b in zip(plain, city.market(torch, *tensors, city.parameters), strict=True):
        np.testing.assert_allclose(a, b.detach())
    assert torch.autograd.gradcheck(
        lambda *args: tuple(city.market(torch, *args, city.parameters)), tensors
    )


def plain_auction(steps, chance):
    """One neighbourhood of 40 homes, with 6 and 2 buyers of incomes 50 and 90 in each step."""
    homes, price, rows = [{"income": 10, "ask": None} for _ in range(40)], 46.0, []
    for t in range(steps):
        for home in homes:
            if home["ask"] is None and chance.random() < 0.2:
                home.update(ask=1.1 * price, since=t)
            if home["ask"] is not None and (t - home["since"]) % 2 == 0:
                home["ask"] *= 0.95
        queue = [home for home in homes if home["ask"]] + [
            y for y in [50] * 6 + [90] * 2 if y > price
        ]
        bids, asks, paid = [], [], []
        for who in chance.sample(queue, len(queue)):
            (asks if isinstance(who, dict) else bids).append(who)
            asks.sort(key=lambda home: home["ask"])
            if bids and asks and max(bids) >= asks[0]["ask"]:
                paid.append(0.1 * max(bids) + 0.9 * asks[0]["ask"])
                asks.pop(0).update(income=max(bids), ask=None)
                bids.remove(max(bids))
        price = np.mean(paid) if paid else price
        rows.append(
            [
                price,
                len(paid),
                sum(h["ask"] is not None for h in homes),
                sum(h["income"] == 90 for h in homes),
            ]
        )
    return rows


def test_the_auction_matches_a_plain_loop(rng):
    city, chance = (
        HousingAuction(neighbourhoods=1, homes=40, buyers=8, shares=[1e-9, 0.75, 0.25], alpha=0.2),
        random.Random(0),
    )
    states = run(city, city.city(np.array([[[40, 0, 0]]]), np.array([[46.0]])).repeat(3000), 6, rng)
    fast = np.stack(
        [state.stack(["price", "deals", "unsold", "residents_2"])[:, 0] for state in states], axis=1
    )
    assert same_means(fast[:, 1:], [plain_auction(6, chance) for _ in range(1500)])


@needs_data
def test_the_auctions_band_holds_the_authors_runs():
    assert all(0.90 <= share <= 0.99 for share in band_coverage(200).values())


@needs_data
def test_hidden_state_is_recovered_from_the_authors_runs():
    residents, _, buyers, _, covered, _ = np.mean(
        [scores(table, {}) for table in authors_runs()], axis=0
    )
    assert residents >= 0.5 and buyers >= 0.8 and 0.8 <= covered <= 0.97


@pytest.mark.parametrize("name", ["counts", "auction"])
def test_a_surrogates_residents_keep_summing_to_the_homes(name):
    small = {
        "ramification": {"runs": 20, "steps": 3},
        "training.updates": 20,
        "evaluation.fresh_starts": 1,
    }
    table = gdn.forecast(
        gdn.fit(config={"base": f"housing/{name}", **QUICK, **small}), steps=6, runs=5
    )
    residents = table.filter(like="residents")
    assert (
        residents.sum(axis=1).tolist() == pytest.approx([1000] * len(table))
        and residents.min(axis=None) >= 0
    )
    assert residents["residents_1"].nunique() > 10


def test_both_methods_beat_no_fitting_and_the_first_price_helps():
    tables = simulated_runs(HousingAuction(), 3, seed=3)
    found = [
        np.mean([scores(t, o) for t in tables], axis=0)
        for o in (None, {"method": "em"}, {}, {"first_price_is_income": True})
    ]
    assert all(own[2] > found[0][2] + 0.2 for own in found[1:]), "buyers"
    assert found[3][0] > found[2][0] > max(found[0][0], 0.4), "residents"


def test_the_command_with_gaps_other_sizes_and_a_forecast(cli, refused, tmp_path):
    city = ["--simulator.incomes", "[20,70]", "--simulator.shares", "[0.7,0.3]"]
    cli(
        "simulate",
        "--config",
        "housing/counts",
        *city,
        "--simulator.neighbourhoods",
        4,
        "--steps",
        17,
        "--out",
        "all.csv",
    )
    truth = pd.read_csv("all.csv").rename(columns={"agent": "neighbourhood"})
    table = truth[["step", "neighbourhood", "price", "deals"]].assign(
        note="x", step=truth["step"] + 2000
    )
    table.loc[[9, 22], "price"], table.loc[13, "deals"] = np.nan, np.nan
    table.drop([30, *range(40, 44)]).to_csv("t.csv", index=False)
    assert (
        cli("assimilate", "--data", "t.csv", *city, "--assimilation.steps", 15, "--out", "a")[0]
        == 0
    )
    found = pd.read_csv("a/estimate.csv")
    names = [
        f"{what}_{k}{end}"
        for what in ("residents", "buyers")
        for k in (0, 1)
        for end in ("", "_low", "_high")
    ]
    assert list(found) == ["step", "neighbourhood", *names] and found["step"].iloc[
        [0, -1]
    ].tolist() == [2000, 2014]
    assert (found["residents_0"] + found["residents_1"]).tolist() == pytest.approx([1000] * 60)
    assert np.corrcoef(found["residents_1"], truth["residents_1"][:60])[0, 1] > 0.9
    errors = json.loads((tmp_path / "a/metrics.json").read_text())["forecast_rmse"]
    assert (
        len(errors) == 5 and min(errors, key=lambda method: errors[method]["deals"]) == "inferred"
    )
    table.assign(price=table["price"] * 1e4).to_csv("dear.csv", index=False)
    assert "simulator.incomes" in refused("assimilate", "--data", "dear.csv", "--out", "b")
    table.drop(columns="deals").to_csv("few.csv", index=False)
    assert "'deals'" in refused("assimilate", "--data", "few.csv", "--out", "b")
    with pytest.raises(abms.InputError, match="housing model"):
        gdn.assimilate(table, config="schelling/xi1")
