"""Emulators that learn from the agents, and the sparse slopes of both kinds of surrogate."""

from dataclasses import replace
from types import SimpleNamespace

import event_models
import mesa
import numpy as np
import pandas as pd
import pinning
import pytest
from helpers import ROOT

import abms
import gdn
from abms.adapters.mesa.events.runs import Recorders
from abms.recording import Op, Recordings
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.loading import load_config
from gdn.data.from_simulators import from_simulator
from gdn.discovery.surrogate import train
from gdn.inference.emulation import agents
from gdn.inference.emulation.question import Question
from gdn.inference.emulation.runs import RealRun, RunMaker
from gdn.inference.emulation.store import read_run
from gdn.support.folds import Fitted

pytestmark = pytest.mark.slow
PEOPLE, STEPS = 300, 4
RANGES = {"falls": (0.05, 0.5), "heals": (0.05, 0.5)}
SMALL = {"model.width": 32, "training.updates": 600, "training.batch": 128}


def ailments(starts=None):
    """Each agent falls ill and heals on its own. `idle` has no effect."""

    def initial(rng):
        (starts if starts is not None else []).append(1)
        return {"ill": np.zeros(PEOPLE, bool)}

    def step(state, rng, falls, heals, idle):
        luck = rng.random(PEOPLE)
        return {"ill": np.where(state["ill"], luck > heals, luck < falls)}

    schema = abms.Schema([abms.Field("ill", "categorical", categories=[False, True])])
    parameters = {"falls": 0.2, "heals": 0.2, "idle": 0.0}
    return abms.from_functions(schema, abms.Graph(), initial, step, parameters=parameters)


def share_ill(falls, heals, step):
    return falls / (falls + heals) * (1 - (1 - falls - heals) ** step)


def assert_the_sweep_is_right(table, statistic):
    rows = table[table["statistic"] == statistic]
    exact = PEOPLE * share_ill(rows["falls"], rows["heals"], rows["step"])
    assert np.sqrt(((rows["mean"] - exact) ** 2).mean()) < 5  # One run's own noise is 8.
    assert ((rows["mean_low"] <= exact) & (exact <= rows["mean_high"])).mean() > 0.75


def test_whole_steps_learn_exact_chances_from_few_runs_and_keep_them_in_a_file(tmp_path, rng):
    data = {"box": RANGES | {"idle": (-1, 1)}, "runs": 16, "steps": 10, "branches": 1}
    config = load_config(
        {"ramification": data, "model.head": "direct"} | SMALL | {"training.updates": 1200}
    )
    train(from_simulator(ailments(), config), config).save(tmp_path / "model")
    model = gdn.load(tmp_path / "model")
    assert model.network.slopes is not None
    parameters = {name: rng.uniform(*ends, 40) for name, ends in data["box"].items()}
    state = abms.Population({"ill": np.tile([0, 1], (40, 1))}, parameters=parameters)
    chances = np.exp(model.predictor.log_chances(state)).reshape(40, 2, -1)
    changes = np.sort(chances, axis=2)[..., -2]
    assert np.abs(changes - np.column_stack([parameters[name] for name in RANGES])).mean() < 0.012
    plain_path = replace(model.predictor, fast=False).log_chances(state)
    assert np.exp(plain_path) == pytest.approx(chances.reshape(80, -1), abs=1e-5)


def test_a_model_of_functions_is_emulated_by_whole_steps_and_never_started_again(tmp_path):
    starts = []
    options = {"parameters": RANGES, "points": 4, "steps": STEPS, "runs": 30}
    config = {"sweep": options, "emulation.runs": 16} | SMALL
    table = gdn.sweep(ailments(starts), config=config, workers=1, out=tmp_path)
    assert len(starts) == 16 + 1  # One is never stepped, and shows the statistics' names.
    assert "whole steps" in table.attrs["metrics"]["emulation"]["method"]
    assert_the_sweep_is_right(table, "ill = True")
    stored = read_run(next(tmp_path.glob("runs/*/1-0003.safetensors")))
    assert [state["ill"].sum() for state in stored.states] == stored.totals["ill = True"].tolist()


def test_further_first_states_follow_a_parameter_that_shapes_the_start():
    def initial(rng, ill_at_first):
        return {"ill": np.arange(PEOPLE) < ill_at_first * PEOPLE}

    def step(state, rng):
        return {"ill": state["ill"] & (rng.random(PEOPLE) < 0.5)}

    model = abms.from_functions(
        ailments().schema, abms.Graph(), initial, step, parameters={"ill_at_first": 0.5}
    )
    config = load_config({"emulation.starts": 400, "training.updates": 1})
    box = Box.of({"ill_at_first": (0, 1)})
    question = Question(
        model=model,
        box=box,
        statistics=["ill = True"],
        last_step=1,
        needed_steps=[],
        runs_without=1,
    )
    maker = RunMaker(question=question, watching="states", seed=0)
    runs = [maker(RealRun(wave=1, number=n, point=np.array([n / 8]))) for n in range(8)]
    points = np.linspace(0, 1, 20)[:, None]
    totals = agents.learned_from(runs, question, config).to_all(points, stream(0))
    assert np.abs(totals[:, 0, 0] - PEOPLE * points[:, 0]).max() < 4


