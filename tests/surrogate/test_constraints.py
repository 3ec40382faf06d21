"""Constraints on a stage's draws."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import abms
import gdn
from abms import Field, Graph, Population, Schema
from abms.models.predator_prey import ALIVE
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.data.from_simulators import from_simulator
from gdn.discovery.surrogate import train
from gdn.mechanisms.agents.own_totals import with_totals_kept
from gdn.training.fitting import Training

NAMES = ["a", "b", "c"]
BOUNDS = st.tuples(st.sampled_from([None, -7, 0, 2]), st.sampled_from([None, 5, 12]))


def schema_of(kind, bounds):
    fields = [
        Field(name, kind, low=low, high=high)
        for name, (low, high) in zip(NAMES, bounds, strict=True)
    ]
    return Schema(fields, totals=[NAMES])


def kept(schema, before, drawn):
    """`with_totals_kept` on arrays `(agents, parts)`."""
    before, drawn = np.array(before, float), np.array(drawn, float)
    state = Population(dict(zip(NAMES, before.T[:, None], strict=True)))
    after = with_totals_kept(schema, state, dict(zip(NAMES, drawn.T, strict=True)))
    return np.stack([after[name] for name in NAMES], axis=1)


@pytest.mark.parametrize("kind", ["integer", "real"])
def test_a_debt_is_kept(kind):
    schema = schema_of(kind, [(None, None)] * 3)
    drawn = [[5, -2, 1], [8, -5, 1], [11, -4, 1], [8, np.nan, 1]]
    expected = [[5, -2, 1], [8, -5, 1], [8, -5, 1], [8, np.nan, 1]]
    np.testing.assert_array_equal(kept(schema, [[5, -2, 1]] * 4, drawn), expected)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["integer", "real"]),
    bounds=st.tuples(BOUNDS, BOUNDS, BOUNDS),
)
def test_parts_keep_their_total_and_their_bounds(seed, kind, bounds):
    rng = np.random.default_rng(seed)
    schema = schema_of(kind, bounds)
    low, high = np.array([schema.bounds(name) for name in NAMES]).T
    before, change = rng.normal(2, 8, (2, 50, 3))
    if kind == "integer":
        before, change = before.round(), change.round()
    before = before.clip(low, high)
    drawn = (before + change * (rng.random((50, 3)) < 0.6)).clip(low, high)

    after = kept(schema, before, drawn)
    tolerance = 0 if kind == "integer" else 1e-10
    assert np.abs(after.sum(axis=1) - before.sum(axis=1)).max() <= tolerance
    assert ((low <= after) & (after <= high)).all()
    assert kind == "real" or (after == after.round()).all()
    unchanged = drawn == before
    if (low >= 0).all():  # These are scaled together, so only a whole group stays as it is.
        unchanged = unchanged.all(axis=1)
    assert (after[unchanged] == before[unchanged]).all()
    has_the_total = drawn.sum(axis=1) == before.sum(axis=1)
    assert (after[has_the_total] == drawn[has_the_total]).all()


def test_parts_that_cannot_be_negative_keep_their_shares():
    before, drawn = [[5, 3, 2]] * 2, [[3, 9, 8], [0, 0, 0]]
    bounds = [(0, 10)] * 3
    assert kept(schema_of("real", bounds), before, drawn).tolist() == [[1.5, 4.5, 4], [5, 3, 2]]
    assert kept(schema_of("integer", bounds), before, drawn).tolist() == [[2, 4, 4], [5, 3, 2]]


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(None, None), (0, None), (-1, 4)])
def test_gradients_through_a_total_match_finite_differences(bounds):
    schema = schema_of("real", [bounds] * 3)
    start = np.random.default_rng(0).uniform(0.1 if bounds[0] == 0 else -0.9, 3.9, (3, 30))

    def step(state, rng):
        return {name: np.clip(state[name] + rng.normal(0, 1, 30), *bounds) for name in NAMES}

    simulator = abms.from_functions(
        schema, Graph(), lambda rng: dict(zip(NAMES, start, strict=True)), step
    )
    config = load_config(
        {
            "ramification": {"runs": 2, "steps": 2, "branches": 2},
            "model": {"head": "direct", "width": 8},
            "training.updates": 1,
        }
    )
    model = train(from_simulator(simulator, config), config)
    state = simulator.initial(1, np.random.default_rng(0))

    def next_parts(a):
        after, paths = model.rsample(state, np.random.default_rng(1), inputs={"a": a})
        assert all((paths[name].detach().numpy() == after[name]).all() for name in NAMES)
        return [paths[name] for name in NAMES]

    a = torch.tensor(start[:1], requires_grad=True)
    above, below = next_parts(a + 1e-3), next_parts(a - 1e-3)
    for part, upper, lower in zip(next_parts(a), above, below, strict=True):
        (slope,) = torch.autograd.grad(part.sum(), a, retain_graph=True)
        assert slope.numpy() == pytest.approx((upper - lower).detach().numpy() / 2e-3, abs=5e-3)


def test_an_untrained_denoiser_draws_only_combinations_that_occur(rng):
    config = load_config(
        {"base": "predator-prey/psi1", "ramification": {"steps": 4, "branches": 40}}
    )
    data = from_simulator(simulator_of(config), config)
    training = Training.from_scratch(data, config)
    predictor, seen = training.predictor, training.examples.classes
    embedding = predictor.embedded(data.start.population, None).embedding
    drawn = predictor.draw_codes(embedding, np.zeros(2000, int), rng).classes
    assert predictor.denoises and len(np.unique(drawn, axis=0)) > 3
    assert set(map(tuple, drawn)) <= set(
        map(tuple, np.unique(seen.reshape(-1, seen.shape[-1]), axis=0))
    )
    # Its ties rule nothing out yet, which must not shift the chances of the first class.
    prior = predictor.network.head.by_token(predictor.network.head.prior(embedding[:1]))[0]
    chances = prior.softmax(-1).detach().numpy().ravel()
    assert np.bincount(drawn[:, 0]) / 2000 == pytest.approx(chances, abs=0.04)


def test_the_denoiser_draws_the_moves_of_the_living_and_no_other(monkeypatch, rng):
    model = gdn.load("predator-prey-psi1")
    head, denoised = model.network.head, []
    reverse = head._reverse

    def watched(*arguments):
        draws = reverse(*arguments)
        denoised.append(draws.classes.numpy())
        return draws

    monkeypatch.setattr(head, "_reverse", watched)
    before = model.initial(4, rng)
    after = model.step(before, rng)
    phases, moves = np.concatenate(denoised).T
    assert set(phases) == {ALIVE} and len(set(moves)) >= 4
    assert len(phases) >= ((before["phase"] == ALIVE) & (after["phase"] == ALIVE)).sum()
