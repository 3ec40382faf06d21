"""What the released keys of `ramification`, `model`, `training` and `evaluation` do to a fit."""

import numpy as np
import pytest
from released.interface_models import AGENTS, TINY_TRAINING, Walkers

import abms
import gdn

pytestmark = pytest.mark.slow


def fit(changes, *, seed=None):
    return gdn.fit(Walkers(), config=TINY_TRAINING | changes, seed=seed)


def next_step(surrogate):
    return gdn.forecast(surrogate, steps=1, runs=2)


@pytest.fixture(scope="module")
def baseline():
    return next_step(fit({}))


def test_the_same_seed_gives_the_same_surrogate(baseline):
    assert next_step(fit({"training.accelerator": "cpu"}, seed=0)).equals(baseline)
    assert not next_step(fit({}, seed=1)).equals(baseline)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ramification.runs", 3),
        ("ramification.steps", 3),
        ("ramification.branches", 3),
        ("model.head", "direct"),
        ("model.head", "deterministic"),
        ("model.graph", "flat"),
        ("model.width", 16),
        ("model.layers", 2),
        ("model.aggregations", ["max"]),
        ("model.tau_max", 50),
        ("model.sampling_steps", 5),
        ("training.updates", 4),
        ("training.batch", 8),
        ("training.learning_rate", 0.1),
        ("training.weight_decay", 10),
    ],
)
def test_a_key_gives_another_surrogate_that_works(key, value, baseline):
    trajectories = next_step(fit({key: value}))
    assert len(trajectories) == len(baseline) and trajectories["distance"].notna().all()
    assert not trajectories.equals(baseline)


def test_joined_classes_keep_a_tie_between_fields(tmp_path):
    def toss(rng):
        sides = rng.integers(2, size=20)
        return {"coin": sides, "copy": sides}

    fields = [abms.Field(name, "categorical", categories=[0, 1]) for name in ("coin", "copy")]
    coins = abms.from_functions(
        abms.Schema(fields), abms.Graph(), toss, lambda state, rng: toss(rng)
    )

    # Classes are joined only when there is much data. Two updates are too few to learn the tie.
    config = TINY_TRAINING | {"ramification.branches": 80}
    joined, apart = (
        gdn.fit(coins, config=config | {"model.join_classes": join}) for join in (True, False)
    )
    trajectories = next_step(joined)
    assert (trajectories["coin"] == trajectories["copy"]).all()
    joined.save(tmp_path / "joined")
    apart.save(tmp_path / "apart")  # It alone has the weights of a denoiser.
    assert (tmp_path / "apart").stat().st_size > (tmp_path / "joined").stat().st_size + 1000


def kinds_of_mechanism(surrogate):
    assert all(mechanism["text"] for mechanism in surrogate.metrics["mechanisms"])
    return {mechanism["kind"] for mechanism in surrogate.metrics["mechanisms"]}


def test_keys_switch_the_mechanisms_on_and_remember_builds_a_memory(rng):
    switches = {"memory": 3, "population": "on", "shocks": 1, "rounds": 2}
    sizes = {"ramification.runs": 12, "ramification.steps": 4}
    surrogate = fit(sizes | {f"model.{name}": value for name, value in switches.items()})
    assert kinds_of_mechanism(surrogate) >= set(switches)

    first = Walkers().initial(1, rng)
    second = Walkers().step(first, rng)
    remembered = surrogate.remember([first, second])
    assert (remembered["distance"] == second["distance"]).all()

    def after(state):
        return surrogate.step(state, np.random.default_rng(0))["distance"]

    assert (after(remembered) != after(surrogate.remember([second]))).any()


def numbers(draw):
    """A model whose 20 agents get their `wealth` from `draw(rng)` in each step."""
    schema = abms.Schema([abms.Field("wealth", "real")])
    return abms.from_functions(
        schema,
        abms.Graph(),
        lambda rng: {"wealth": draw(rng)},
        lambda state, rng: {"wealth": draw(rng)},
    )


@pytest.mark.parametrize(("conserved", "is_kept"), [("auto", True), ("off", False)])
def test_conserved_keeps_a_total_that_the_data_keeps(conserved, is_kept):
    sharers = numbers(lambda rng: 100 * rng.dirichlet(np.ones(20)))
    surrogate = gdn.fit(sharers, config=TINY_TRAINING | {"model.conserved": conserved})
    totals = next_step(surrogate).groupby(["run", "step"])["wealth"].sum()
    assert np.allclose(totals, 100) == is_kept


def test_the_diagnostics_name_what_a_surrogate_has_not_learned():
    crowd = numbers(lambda rng: rng.normal() + rng.normal(0, 0.3, 20))  # One shock moves them all.
    table = gdn.forecast(crowd, steps=12, runs=5)
    metrics = gdn.fit(table, config=TINY_TRAINING | {"model.shocks": "off"}).metrics
    assert metrics["mechanisms"] == [] and metrics["diagnostics"]
    for diagnostic in metrics["diagnostics"]:
        assert set(diagnostic) >= {"cause", "field", "size", "found", "text", "group", "part"}
        assert diagnostic["cause"] in ("training", "memory", "population", "shocks", "turns")


def test_rescale_changes_how_heavy_tails_are_learned():
    lottery = numbers(lambda rng: rng.lognormal(0, 3, 20))
    rescaled, plain = (
        gdn.fit(lottery, config=TINY_TRAINING | {"model.rescale": rescale})
        for rescale in (True, False)
    )
    assert not next_step(rescaled).equals(next_step(plain))


def test_evaluation_keys_set_the_sizes_of_the_protocol():
    sizes = {"steps": 3, "runs": 4, "branches": 5, "fresh_starts": 2, "fields": ["distance"]}
    metrics = fit({"evaluation": sizes}).metrics
    assert {"steps": 3, "runs": 4, "starts": 2}.items() <= metrics["macro"].items()
    assert {"branches": 5, "fields": ["distance"]}.items() <= metrics["micro"].items()


def test_folds_and_blocks_choose_the_held_out_runs():
    table = gdn.forecast(Walkers(), steps=1, runs=12)
    table["site"] = table["run"] // 3

    def scores(changes):
        return gdn.fit(table, config=TINY_TRAINING | changes).metrics["heldout"]["distance"]

    first_third = scores({"evaluation.folds": 3})
    second_third = scores({"evaluation.folds": 3, "evaluation.fold": 1})
    assert first_third["cases"] == second_third["cases"] == 4 * AGENTS
    assert first_third["persistence"] != second_third["persistence"]

    # The first of three folds gets two of the four sites.
    assert scores({"evaluation.folds": 3, "table.block": "site"})["cases"] == 6 * AGENTS
