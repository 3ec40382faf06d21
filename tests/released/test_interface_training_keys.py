"""What the released keys of `ramification`, `model`, `training` and `evaluation` do to a fit."""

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
