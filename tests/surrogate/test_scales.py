"""Surrogates of numbers that span many orders of magnitude, against the rules that made them."""

import numpy as np
import pytest
import torch
from scipy import stats

import abms
import gdn
from abms import Field, Graph, Population, Schema
from abms.simulator import run
from gdn.config.loading import load_config
from gdn.data.from_simulators import from_simulator
from gdn.discovery.surrogate import train

pytestmark = pytest.mark.slow

AGENTS = 50
GROWTH, VOLATILITY = 0.05, 0.1


def next_cases(cases):
    """A negative binomial with the mean 0.9 cases + 0.05."""
    mean = 0.9 * cases + 0.05
    size = 0.1 + mean / 3
    return stats.nbinom(size, size / (size + mean))


def economy():
    """Sizes grow by a lognormal factor, cases are mostly 0, and one agent's wealth is a giant's."""

    def initial(rng):
        return {
            "cases": np.round(10 ** rng.uniform(0, 2.7, AGENTS)) * (rng.random(AGENTS) < 0.3),
            "size": 10 ** rng.uniform(-3, 9, AGENTS),
            "wealth": np.r_[1e15, rng.normal(21, 1, AGENTS - 1)],
        }

    def step(state, rng):
        wealth, noise = state["wealth"], rng.normal(size=AGENTS)
        return {
            "cases": next_cases(state["cases"]).rvs(random_state=rng),
            "size": state["size"] * rng.lognormal(GROWTH, VOLATILITY, AGENTS),
            "wealth": np.where(wealth > 1e6, wealth * (1.02 + 0.01 * noise), wealth + 0.3 * noise),
        }

    fields = [Field("cases", "integer", low=0), Field("size", "real"), Field("wealth", "real")]
    star = [(0, agent) for agent in range(1, AGENTS)]
    return abms.from_functions(Schema(fields), Graph.network(star), initial, step)


def trained(simulator, head, updates):
    settings = {
        "ramification": {"runs": 40, "steps": 3, "branches": 8},
        "model": {"head": head, "width": 32},
        "training": {"updates": updates, "batch": 192, "learning_rate": 0.01},
    }
    config = load_config(settings)
    return train(from_simulator(simulator, config), config)


@pytest.fixture(scope="module")
def direct():
    return trained(economy(), "direct", updates=300)


@pytest.fixture(scope="module")
def diffusion():
    return trained(economy(), "diffusion", updates=300)


@pytest.fixture(params=["direct", "diffusion"])
def model(request):
    return request.getfixturevalue(request.param)


def with_values(state, **values):
    shape = (state.runs, state.agents)
    return Population(state.values | {k: np.broadcast_to(v, shape) for k, v in values.items()})


def test_growth_is_in_proportion_at_every_size(model, rng):
    before = economy().initial(100, rng)
    growth = np.log(model.step(before, rng)["size"] / before["size"])
    for low in (1e-2, 1e2, 1e6):
        of_size = growth[(before["size"] > low) & (before["size"] < 1e3 * low)]
        assert [of_size.mean(), of_size.std()] == pytest.approx([GROWTH, VOLATILITY], abs=0.02)


def test_counts_that_are_mostly_zero_follow_their_distribution(model, rng):
    levels = np.resize([0.0, 3, 30, 300], AGENTS)
    after = model.step(with_values(economy().initial(200, rng), cases=levels), rng)["cases"]
    for level in np.unique(levels):
        drawn, counts = np.sort(after[:, levels == level].ravel()), np.arange(1000)
        shares = np.searchsorted(drawn, counts, side="right") / len(drawn)
        assert np.abs(shares - next_cases(level).cdf(counts)).max() < 0.15
    assert (after == after.round()).all()


def test_a_giant_leaves_its_neighbours_as_they_are(model, rng):
    *_, last = run(model, economy().initial(20, rng), 10, rng)
    assert np.median(last["wealth"][:, 0]) == pytest.approx(1e15 * 1.02**10, rel=0.1)
    others = last["wealth"][:, 1:]
    assert others.mean() == pytest.approx(21, abs=0.5)
    assert others.std() == pytest.approx(np.sqrt(1 + 10 * 0.3**2), abs=0.3)


def test_the_likelihood_is_near_the_true_one(direct, rng):
    before = economy().initial(40, rng)
    after = economy().step(before, rng)
    wealth, is_giant = before["wealth"], before["wealth"] > 1e6
    of_wealth = stats.norm(wealth * (1 + 0.02 * is_giant), np.where(is_giant, 0.01 * wealth, 0.3))
    of_size = stats.lognorm(VOLATILITY, scale=before["size"] * np.exp(GROWTH))
    true = (
        next_cases(before["cases"]).logpmf(after["cases"])
        + of_size.logpdf(after["size"])
        + of_wealth.logpdf(after["wealth"])
    )
    shortfall = true - direct.log_prob(before, after).detach().numpy()
    assert 0 < shortfall.mean() < 0.2 and abs(shortfall[:, 0].mean()) < 1


@pytest.mark.parametrize("name", ["size", "wealth"])
def test_the_slopes_of_draws_match_finite_differences(model, name, rng):
    state = economy().initial(1, rng)

    def drawn(log_factor):
        inputs = {name: torch.tensor(state[name]) * log_factor.exp()}
        _, paths = model.rsample(state, np.random.default_rng(1), inputs=inputs)
        return paths[name][0] / torch.tensor(state[name][0])

    zero, step = torch.zeros((), dtype=torch.float64), 1e-3
    slopes = torch.autograd.functional.jacobian(drawn, zero)
    differences = (drawn(zero + step) - drawn(zero - step)).detach() / (2 * step)
    # The slopes hold the drawn classes fixed, which a few agents' draws do not.
    assert (slopes - differences).abs().quantile(0.9) < 1e-3


def test_a_saved_surrogate_keeps_its_scales(direct, tmp_path):
    direct.save(tmp_path / "model.safetensors")
    loaded = gdn.load(tmp_path / "model.safetensors")
    assert loaded.features.numbers == direct.features.numbers
    assert loaded.predictor.codec.numbers == direct.predictor.codec.numbers
