"""The table of mechanisms: its switches, the stages' settings, and a row from outside."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from later import FLAG, breeders, village
from learning import PLAIN, SMALL, from_simulator, model_of

import gdn
from abms import Field, InputError
from gdn.config.loading import load_config
from gdn.mechanisms.base.channel import Channel, Proposal
from gdn.mechanisms.base.stage import Stage
from gdn.mechanisms.base.units import Column, Units, number
from gdn.mechanisms.table import MECHANISMS, Mechanism, names_of

SHORT = {"ramification": {"runs": 6, "steps": 6, "branches": 1}, "training.updates": 2}


def in_use(model):
    return set(names_of([*model.features.channels, *model.stages]))


def test_the_table_names_only_its_own_rows():
    names = [each.name for each in MECHANISMS]
    assert len(set(names)) == len(names)
    assert {name for each in MECHANISMS for name in (*each.needs, *each.excludes)} <= set(names)


@pytest.fixture(scope="module")
def everything():
    return in_use(from_simulator(village(), **SHORT))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ground", "births", "arrivals", "cells", "links", "world"])
def test_a_switch_turns_off_its_own_mechanism_and_no_other(name, everything):
    model = from_simulator(village(), **SHORT, **{"model.without": [name]})
    assert name in everything and in_use(model) == everything - {name}
    assert (
        model.step(model.initial(2, np.random.default_rng(0)), np.random.default_rng(0)).runs == 2
    )


@pytest.mark.slow
def test_conservation_can_be_switched_off():
    simulator = village(["conservation"])
    assert "conservation" in in_use(from_simulator(simulator, **SHORT))
    without = {"model.without": ["conservation"]}
    assert "conservation" not in in_use(from_simulator(simulator, **SHORT, **without))


def test_an_unknown_or_contradictory_switch_is_refused():
    with pytest.raises(InputError, match="arrivals"):
        gdn.fit(breeders(), config={"model.without": ["arrival"]})
    with pytest.raises(InputError, match="model.without switches it off"):
        load_config({"model": {"memory": "on", "without": ["memory"]}})


@pytest.mark.slow
def test_stages_follow_the_users_settings():
    def stages(**training):
        network = {"width": 48, "sampling_steps": 4, "tau_max": 30}
        model = from_simulator(breeders(), "diffusion", **SHORT, model=network, training=training)
        return [stage.trained for stage in model.stages if stage.kind in ("births", "children")]

    def differ(ones, others):
        pairs = zip(ones, others, strict=True)
        return [
            not all(map(torch.equal, a.network.parameters(), b.network.parameters()))
            for a, b in pairs
        ]

    usual = stages()
    assert {(p.model.width, p.model.sampling_steps, p.model.tau_max) for p in usual} == {
        (24, 4, 30)
    }
    assert differ(usual, stages()) == [False] * 2
    for setting in ({"learning_rate": 0.001}, {"batch": 8}, {"weight_decay": 2.0}):
        assert differ(usual, stages(**setting)) == [True] * 2


@dataclass(frozen=True, eq=False, kw_only=True)
class PrizeStage(Stage):
    """Draws who wins a prize, given each agent's rank by the new scores."""

    kind = "prizes"
    units_are_agents = True
    field: str

    @classmethod
    def propose(cls, evidence):
        return [cls(agents=evidence.predictor, field="wins", reason="Prizes go by rank.")]

    def units(self, step):
        rank = (-step.after["score"]).argsort(axis=1).argsort(axis=1)
        outcome = Column(self.agents.schema[self.field], step.before[self.field])
        return Units.of(step, [outcome, number("score/rank", rank)], known=step.known)

    def outcomes(self, step):
        return {self.field: step.after[self.field]}

    def write(self, step, drawn):
        return replace(step.after, values={**step.after.values, **drawn})


@pytest.mark.slow
def test_a_stage_from_outside_is_trained_scored_stored_and_reported(tmp_path, rng):
    def step(state, rng):
        score = rng.normal(size=10)
        return {"score": score, "wins": score >= np.sort(score)[-3]}

    fields = [Field("score", "real"), Field("wins", **FLAG)]
    table = gdn.forecast(model_of(fields, lambda rng: step(None, rng), step), runs=30, steps=10)
    config = [SMALL, {**PLAIN, "model.conserved": "off", "wandb.mode": "off"}]
    MECHANISMS.append(Mechanism("prizes", stages=[PrizeStage]))
    try:
        scores = gdn.fit(table, config=config, out=tmp_path).metrics["heldout"]
        model = gdn.load(tmp_path)
    finally:
        MECHANISMS.pop()

    after = model.step(model.initial(200, rng), rng)
    is_among_best = after["score"] >= np.sort(after["score"], axis=1)[:, -3, None]
    assert (after["wins"] == is_among_best).mean() > 0.99
    assert scores["prizes wins"]["surrogate"] < 0.02 < 0.2 < scores["wins"]["surrogate"]
    report = (tmp_path / "report.html").read_text()
    assert "Prizes go by rank." in report and "prizes wins" in report
    with pytest.raises(InputError, match="uses 'prizes'"):
        gdn.load(tmp_path)


@dataclass(frozen=True, kw_only=True)
class Rank(Channel):
    """Whether an agent's `field` is the highest of its run."""

    kind = "rank"
    field: str

    def read(self, schema, population):
        values = population[self.field]
        return {"is_highest": values == values.max(axis=1, keepdims=True)}


@pytest.mark.slow
def test_a_channel_from_outside_is_admitted_only_if_it_validates_better(tmp_path, rng):
    def step(state, rng):
        wins = state["skill"] == state["skill"].max()
        return {"skill": rng.random(5), "height": rng.random(5), "wins": wins}

    def propose(evidence):
        for name in [] if "rank" in evidence.in_use else ["height", "skill"]:
            yield Proposal(channels=[Rank(field=name, reason=f"By {name}.")], field="wins")

    fields = [Field("skill", "real"), Field("height", "real"), Field("wins", **FLAG)]
    simulator = model_of(fields, lambda rng: step({"skill": rng.random(5)}, rng), step)
    MECHANISMS.append(Mechanism("rank", channel=Rank, propose=propose))
    try:
        settings = {**PLAIN, "model.conserved": "off", "ramification.runs": 100}
        from_simulator(simulator, **settings).save(tmp_path / "model")
        model = gdn.load(tmp_path / "model")
    finally:
        MECHANISMS.pop()
    assert model.mechanisms == [{"kind": "rank", "text": "By skill."}]
    before = simulator.initial(200, rng)
    is_best = before["skill"] == before["skill"].max(axis=1, keepdims=True)
    assert (model.step(before, rng)["wins"] == is_best).mean() > 0.99
