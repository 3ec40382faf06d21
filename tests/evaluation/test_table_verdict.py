"""What the verdict says of tables whose mechanism is known."""

import mechanisms
import numpy as np
import pandas as pd
import pytest
from mechanisms import BRIEF, causes, failed, ring_edges, table_of

import gdn
from benchmarks.verdicts import coin_flips

pytestmark = pytest.mark.slow

CONFIG = {**BRIEF, "training.refit": False}


def test_a_learnable_table_passes_with_honest_bands(tmp_path):
    table = table_of(mechanisms.copiers(), runs=30)
    model = gdn.fit(
        table, edges=ring_edges(), config={**CONFIG, "training.updates": 200}, out=tmp_path
    )
    metrics, scores = model.metrics, model.metrics["heldout"]["state"]
    assert metrics["verdict"]["passed"] and causes(metrics) == []
    assert scores["result"] == "wins" and "±" in metrics["verdict"]["text"]
    assert metrics["forecasts"] == {"starts": 24, "steps": 5}
    coverage = {check["statistic"]: check["coverage"] for check in metrics["checks"]}
    assert coverage["state = True"] == pytest.approx(0.9, abs=0.09)
    page = (tmp_path / "report.html").read_text()
    assert "Forecasts against what happened" in page and "What did it learn?" in page


@pytest.mark.parametrize(("runs", "passes"), [(20, True), (5, False)])
def test_coin_flips_tie_and_pass_only_if_enough_forecasts_bear_that_out(runs, passes):
    metrics = gdn.fit(coin_flips(seed=0, runs=runs), config=CONFIG).metrics
    scores, verdict = metrics["heldout"]["coin"], metrics["verdict"]
    assert scores["result"] == "ties" and scores["gain_error"] > 0
    assert verdict["passed"] == passes and "more runs" not in verdict["text"]
    assert ("no better than the simple baselines" if passes else "A tie needs 8") in verdict["text"]


def test_neighbours_without_effect_get_no_curve_and_no_cause(tmp_path):
    model = gdn.fit(table_of(mechanisms.loners()), edges=ring_edges(), config=CONFIG, out=tmp_path)
    assert causes(model.metrics) == [] and failed(model.metrics) == []
    page = (tmp_path / "report.html").read_text()
    assert "What did it learn? Neighbours" not in page and "own class was seen to matter" in page


@pytest.mark.parametrize(
    ("model", "cause", "statistic"),
    [
        (mechanisms.sleepers(), "memory", "steps since state last changed"),
        (mechanisms.shoppers(60), "shocks", "state = True"),
        (mechanisms.followers(), "turns", "share of neighbours with the same state"),
    ],
)
def test_a_mechanism_that_is_not_learned_fails_and_is_named(model, cause, statistic):
    metrics = gdn.fit(table_of(model, runs=40), edges=ring_edges(), config=CONFIG).metrics
    assert not metrics["verdict"]["passed"] and causes(metrics) == [cause]
    assert statistic in [check["statistic"] for check in failed(metrics)]
    assert metrics["diagnostics"][0]["text"] in metrics["verdict"]["reasons"]


def test_momentum_in_a_number_is_found_to_be_memory(rng):
    pace = rng.normal(0, 1, (20, 1, 30)) + rng.normal(0, 0.3, (20, 12, 30))
    run, step, agent = np.indices(pace.shape).reshape(3, -1)
    level = (rng.normal(0, 50, (20, 1, 30)) + pace.cumsum(axis=1)).ravel()
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "level": level})
    metrics = gdn.fit(table, config={**CONFIG, "table.neighbours": ["none"]}).metrics
    assert causes(metrics) == ["memory"]
    assert "distance of level from its start" in [check["statistic"] for check in failed(metrics)]


def test_a_model_that_has_hardly_trained_is_told_to_train():
    table = table_of(mechanisms.copiers())
    metrics = gdn.fit(table, edges=ring_edges(), config={**CONFIG, "training.updates": 1}).metrics
    assert not metrics["verdict"]["passed"] and causes(metrics) == ["training"]


def test_matching_an_exact_baseline_is_no_loss():
    table = table_of(mechanisms.copiers())
    table["age"] = table["step"] + table["agent"]
    metrics = gdn.fit(table, edges=ring_edges(), config={**CONFIG, "training.updates": 200}).metrics
    assert (
        metrics["heldout"]["age"]["markov"] == 0 and metrics["heldout"]["age"]["result"] == "exact"
    )
    assert metrics["verdict"]["passed"]


def test_runs_that_end_at_extinction_and_missing_rows_fail_no_right_model(rng):
    """Twenty agents recover for good, each with a chance of 0.3 a step."""
    recovery = rng.geometric(0.3, (400, 1, 20))
    run, step, agent = np.indices((400, 16, 20)).reshape(3, -1)
    ill = (np.arange(16)[:, None] < recovery).ravel()
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "ill": ill})
    until_extinct = table[step <= recovery.max(axis=2).ravel()[run]]
    config = {**CONFIG, "table": {"neighbours": ["none"], "leaving": False}}
    for observed in (until_extinct, table[rng.random(len(table)) < 0.85]):
        metrics = gdn.fit(observed, config=config).metrics
        assert metrics["forecasts"]["starts"] >= 80 and failed(metrics) == []


@pytest.mark.parametrize(("stay", "is_a_fault"), [(1, False), (99, True)])
def test_unlearned_newcomers_are_a_fault_if_they_stay(stay, is_a_fault, rng):
    """Two agents a step join 50 others: after five steps they are 4% or 17% of all."""
    rows = [
        (run, step, agent, rng.random() < 0.5)
        for run in range(5)
        for step in range(6)
        for agent in range(50 + 2 * step)
        if agent < 50 or agent >= 50 + 2 * (step - stay)
    ]
    table = pd.DataFrame(rows, columns=["run", "step", "agent", "coin"])
    config = {**CONFIG, "training.updates": 5, "table.entering": False}
    reasons = gdn.fit(table, config=config).metrics["verdict"]["reasons"]
    newcomers = [reason for reason in reasons if "newcomers" in reason]
    assert ["17%" in reason for reason in newcomers] == ([True] if is_a_fault else [])


def test_a_shock_fails_a_table_that_is_too_short_to_forecast(rng):
    before = rng.normal(0, 3, (4, 1, 400))
    after = (
        0.5 * before
        + np.array([-1.5, -0.5, 0.5, 1.5])[:, None, None]
        + rng.normal(size=before.shape)
    )
    run, step, agent = np.indices((4, 2, 400)).reshape(3, -1)
    level = np.concatenate([before, after], axis=1).ravel()
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "level": level})
    metrics = gdn.fit(table, config=CONFIG).metrics
    assert not metrics["verdict"]["passed"] and causes(metrics) == ["shocks"]
