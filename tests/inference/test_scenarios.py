"""Scenario search on Gaussian problems with known answers."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import Normal
from scipy import stats

import gdn
from abms import InputError
from gdn.config.box import Box
from gdn.inference.scenarios.flow import Flow


def search(loss, model=None, out=None, workers=1, **keys):
    plan = {"parameters": {"mean": [-4, 4], "idle": [0, 1]}, "steps": 1, "draws": 200, **keys}
    return gdn.find_scenarios(
        model or Normal(), loss=loss, config={"scenarios": plan}, out=out, workers=workers
    )


def miss(series):
    return np.abs(series["value"][:, 1] - 0.5)


def test_smc_finds_the_uniform_given_a_small_loss():
    """Given |N(mean, 1) − 0.5| ≤ ε, the mean is 0.5 plus a normal plus a uniform on ±ε."""
    drawn = search(miss, threshold=0.3, particles=2000, budget=10**5).sample(8000)
    assert [drawn["mean"].mean(), drawn["mean"].std()] == pytest.approx(
        [0.5, np.sqrt(1 + 0.3**2 / 3)], abs=0.07
    )
    assert stats.kstest(drawn["idle"], "uniform").statistic < 0.05


def test_the_flow_finds_the_boltzmann_distribution():
    """The expected loss is (mean − 0.5)² + 1, so at temperature 0.5 the optimum is N(0.5, 0.25)."""
    found = search(lambda s: miss(s) ** 2, method="flow", temperature=0.5, budget=30_000)
    drawn = found.sample(8000)
    assert [drawn["mean"].mean(), drawn["mean"].std()] == pytest.approx([0.5, 0.5], abs=0.07)
    assert stats.kstest(drawn["idle"], "uniform").statistic < 0.06
    assert list(found.summary["parameters"]) == ["mean", "idle"]


def test_the_flows_density_integrates_to_one_and_matches_its_draws(rng):
    flow = Flow(Box.of({"a": (-1, 3), "b": (10, 10.5)}))
    torch.manual_seed(0)
    with torch.no_grad():
        for weight in flow.net.parameters():
            weight += 0.02 * torch.randn_like(weight)
        points = flow.box.from_unit((np.indices((300, 300)).reshape(2, -1).T + 0.5) / 300)
        mass = flow.log_prob(points).exp().numpy() * 2 / 300**2
    assert mass.sum() == pytest.approx(1, abs=0.005)
    assert flow.draw(40_000, rng).mean(axis=0) == pytest.approx(mass @ points, abs=0.02)


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_the_output_loads_again_and_does_not_depend_on_workers(method, tmp_path):
    small = {"method": method, "particles": 50, "budget": 500}
    found = search(miss, out=tmp_path, workers=2, **small)
    assert gdn.load_scenarios(tmp_path).sample(20).equals(found.sample(20))
    assert search(miss, **small).sample(20).equals(found.sample(20))
    assert list(pd.read_csv(tmp_path / "scenarios.csv")) == ["mean", "idle", "loss"]
    assert "budget is spent" in found.summary["ending"] and found.summary["simulations"] <= 500


def test_a_collapsing_acceptance_rate_ends_with_the_best_so_far():
    found = search(miss, particles=30, budget=10**7)
    assert (
        "collapsed" in found.summary["ending"] and abs(found.sample(500)["mean"].mean() - 0.5) < 0.7
    )


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_a_nan_loss_ends_with_a_message_and_the_best_so_far(method, tmp_path):
    found = search(miss, Normal(breaks_at=1), tmp_path, method=method, particles=50)
    assert "The loss is nan with mean = " in found.summary["ending"] and len(found.sample(5)) == 5
    with pytest.raises(InputError, match="The loss is nan with mean = "):
        search(miss, Normal(breaks_at=-9), method=method)


def test_a_search_through_a_surrogate(drifting):
    def loss(series):
        return np.abs(series["mean x"][:, -1] - series["mean x"][:, 0] - 3 * 0.3 * 1.5)

    plan = {"steps": 3, "particles": 50, "budget": 400, "draws": 50}
    found = gdn.find_scenarios(drifting, loss=loss, config={"scenarios": plan}, workers=1)
    assert found.sample(200)["pace"].median() == pytest.approx(1.5, abs=0.2)
