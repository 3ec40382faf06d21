"""Trained surrogates against exact probabilities."""

import numpy as np
import pytest
import torch
from helpers import PREDATOR_PREY, SCHELLING, drifters, same_means
from learning import from_simulator, model_of
from scipy import stats

import abms
import gdn
from abms.simulator import run
from benchmarks.study import distance_from_psi
from gdn.encoding.contexts import situation

pytestmark = pytest.mark.slow


def test_the_predator_prey_checkpoint_has_learned_psi():
    assert distance_from_psi(gdn.load(PREDATOR_PREY), abms.builtin("predator-prey"), seed=5) < 0.015
    assert all(path.stat().st_size < 1e6 for path in (PREDATOR_PREY, SCHELLING))


def test_newborns_appear_beside_their_parents_and_the_dead_nowhere(rng):
    model = gdn.load(PREDATOR_PREY)
    before = model.initial(20, rng)
    after, edges = model.step(before, rng), model.graph.edges(model.schema, before)
    parent, child = edges.source[edges.type == 1], edges.target[edges.type == 1]
    born = after["phase"].ravel()[child] == 1
    assert born.any() and (born == (before["phase"].ravel()[parent] == 2)).all()
    gap = after.stack("xy").reshape(-1, 2)[child] - before.stack("xy").reshape(-1, 2)[parent]
    assert np.abs(model.schema.space.shortest(gap[born])).sum(axis=1).max() == 1
    assert (np.isnan(after["x"]) == np.isin(after["phase"], [0, 3])).all()


@pytest.mark.parametrize(("size", "agents"), [(51, 1950), (51, 2601), (90, 5000)])
def test_schelling_agents_never_share_a_cell(size, agents, rng):
    simulator = abms.builtin("schelling", size=size, agents=agents)
    model = gdn.load(SCHELLING).with_space(simulator.schema.space)
    states = list(run(model, simulator.initial(2, rng), 4, rng))
    for before, after in zip(states, states[1:], strict=False):
        assert all(len(np.unique(cells, axis=0)) == agents for cells in after.stack("xy"))
        moved = (before.stack("xy") != after.stack("xy")).any(axis=-1)
        assert (moved != ~simulator.happy(before)).mean() < 0.001 or agents == size**2
        assert after["x"].max() == size - 1


@pytest.mark.parametrize("path", [PREDATOR_PREY, SCHELLING])
def test_fast_plain_and_chunked_paths_draw_alike(path, rng, monkeypatch):
    model = gdn.load(path)
    start = model.initial(24, rng)

    def summary(surrogate):
        after = surrogate.step(start, rng)
        moves = np.abs(model.schema.space.shortest(after.stack("xy") - start.stack("xy"))).sum(
            axis=-1
        )
        counts = [(moves == 0), (moves == 1), np.isnan(moves), np.nan_to_num(moves)]
        return np.transpose([*np.sum(counts, axis=-1), *model.statistics(after).values()])

    fast, plain = summary(model), summary(model.without_shortcuts())
    monkeypatch.setattr(situation, "CHUNK_SIZE", 50_000)
    assert same_means(fast, plain) and same_means(summary(model), plain)


def test_every_kind_of_field_is_learned(drifting, rng):
    start = drifters().initial(300, rng, {"pace": 1.5})
    after = drifting.step(start, rng)
    heads, moved, counted = after["coin"] == 1, after["x"] - start["x"], after["count"]
    assert heads.mean() == pytest.approx(0.3, abs=0.025)
    assert ((moved != 0) != heads).mean() < 0.01, "staying put is exact, and tied to the coin"
    assert [np.median(moved[heads]), stats.iqr(moved[heads], scale="normal")] == pytest.approx(
        [1.5, 0.2], abs=0.06
    )
    assert [counted.mean(), counted.std()] == pytest.approx([30, 30**0.5], abs=0.6)
    assert (counted == counted.round()).all()
    assert np.isnan(after["token"]).mean() == pytest.approx(0.5, abs=0.03)


