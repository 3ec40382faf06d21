"""A model that is saved and opened again is the model that was judged."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from later import VILLAGE_PARTS, tables_of, village
from learning import SMALL, from_simulator

import gdn
from gdn.api.sources import Observed
from gdn.config.loading import load_config
from gdn.discovery.surrogate import train
from gdn.mechanisms.links.ties import Ties
from gdn.surrogate.stored import pack_stages
from gdn.tables.panel_reading import read_panel

pytestmark = pytest.mark.slow
SHORT = {"ramification": {"runs": 6, "steps": 6, "branches": 1}, "training.updates": 4}
OFF_OR_ON = st.sampled_from(["off", "on"])
MODELS = st.fixed_dictionaries(
    {
        "head": st.sampled_from(["diffusion", "direct"]),
        "width": st.sampled_from([8, 24]),
        "layers": st.integers(1, 2),
        "aggregations": st.lists(st.sampled_from(["mean", "max", "sum"]), min_size=1, unique=True),
        "tau_max": st.sampled_from([12, 100]),
        "sampling_steps": st.integers(1, 6),
        "rescale": st.booleans(),
        "bins": st.sampled_from([0, 3]),
        "memory": OFF_OR_ON,
        "population": OFF_OR_ON,
        "shocks": OFF_OR_ON,
        "rounds": st.sampled_from(["off", 2]),
    }
)


def three_steps(model):
    rng = np.random.default_rng(7)
    state = model.initial(3, rng)
    for _ in range(3):
        state = model.step(state, rng)
    return {**state.values, **state.cells, **state.hidden, "here": state.here, "links": state.links}


@settings(max_examples=5, phases=[Phase.explicit, Phase.generate])
@given(st.sets(st.sampled_from(VILLAGE_PARTS), min_size=2), MODELS)
@example({"births"}, {"head": "diffusion", "aggregations": ["mean", "max"], "sampling_steps": 3})
@example(set(VILLAGE_PARTS), {"memory": "on", "shocks": "on", "rounds": 2})
def test_any_mix_of_stages_and_settings_draws_the_same_after_loading(parts, model_settings):
    model = from_simulator(village(parts), **SHORT, model=model_settings)
    stages = {stage.kind for stage in model.stages}
    assert parts - {"conservation"} <= stages
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model")
        loaded = gdn.load(Path(folder) / "model")
    np.testing.assert_equal(three_steps(loaded), three_steps(model))


def decisions_in(stages):
    """A model's header without the coefficients and the ranges that more rows may move."""
    moving = {"low", "high", "floor", "ceiling", "corrections", "by_chance", "tries"}
    moving |= {"intercept", "slope", "highest", "underdispersion", "overdispersion"}

    def kept(part):
        if isinstance(part, dict):
            return {key: kept(value) for key, value in part.items() if key not in moving}
        return [kept(each) for each in part] if isinstance(part, list) else part

    header = kept(pack_stages(stages)[0])
    for each in (header, *header["stages"]):  # It gains a code for an outcome that is new.
        each.pop("codec", None)
    return header


def test_a_refit_changes_the_weights_of_every_stage_and_no_decision(tmp_path):
    tables = tables_of(village(), tmp_path, runs=10, steps=8)
    config = load_config([SMALL, {"model.head": "direct", "training.updates": 20}])
    source = Observed(
        read_panel(tables["agents"], config.table, tables["edges"], tables["cells"]), config
    )
    judged = train(source.data, config)
    saved = source.final_model(judged)
    assert {"births", "arrivals", "cells", "links", "world"} < {each.kind for each in saved.stages}
    assert decisions_in(saved.stages) == decisions_in(judged.stages)
    for new, old in zip(saved.predictors, judged.predictors, strict=True):
        assert not all(map(torch.equal, new.network.parameters(), old.network.parameters()))


def test_a_refit_adds_no_stage_that_only_the_held_out_rows_call_for():
    """Six agents arrive in the last step, which is held out."""
    rng = np.random.default_rng(0)
    rows = [
        {"step": step, "agent": agent, "mood": rng.integers(2)}
        for step in range(10)
        for agent in range(30 + 6 * max(step - 8, 0))
    ]
    config = {"training.updates": 5, "wandb.mode": "off", "table.entering": True}
    model = gdn.fit(pd.DataFrame(rows), config=config)
    assert [stage.kind for stage in model.stages] == ["agents"]
    assert model.metrics["mechanisms"] == model.as_scored().mechanisms


def test_a_refit_that_meets_the_first_mutual_tie_still_forecasts(tmp_path, rng):
    pairs = np.argwhere(np.triu(np.ones((30, 30)), 1))
    rows = [(step, *pair) for step in range(15) for pair in pairs[rng.random(len(pairs)) < 0.1]]
    _, one, other = next(row for row in rows if row[0] == 13)
    rows += [(14, one, other), (14, other, one)]
    edges = pd.DataFrame(rows, columns=["step", "source", "target"]).drop_duplicates()
    agents = pd.DataFrame(np.indices((15, 30)).reshape(2, -1).T, columns=["step", "agent"])
    config = {"training.updates": 20, "model.head": "direct", "wandb.mode": "off"}
    gdn.fit(agents.assign(mood=rng.normal(size=450)), edges=edges, config=config, out=tmp_path)
    model = gdn.load(tmp_path)
    before = model.initial(50, rng)
    old, new = Ties.of(before), Ties.of(model.step(before, rng))
    assert (new.codes_at(old.keys) > 0).mean() == pytest.approx(0.1, abs=0.08)
