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


def search(loss, *, model=None, out=None, workers=1, **options):
    """Search over the mean of a normal draw, and over `idle`, which has no effect."""
    scenarios = {
        "parameters": {"mean": [-4, 4], "idle": [0, 1]},
        "steps": 1,
        "draws": 200,
        **options,
    }
    return gdn.find_scenarios(
        model or Normal(), loss=loss, config={"scenarios": scenarios}, out=out, workers=workers
    )


def distance_from_half(series):
    return np.abs(series["value"][:, 1] - 0.5)


def squared_distance_from_half(series):
    return distance_from_half(series) ** 2


@pytest.mark.slow
def test_smc_finds_the_uniform_given_a_small_loss():
    """Given |N(mean, 1) − 0.5| ≤ ε, the mean is 0.5 plus a normal plus a uniform on ±ε."""
    threshold = 0.3
    distribution = search(distance_from_half, threshold=threshold, particles=2000, budget=10**5)
    scenarios = distribution.sample(8000)
    assert scenarios["mean"].mean() == pytest.approx(0.5, abs=0.07)
    assert scenarios["mean"].std() == pytest.approx(np.sqrt(1 + threshold**2 / 3), abs=0.07)
    assert stats.kstest(scenarios["idle"], "uniform").statistic < 0.05


@pytest.mark.slow
def test_the_flow_finds_the_boltzmann_distribution():
    """The expected loss is (mean − 0.5)² + 1, so at temperature 0.5 the optimum is N(0.5, 0.25)."""
    distribution = search(squared_distance_from_half, method="flow", temperature=0.5, budget=30_000)
    scenarios = distribution.sample(8000)
    assert scenarios["mean"].mean() == pytest.approx(0.5, abs=0.07)
    assert scenarios["mean"].std() == pytest.approx(0.5, abs=0.07)
    assert stats.kstest(scenarios["idle"], "uniform").statistic < 0.06
    assert list(distribution.summary["parameters"]) == ["mean", "idle"]


def test_the_flows_density_integrates_to_one_and_matches_its_draws(rng):
    box = Box.of({"a": (-1, 3), "b": (10, 10.5)})
    flow = Flow(box)
    cells_per_side = 300
    cells = np.indices((cells_per_side, cells_per_side)).reshape(2, -1).T
    centres = box.from_unit((cells + 0.5) / cells_per_side)
    cell_area = box.width.prod() / len(cells)
    torch.manual_seed(0)
    with torch.no_grad():
        for weight in flow.net.parameters():  # Move the flow away from the identity.
            weight += 0.02 * torch.randn_like(weight)
        mass = flow.log_prob(centres).exp().numpy() * cell_area
    assert mass.sum() == pytest.approx(1, abs=0.005)
    assert flow.draw(40_000, rng).mean(axis=0) == pytest.approx(mass @ centres, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["smc", "flow"])
def test_the_output_loads_again_and_does_not_depend_on_workers(method, tmp_path):
    options = {"method": method, "particles": 50, "budget": 500}
    distribution = search(distance_from_half, out=tmp_path, workers=2, **options)
    scenarios = distribution.sample(20)
    assert gdn.load_scenarios(tmp_path).sample(20).equals(scenarios)
    assert search(distance_from_half, workers=1, **options).sample(20).equals(scenarios)
    assert list(pd.read_csv(tmp_path / "scenarios.csv")) == ["mean", "idle", "loss"]
    assert "budget is spent" in distribution.summary["ending"]
    assert distribution.summary["simulations"] <= 500


def test_a_collapsing_acceptance_rate_ends_with_the_best_so_far():
    distribution = search(distance_from_half, particles=30, budget=10**7)
    assert "collapsed" in distribution.summary["ending"]
    assert abs(distribution.sample(500)["mean"].mean() - 0.5) < 0.7


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_a_nan_loss_ends_with_a_message_and_the_best_so_far(method, tmp_path):
    distribution = search(
        distance_from_half, model=Normal(breaks_at=1), out=tmp_path, method=method, particles=50
    )
    assert "The loss is nan with mean = " in distribution.summary["ending"]
    assert len(distribution.sample(5)) == 5


@pytest.mark.parametrize("method", ["smc", "flow"])
def test_a_loss_that_is_always_nan_is_refused(method):
    with pytest.raises(InputError, match="The loss is nan with mean = "):
        search(distance_from_half, model=Normal(breaks_at=-9), method=method)


@pytest.mark.slow
def test_a_search_through_a_surrogate(drifting):
    steps = 3
    chance_of_moving = 0.3
    pace = 1.5

    def loss(series):
        drift = series["mean x"][:, -1] - series["mean x"][:, 0]
        return np.abs(drift - steps * chance_of_moving * pace)

    config = {"scenarios": {"steps": steps, "particles": 50, "budget": 400, "draws": 50}}
    distribution = gdn.find_scenarios(drifting, loss=loss, config=config, workers=1)
    assert distribution.sample(200)["pace"].median() == pytest.approx(pace, abs=0.2)