class Patient(mesa.Agent):
    def step(self):
        if self.random.random() < (self.model.heals if self.ill else self.model.falls):
            self.ill = not self.ill


class Ward(mesa.Model):
    stepped = 0

    def __init__(self, falls=0.2, heals=0.2, seed=None):
        super().__init__(seed=seed)
        self.falls, self.heals, self.cases = falls, heals, 0
        for _ in range(PEOPLE):
            Patient(self).ill = False

    def step(self):
        Ward.stepped += self.steps == 1
        self.agents.shuffle_do("step")
        self.cases = sum(self.agents.get("ill"))


def test_a_mesa_class_runs_no_more_than_asked_and_its_kept_runs_teach_a_later_call(tmp_path):
    options = {"parameters": RANGES, "points": 4, "steps": STEPS, "runs": 30}
    config = {"sweep": options, "emulation": {"runs": 12, "folder": str(tmp_path)}}
    Ward.stepped = 0
    gdn.sweep(Ward, config=config | {"training.updates": 1}, workers=1)
    assert Ward.stepped == 12
    table = gdn.sweep(Ward, config=config | SMALL | {"emulation.runs": 20}, workers=1)
    account = table.attrs["metrics"]["emulation"]
    assert Ward.stepped == 20 and account["reused_runs"] == 11 and "events" in account["method"]
    assert_the_sweep_is_right(table, "ill = True")


def test_runs_recorded_apart_and_joined_equal_runs_recorded_together():
    simulator = abms.from_mesa(event_models.Gifts)

    def recorded(*seeds):
        recorders = Recorders(simulator, steps=(2, 2), work=0)
        for seed in seeds:
            recorders.record(simulator.initial(1, stream(seed)))
        return recorders.recordings()

    def in_words(recordings):
        log = pd.concat([run.log for run in recordings.runs], ignore_index=True)
        columns, callers = np.array(recordings.columns), np.array([*recordings.callers, ""])
        is_call = log["op"] == Op.CALL
        value = np.where(
            is_call, callers[log["value"].where(is_call, -1).astype(int)], log["value"].astype(str)
        )
        return log.assign(column=columns[log["column"]], caller=callers[log["caller"]], value=value)

    one, other = recorded(1), recorded(2)
    other = Recordings.joined(
        [
            replace(
                one, runs=[], columns=one.columns[::-1], callers=one.callers[::-1], reported=[]
            ),
            other,
        ]
    )
    assert other.columns != one.columns
    assert in_words(Recordings.joined([one, other])).equals(in_words(recorded(1, 2)))


class WrongAgents:
    """Stands for a surrogate whose chances are `wrong(falls, heals)`."""

    method, work, starts = "whole steps", 1, SimpleNamespace(shaping=[])

    def __init__(self, wrong):
        self.wrong = wrong

    def __call__(self, points, rng, avoids_own_start=False):
        falls, heals = self.wrong(*points.T)
        ill = [np.zeros(len(points), int)]
        for _ in range(STEPS):
            ill.append(rng.binomial(ill[-1], 1 - heals) + rng.binomial(PEOPLE - ill[-1], falls))
        return np.transpose(ill)[..., None].astype(float)


@pytest.mark.parametrize(
    "wrong", [lambda a, b: (1.25 * a, 0.7 * b), lambda a, b: (b, a)], ids=["biased", "swapped"]
)
def test_a_surrogate_that_is_wrong_on_purpose_gives_no_confident_wrong_answer(wrong, monkeypatch):
    fitted = Fitted(WrongAgents(wrong), [(np.arange(24), WrongAgents(wrong))])
    monkeypatch.setattr(agents, "learned_from", lambda *_: fitted)
    truth = {"falls": 0.3, "heals": 0.15}
    data = pd.DataFrame({"ill = True": (PEOPLE * share_ill(*truth.values(), np.arange(5))).round()})
    config = {"calibration": {"parameters": RANGES, "budget": 1200}, "emulation.runs": 24}
    result = gdn.calibrate(ailments(), data.rename_axis("step"), config=config, workers=1)
    for name, found in result["parameters"].items():
        assert found["low"] < truth[name] < found["high"]


def test_kept_runs_of_format_1_open():
    by_events = read_run(ROOT / "tests/formats/1/run-of-events.safetensors")
    (recording,) = by_events.recordings.runs
    column = by_events.recordings.columns.index("agent/ill")
    writes = recording.log.query(f"op == {int(Op.WRITE)} and column == {column}")
    assert (2 * writes["value"] - 1).sum() == by_events.totals["ill = True"][-1] > 0
    by_states = read_run(ROOT / "tests/formats/1/run-of-states.safetensors")
    assert [s["ill"].sum() for s in by_states.states] == by_states.totals["ill = True"].tolist()


def test_a_model_with_slopes_of_format_3_follows_its_parameters():
    model = pinning.load(ROOT / "tests/formats/3/ailments-slopes.safetensors.xz")
    for falls, heals in ((0.1, 0.4), (0.4, 0.1)):
        rows = gdn.forecast(model, steps=3, runs=20, parameters={"falls": falls, "heals": heals})
        share = rows["ill"][rows["step"] == 3].mean()
        assert share == pytest.approx(share_ill(falls, heals, 3), abs=0.03)
