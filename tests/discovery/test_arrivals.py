"""The rate of arrivals is recovered from counts with a known law."""

from types import SimpleNamespace

import numpy as np
import pytest

from abms import Field, Graph, Population, Schema
from gdn.data.whole_steps import WholeStep
from gdn.encoding.inputs.features import Features
from gdn.mechanisms.newcomers.regression import fit_arrivals

SCHEMA = Schema([Field("size", "real"), Field("wage", "real", world=True)], entering=True)
LAWS = {
    "steady": (lambda rng, agents, wage: rng.poisson(4 + 0 * wage), lambda agents, wage: (4, 4)),
    "exact": (lambda rng, agents, wage: 3 + 0 * agents, lambda agents, wage: (3, 0)),
    "by wage": (
        lambda rng, agents, wage: rng.poisson(np.exp(1 + wage)),
        lambda agents, wage: (np.exp(1 + wage),) * 2,
    ),
    "per agent": (
        lambda rng, agents, wage: rng.binomial(agents, 0.5),
        lambda agents, wage: (agents / 2, agents / 4),
    ),
    "in bursts": (
        lambda rng, agents, wage: rng.negative_binomial(2, 1 / 3 + 0 * wage),
        lambda agents, wage: (4, 12),
    ),
}


def step_with(agents, wage, arrivals, rng):
    places = np.arange(agents.max())
    values = {
        "size": rng.normal(size=(len(agents), len(places))),
        "wage": np.tile(wage[:, None], len(places)),
    }
    before = Population(values, present=places < agents[:, None])
    run = np.repeat(np.arange(len(agents)), arrivals)
    return WholeStep.between(before, before.advanced({}).with_newcomers(before, run=run, values={}))


def reader_of(step):
    """All that a rate needs of the agents' predictor."""
    return SimpleNamespace(schema=SCHEMA, features=Features.fit(SCHEMA, Graph(), [step.before]))


@pytest.mark.parametrize("law", LAWS)
def test_mean_and_variance(law, rng):
    draw, moments = LAWS[law]
    agents, wage = rng.integers(10, 40, 2000), rng.uniform(-1, 1, 2000)
    observed = step_with(agents, wage, draw(rng, agents, wage), rng)
    agents = reader_of(observed)
    rate, words = fit_arrivals(agents, [observed])
    assert [term.name for term in rate.terms] == ["run/field/wage"] * (law == "by wage")
    assert words.endswith("depends on: wage.") == (law == "by wage")
    probe = step_with(np.full(20_000, 30), np.full(20_000, 0.5), 0, rng)
    counts = rate.draw(rate.mean(agents, probe), rng)
    assert (counts.mean(), counts.var()) == pytest.approx(moments(30, 0.5), rel=0.12)


def test_a_few_arrivals_give_a_plain_rate(rng):
    wage = rng.uniform(-1, 1, 200)
    observed = step_with(np.full(200, 5), wage, 1 * (wage > np.sort(wage)[-5]), rng)
    rate, _ = fit_arrivals(reader_of(observed), [observed])
    assert not rate.terms and np.exp(rate.intercept) == pytest.approx(4 / 200)
