"""`training.seconds`, on a clock that moves only with the work that is done."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest
from helpers import QUICK
from later import breeders
from learning import model_of
from mechanisms import STATE, copiers, table_of
from mesa.examples import BoltzmannWealth

import gdn
from abms import InputError
from gdn.api.sources import Observed
from gdn.evaluation.ensembles import pace
from gdn.support import budget
from gdn.training import events
from gdn.training.learner import Learner

pytestmark = pytest.mark.slow
SMALL = {**QUICK, "model": {"width": 16, "head": "direct"}, "training.batch": 64}


@pytest.fixture
def clock(monkeypatch):
    """An update takes a tenth of a second, and nothing else takes any time."""
    clock = SimpleNamespace(now=0.0, rates=[])
    clock.time = clock.perf_counter = lambda: clock.now
    for module in (budget, pace, events):
        monkeypatch.setattr(module, "time", clock)

    def after_update(learner, *_):
        clock.now += 0.1
        clock.rates.append(learner.adam.param_groups[0]["lr"])

    monkeypatch.setattr(Learner, "on_before_zero_grad", after_update)
    return clock


def test_a_training_ends_in_time_at_a_low_rate_and_says_so(clock, tmp_path):
    config = {**SMALL, "training.seconds": 30, "training.updates": 100_000}
    model = gdn.fit(copiers(), config=config, out=tmp_path)
    assert 15 < clock.now < 30 and clock.rates[-1] < 0.02 * max(clock.rates)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert "the training" in metrics["cut_short"] and metrics["verdict"]["passed"]
    assert "The time limit cut short" in (tmp_path / "report.html").read_text()
    assert gdn.load(tmp_path).metrics == model.metrics


def test_ample_time_changes_nothing(clock):
    table, config = table_of(copiers(20), runs=6, steps=6), {**SMALL, "training.updates": 40}
    models = [gdn.fit(table, config={**config, "training.seconds": s}) for s in (None, 100)]
    assert "cut_short" not in models[1].metrics
    pd.testing.assert_frame_equal(*(gdn.forecast(each, steps=3, runs=2) for each in models))


def test_all_networks_and_their_refits_share_the_time(clock):
    model = gdn.fit(table_of(breeders(), runs=5, steps=6), config={**SMALL, "training.seconds": 10})
    assert 7 < clock.now < 10.5 and len(model.predictors) >= 3 and model.before_refit


def test_a_slow_simulator_is_run_less_and_a_slower_one_is_still_learned(clock, capsys):
    def step(state, rng):
        clock.now += 0.05
        return {"state": rng.random(10) < 0.5}

    slow = model_of(STATE.fields, lambda rng: {"state": [False] * 10}, step)
    config = {**SMALL, "evaluation": {"steps": 5}, "ramification.steps": 5, "training.seconds": 120}
    model = gdn.fit(slow, config=config)
    assert clock.now < 120 and {"the training data", "the checks"} <= {*model.metrics["cut_short"]}
    assert 8 <= model.metrics["macro"]["runs"] < 100
    assert "smallest checks" not in capsys.readouterr().err
    clock.rates.clear()
    model = gdn.fit(slow, config=[config, {"evaluation.runs": 30, "training.seconds": 2}])
    assert "even the smallest checks take over 10 s" in capsys.readouterr().err
    assert (model.metrics["macro"]["runs"], model.config.ramification.runs) == (8, 4)
    assert len(clock.rates) >= 4


def test_a_failure_is_put_down_to_the_limit_first(clock):
    model = gdn.fit(copiers(), config={**SMALL, "training.seconds": 1})
    verdict = model.metrics["verdict"]
    assert not verdict["passed"] and "training.updates" not in verdict["text"]
    assert verdict["text"].endswith("More training.seconds may do better.")


def test_a_mesa_model_is_checked_even_with_no_time_left(clock, monkeypatch):
    def a_second_later():
        clock.now += 1
        return clock.now

    monkeypatch.setattr(clock, "time", a_second_later)
    model = gdn.fit(BoltzmannWealth, config={**QUICK, "training.seconds": 1})
    assert model.method == "action by action" and model.config.ramification.runs == 2
    assert {"the recorded runs", "the training"} <= {*model.metrics["cut_short"]}
    assert model.history.update[-1] == 10 and model.metrics["checks"]


def test_a_limit_below_a_second_is_refused():
    with pytest.raises(InputError, match="training.seconds must be at least 1"):
        gdn.fit(copiers(), config={"training.seconds": 0})


def test_a_run_whose_data_was_cut_resumes_on_a_faster_machine_and_another_device(clock, tmp_path):
    pace_of_steps = SimpleNamespace(seconds=0.05)

    def step(state, rng):
        clock.now += pace_of_steps.seconds
        return {"state": rng.random(10) < 0.5}

    slow = model_of(STATE.fields, lambda rng: {"state": [False] * 10}, step)
    config = {**SMALL, "ramification.steps": 5, "training": {"seconds": 60, "updates": 40}}
    first = gdn.fit(slow, config=config, out=tmp_path, resume=True)
    (tmp_path / "metrics.json").unlink()
    pace_of_steps.seconds = 0
    again = gdn.fit(
        slow, config=[config, {"training.accelerator": "cpu"}], out=tmp_path, resume=True
    )
    assert again.config.ramification == first.config.ramification
    assert first.config.ramification.branches < 8


def test_a_network_that_the_refit_starts_anew_is_trained_though_no_time_is_left(
    clock, monkeypatch, capsys
):
    """Agents swap between 0 and 1. A change of 7 occurs only in the held-out steps."""
    rows = [(t, agent, (t + agent) % 2) for t in range(10) for agent in range(40)]
    table = pd.DataFrame([*rows[:-1], (9, 39, 8)], columns=["step", "agent", "value"])
    assess = Observed.assess

    def assess_slowly(source, model):
        clock.now += 1000
        return assess(source, model)

    monkeypatch.setattr(Observed, "assess", assess_slowly)
    config = {**SMALL, "table.kinds.value": "integer", "training.seconds": 40}
    model = gdn.fit(table, config=[config, {"model.without": ["regression"]}])
    assert "learns all rows again" in capsys.readouterr().err
    ahead = gdn.forecast(model, start=table[table["step"] == 4], steps=1, runs=5).query("step == 5")
    assert (ahead["value"] == (5 + ahead["agent"]) % 2).mean() > 0.9
