"""Wrong surrogates of a simulator fail, for the right reason, and right ones pass."""

from dataclasses import replace

import mechanisms
import numpy as np
import pytest
from mechanisms import BRIEF, causes, failed
from mesa.examples.basic.boid_flockers.model import BoidFlockers
from mesa.examples.basic.schelling.model import Schelling

import abms
import gdn
from benchmarks.verdicts import judged_against_itself
from gdn.config.loading import load_config
from gdn.evaluation.against_simulator import compare
from gdn.evaluation.verdict.judgement import simulator_verdict

pytestmark = pytest.mark.slow

SMALL = {
    **BRIEF,
    "ramification": {"runs": 8, "steps": 8, "branches": 8},
    "evaluation": {"steps": 5, "runs": 40, "branches": 40},
}


def test_a_right_surrogate_passes_and_says_so_without_a_folder(capsys):
    model = gdn.fit(mechanisms.copiers(), config={**SMALL, "training.updates": 200})
    verdict = model.metrics["verdict"]
    assert verdict["passed"] and verdict["reasons"] == [] and causes(model.metrics) == []
    assert "In 40 runs, a gap of 0." in verdict["text"]
    assert verdict["text"] in capsys.readouterr().out
    assert {check["setting"] for check in model.metrics["checks"]} == {
        "from one new start",
        "from new starts",
    }
    gdn.forecast(model, steps=1, runs=1)
    assert "did not pass" not in capsys.readouterr().err
    from_few = gdn.evaluate(model, mechanisms.copiers(), config={"evaluation.runs": 4})["verdict"]
    assert not from_few["passed"] and "Set evaluation.runs" in from_few["text"]


def test_a_shared_coin_fails_on_spread_and_forecasts_repeat_it(tmp_path, capsys):
    gdn.fit(mechanisms.shoppers(), config=SMALL, out=tmp_path)
    model = gdn.load(tmp_path)
    assert not model.metrics["verdict"]["passed"] and causes(model.metrics) == ["shocks"]
    buyers = next(check for check in failed(model.metrics) if check["statistic"] == "state = True")
    # Buyers vary by 200 · 0.4 = 80 under the coin, and by √(200 / 4) ≈ 7 without it.
    assert buyers["spread"] == pytest.approx(7 / 80, abs=0.04)
    assert '"verdict">Use with care' in (tmp_path / "report.html").read_text()
    gdn.forecast(model, steps=1, runs=1)
    assert model.metrics["verdict"]["text"] in capsys.readouterr().err


def test_boids_after_one_update_fail_on_their_held_out_scores_too():
    flock = {"population_size": 15, "width": 30, "height": 30}
    simulator = abms.from_mesa(
        BoidFlockers, ["angle"], graph=abms.Graph.radius(10), parameters=flock
    )
    sizes = {
        "ramification": {"runs": 2, "steps": 4, "branches": 2},
        "evaluation": {"steps": 4, "runs": 10},
    }
    metrics = gdn.fit(simulator, config={**BRIEF, **sizes, "training.updates": 1}).metrics
    assert not metrics["verdict"]["passed"] and failed(metrics)
    assert any("simple baselines" in reason for reason in metrics["verdict"]["reasons"])


def test_a_town_that_never_segregates_fails_on_its_neighbours():
    town = {"height": 8, "width": 8, "density": 0.7, "homophily": 0.6}
    simulator = abms.from_mesa(Schelling, ["type", "happy"], parameters=town)
    sizes = {
        "ramification": {"runs": 4, "steps": 8, "branches": 2},
        "evaluation": {"steps": 8, "runs": 12},
        # In whole steps, a mover's `happy` does not follow from its new neighbours.
        "model.events": "off",
    }
    metrics = gdn.fit(simulator, config={**BRIEF, **sizes}).metrics
    assert not metrics["verdict"]["passed"]
    assert "share of neighbours with the same type" in [
        check["statistic"] for check in failed(metrics)
    ]


def test_a_box_is_checked_from_end_to_end():
    """The stand-in is the simulator itself, but for the top fifth of the box."""

    class WrongAtTheTop(abms.Simulator):
        right = mechanisms.copiers()
        schema, graph, initial = right.schema, right.graph, right.initial

        def step(self, state, rng):
            pull = state.parameters["pull"]
            return self.right.step(
                replace(state, parameters={"pull": np.where(pull > 0.8, 0.3, pull)}), rng
            )

    config = load_config({**SMALL, "ramification.box": {"pull": [0, 1]}, "evaluation.runs": 20})
    for full, points in ((True, 5), (False, 2)):  # A training stops at a clear failure.
        checks = compare(WrongAtTheTop(), WrongAtTheTop.right, config, full=full).checks
        in_box = [check for check in checks if "pull" in check.setting]
        assert len({check.setting for check in in_box}) == points
        assert {check.setting for check in in_box if not check.passed} == {"with pull = 0.95"}


def test_rare_events_do_not_fail_a_simulator_against_itself():
    def step(state, rng):
        return {"state": state["state"] ^ (rng.random(300) < 0.004)}

    rare = abms.from_functions(
        mechanisms.STATE, abms.Graph(), lambda rng: {"state": [False] * 300}, step
    )
    assert all(judged_against_itself(rare, {**SMALL, "seed": seed}).passed for seed in range(3))


def prices(move):
    """Two hundred prices, uniform at first, that `move(prices, rng)` changes."""
    return abms.from_functions(
        abms.Schema([abms.Field("price", "real")]),
        abms.Graph(),
        initial=lambda rng: {"price": (rng.permutation(200) + 0.5) / 2},
        step=lambda state, rng: {"price": move(state["price"], rng)},
    )


def verdict_on(surrogate, truth):
    sizes = {"evaluation": {"steps": 3, "runs": 20, "branches": 2}}
    comparison = compare(surrogate, truth, load_config(sizes), full=False)
    return simulator_verdict(comparison.checks, macro=comparison.macro.scores, micro=None)


def test_clustered_prices_differ_from_smooth_ones_with_their_mean_and_spread():
    def drawn_from(values):
        standard = (values - values.mean()) / values.std()
        return prices(lambda _, rng: 50 + 20 * rng.choice(standard, 200))

    clustered, smooth = drawn_from(np.arange(4)), drawn_from(np.arange(1000))
    verdict = verdict_on(smooth, clustered)
    assert not verdict.passed and "price" in verdict.text
    assert not any("mean price" in reason for reason in verdict.reasons)
    assert verdict_on(clustered, clustered).passed


def test_a_deterministic_model_is_missed_by_an_amount_and_no_cause_is_made_up():
    truth = prices(lambda price, rng: price + 1)
    verdict = verdict_on(prices(lambda price, rng: price + rng.normal(5, 0.001, 200)), truth)
    assert not verdict.passed and "standard deviations" not in " ".join(verdict.reasons)
    assert "training.updates" not in " ".join(verdict.reasons)
    assert any("averages 65, against 53" in reason for reason in verdict.reasons)
