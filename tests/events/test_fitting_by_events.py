"""`gdn.fit` learns action by action where that serves, and everything takes the result."""

import pickle

import event_models as models
import mesa
import numpy as np
import pytest
import torch

import abms
import gdn
from abms.simulator import run, stream
from gdn.api.attempts import tries_events
from gdn.config.loading import load_config

SMALL = {
    "ramification": {"runs": 30, "branches": 1, "steps": 5},
    "training.updates": 200,
    "evaluation": {"steps": 3, "runs": 10},
    "wandb.mode": "off",
}
BOX = {"chance": [0.1, 0.9]}
slow = pytest.mark.slow


def kinds_of(model):
    return [each["kind"] for each in model.mechanisms]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("contagion")
    config = {**SMALL, "ramification.box": BOX, "ramification.runs": 50, "evaluation.runs": 8}
    return out, gdn.fit(models.Contagion, config=config | {"model.events": "on"}, out=out)


@pytest.mark.parametrize(
    ("config", "wrapping", "tries"),
    [
        ({}, {}, True),
        ({"model.width": 32, "training.updates": 5}, {}, True),
        ({"model.events": "off"}, {}, False),
        ({"model.head": "direct"}, {}, False),
        ({"model.head": "direct", "model.events": "on"}, {}, True),
        ({}, {"branch": True}, False),
        ({}, {"graph": abms.Graph.everyone()}, False),
    ],
)
def test_auto_takes_events_unless_something_of_whole_steps_is_asked_for(config, wrapping, tries):
    assert tries_events(abms.from_mesa(models.Lamps, **wrapping), load_config(config)) == tries


def test_only_a_live_model_shows_events():
    with pytest.raises(abms.InputError, match="only a Mesa model"):
        gdn.fit(abms.builtin("opinions"), config={"model.events": "on"})


@slow
def test_a_saved_surrogate_gives_the_same_runs_and_its_report_says_what_it_learned(folder):
    out, fitted = folder
    assert isinstance(fitted, gdn.Surrogate) and kinds_of(fitted) == ["events"]
    assert fitted.metrics["heldout"]["health"]["result"] == "wins"
    page = (out / "report.html").read_text()
    assert "see those they are linked to" in page and "another&#39;s health" in page
    start = fitted.initial(1, stream(0))
    options = {"start": start, "steps": 4, "runs": 5, "parameters": {"chance": 0.7}}
    expected = gdn.forecast(fitted, **options)
    for copy in (gdn.load(out), pickle.loads(pickle.dumps(fitted))):
        assert gdn.forecast(copy, **options).equals(expected)
        assert "action by action" in repr(copy) and "action by action" in copy._repr_html_()


@slow
def test_it_is_calibrated_and_evaluated_like_any_surrogate(folder):
    model, simulator = (
        gdn.load(folder[0]),
        abms.from_mesa(models.Contagion, parameters={"chance": 0.4}),
    )
    config = {"sensitivity": {"parameters": BOX, "samples": 64, "steps": 1}}
    indices = gdn.sensitivity(model, config=config, workers=1).query(
        "step == 1 and parameter == 'chance'"
    )
    assert indices["total"].min() > 0.8
    metrics = gdn.evaluate(model, simulator, config={"evaluation": {"steps": 2, "runs": 8}})
    assert metrics["macro"]["smape"] < 3 * metrics["macro"]["floor"]


@slow
def test_two_sides_of_a_comparison_share_their_luck_event_by_event(folder):
    model, options = gdn.load(folder[0]), {"steps": 1, "runs": 200}

    def effect_of(chance):
        table = gdn.compare(
            model, parameters={"chance": chance}, against_parameters={"chance": 0.4}, **options
        )
        return table.query("step == 1 and statistic == 'health = well'").iloc[0]

    assert effect_of(0.4)[["effect", "low", "high"]].tolist() == [0, 0, 0]
    last = gdn.forecast(model, parameters={"chance": 0.4}, **options).query("step == 1")
    independent = 2 * (last["health"] == "well").groupby(last["run"]).sum().var() / 200
    small = effect_of(0.42)
    assert small["high"] < 0
    assert ((small["high"] - small["low"]) / 3.94) ** 2 < independent / 5


@slow
def test_log_prob_trains_a_surrogate_of_whole_steps_once(folder, capsys):
    model = gdn.load(folder[0])
    before, after = run(model, model.initial(50, stream(0), {"chance": 0.5}), 1, stream(1))
    chance = torch.tensor(0.5, requires_grad=True)
    log_prob = model.log_prob(before, after, inputs={"chance": chance})
    # Each of the well has one ill neighbour, and the ill surely recover.
    assert log_prob.mean().item() == pytest.approx(2 / 3 * np.log(0.5), abs=0.06)
    assert log_prob.requires_grad and model.rsample(before, stream(2))[0].time == 1
    assert capsys.readouterr().err.count("needs a surrogate of whole steps") == 1


@slow
def test_a_start_from_a_table_gets_the_inner_state_that_it_lacks_with_a_warning(capsys):
    model = gdn.fit(models.Lamps, config=SMALL | {"ramification.runs": 4, "training.updates": 600})
    assert model.metrics["verdict"]["passed"] and model.config.model.events == "on"
    table = gdn.forecast(model, steps=1, runs=1)
    assert "lacks" not in capsys.readouterr().err
    lit = gdn.forecast(model, start=table, steps=3, runs=1).pivot(index="step", columns="agent")[
        "is_lit"
    ]
    assert (lit.iloc[0] != lit.iloc[-1]).all(), "each lamp switches once in three steps"
    assert lit.iloc[1].ne(lit.iloc[0]).mean() == pytest.approx(1 / 3, abs=0.3)
    assert capsys.readouterr().err.count("lacks the model's _countdown") == 1


class Herd(mesa.Model):
    """All toss one coin, which no attribute holds."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for _ in range(30):
            models.agent_of(self, is_calm=True)
        self.datacollector = mesa.DataCollector({"calm": lambda m: sum(m.agents.get("is_calm"))})

    def step(self):
        self.agents.set("is_calm", self.random.random() < 0.5)


@slow
def test_whole_steps_are_tried_if_events_fail_their_checks(capsys):
    model = gdn.fit(Herd, config=SMALL | {"training.updates": 600})
    assert "Trying whole steps as well" in capsys.readouterr().err
    assert "events" not in kinds_of(model)
    assert "calm" in {check["statistic"] for check in model.metrics["checks"]}


class LateFractions(mesa.Model):
    """Counts are whole until after the steps from which the fields are inferred."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for number in range(5):
            models.agent_of(self, count=number)

    def step(self):
        for agent in self.agents:
            agent.count += 1 if self.steps < 28 else 0.5


@slow
def test_a_field_that_the_short_runs_misjudged_is_put_right():
    assert abms.from_mesa(LateFractions).schema["count"].kind == "integer"
    model = gdn.fit(LateFractions, config=SMALL | {"ramification": {"runs": 4, "steps": 32}})
    last = gdn.forecast(model, start=model.simulator, steps=30, runs=1).query("step == 30")
    assert last["count"].tolist() == [28.5, 29.5, 30.5, 31.5, 32.5]


def test_a_model_whose_state_no_field_shows_is_refused_at_once_with_a_remedy():
    class Barns(mesa.Model):
        def __init__(self):
            super().__init__()
            models.agent_of(self, stock={"rye": 0})

        def step(self):
            self.agents[0].stock["rye"] += 1

    with pytest.raises(abms.InputError, match=r"stock\[rye\].*a property for each number"):
        gdn.fit(Barns)