def test_log_prob_is_the_true_likelihood_and_has_gradients(drifting, rng):
    simulator, pace = drifters(), torch.tensor(1.2, requires_grad=True)
    before = simulator.initial(100, rng, {"pace": 1.0})
    after = simulator.step(before, rng)
    if drifting.config.model.head == "diffusion":
        with pytest.raises(abms.InputError, match="direct"):
            drifting.log_prob(before, after)
        return
    heads, moved = after["coin"] == 1, after["x"] - before["x"]
    exact = np.where(heads, np.log(0.3) + stats.norm.logpdf(moved, 1, 0.2), np.log(0.7))
    exact = exact + stats.poisson.logpmf(after["count"], 30) + np.log(0.5)
    assert drifting.log_prob(before, after).mean().item() == pytest.approx(exact.mean(), abs=0.05)
    drifting.log_prob(before, after, inputs={"pace": pace}).sum().backward()
    assert pace.grad.item() == pytest.approx(((moved[heads] - 1.2) / 0.04).sum(), rel=0.35)


def test_gradients_flow_through_a_sampled_rollout(drifting, rng):
    state, pace = drifters().initial(100, rng), torch.tensor(1.0, requires_grad=True)
    paths = {"x": (first := torch.tensor(state["x"], requires_grad=True))}
    for _ in range(2):
        state, paths = drifting.rsample(state, rng, inputs={**paths, "pace": pace})
    np.testing.assert_array_equal(paths["x"].detach(), state["x"])
    paths["x"].mean().backward()
    assert pace.grad.item() == pytest.approx(2 * 0.3, abs=0.12)
    assert first.grad.sum().item() == pytest.approx(1, abs=0.05)


def test_a_saved_surrogate_draws_the_same(drifting, tmp_path):
    drifting.save(tmp_path / "m.safetensors")
    a, b = (
        gdn.forecast(m, steps=2, runs=3) for m in (drifting, gdn.load(tmp_path / "m.safetensors"))
    )
    assert a.equals(b) and not a.equals(gdn.forecast(drifting, steps=2, runs=3, seed=1))


def test_what_if_runs_set_the_parameters_and_warn_outside_the_box(drifting, capsys):
    slow, fast = (
        gdn.forecast(drifting, steps=3, runs=60, parameters={"pace": p}) for p in (0.2, 1.8)
    )
    gain = [table.groupby("step")["x"].mean().diff().mean() for table in (slow, fast)]
    assert gain == pytest.approx([0.06, 0.54], abs=0.06)
    assert "outside" not in capsys.readouterr().err
    gdn.forecast(drifting, steps=1, runs=1, parameters={"pace": 3})
    assert "'pace' is 3, outside the range seen in training (0 to 2)" in capsys.readouterr().err
    with pytest.raises(abms.InputError, match="Did you mean 'pace'"):
        gdn.forecast(drifting, parameters={"pase": 1})


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, rng: 0.7 * x + rng.normal(size=40),
        lambda x, rng: x + rng.standard_cauchy(40),
        lambda x, rng: x * rng.lognormal(0, 1, 40),
    ],
    ids=["linear", "warped", "proportional"],
)
def test_the_gradient_of_log_prob_by_a_changing_field_is_its_finite_difference(rule, rng):
    def step(state, rng):
        return {"x": rule(state["x"], rng)}

    simulator = model_of([abms.Field("x", "real")], lambda rng: {"x": 1 + rng.random(40)}, step)
    model = from_simulator(simulator, **{"training.updates": 60, "model.bins": 0})
    before = simulator.initial(1, rng)
    after = simulator.step(before, rng)
    x = torch.tensor(before["x"], requires_grad=True)
    model.log_prob(before, after, inputs={"x": x}).sum().backward()
    up, down = (model.log_prob(before, after, inputs={"x": x + h}) for h in (0.002, -0.002))
    torch.testing.assert_close(x.grad.float(), (up - down).detach() / 0.004, atol=0.02, rtol=0.02)
