"""Forecasts of panels with gaps, with rules, and with little data."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, ROOT
from learning import PLAIN, SMALL, from_rows, kinds

import gdn
from gdn.api.sources import Observed
from gdn.config.loading import load_config
from gdn.discovery.regression import is_regression_alone
from gdn.discovery.surrogate import train
from gdn.tables.panel_reading import read_panel

INPUTS = ROOT / "tests/inputs/panels"
BRIEF = {**PLAIN, "training.updates": 20}
pytestmark = pytest.mark.slow


def stored(model, tmp_path):
    model.save(tmp_path / "model.safetensors")
    return gdn.load(tmp_path / "model.safetensors")


def forecast_of(name, tmp_path, head="direct", **settings):
    model = from_rows(INPUTS / f"{name}.csv", head, **BRIEF, **settings)
    return gdn.forecast(stored(model, tmp_path), steps=5, runs=4)


def chain(rng, chance_of_a_flip, *, agents, steps):
    """`chance_of_a_flip` takes the states and the step."""
    states = [rng.random(agents) < 0.5]
    for step in range(steps):
        states.append(states[-1] ^ (rng.random(agents) < chance_of_a_flip(states[-1], step)))
    step, agent = np.indices((steps + 1, agents)).reshape(2, -1)
    return pd.DataFrame({"step": step, "agent": agent, "on": np.ravel(states)})


def flips(model, table, *, at_step, runs):
    """For the agents who are off and those who are on, the share that flips in each run."""
    ahead = gdn.forecast(model, start=table[table["step"] <= at_step], steps=1, runs=runs)
    before, after = (
        (ahead["on"].astype(str) == "True").to_numpy().reshape(runs, 2, -1).transpose(1, 0, 2)
    )
    return np.array([(before != after)[:, before[0] == was].mean(axis=1) for was in (0, 1)])


@pytest.mark.parametrize("head", ["direct", "diffusion"])
def test_the_rules_hold_after_hardly_any_training(head, tmp_path):
    rows = forecast_of("cumulative", tmp_path, head)
    assert rows.groupby(["run", "id"])["total_cases"].diff().min() >= 0
    rows = forecast_of("derived_column", tmp_path, head)
    assert (rows["beds"] == rows["ward"] + rows["icu"]).all() and rows["ward"].nunique() > 20
    rows = forecast_of("spending", tmp_path, head, **{"table.given": ["hours"]})
    assert (rows["income"] - rows["spending"]).between(0, 0.2 + 1e-9).all()


def test_a_closed_panel_keeps_its_size_and_the_absent_catch_up_in_each_run(tmp_path):
    rows, table = forecast_of("missed_waves", tmp_path), pd.read_csv(INPUTS / "missed_waves.csv")
    assert (rows.groupby(["run", "step"]).size() == 300).all()
    varies = rows.query("step == 5").groupby("agent")["w"].nunique() > 1
    assert set(varies.index[~varies]) == set(table.query("step == 5")["agent"])


def test_the_living_go_on_from_their_own_last_rows_and_the_dead_stay_dead(tmp_path):
    rows = forecast_of("follow_up_start", tmp_path)
    last = pd.read_csv(INPUTS / "follow_up_start.csv").groupby("id").last().query("state != 'dead'")
    first = rows.query("run == 0").groupby("id").first()
    assert len(first) == 19 and first[["year", "state"]].values.tolist() == last.values.tolist()
    has_died = (rows["state"] == "dead").groupby([rows["run"], rows["id"]]).cummax()
    assert has_died.any() and (rows["state"][has_died] == "dead").all()


def test_the_chances_are_learned_across_gaps_and_missing_answers(rng, tmp_path):
    whole = chain(rng, lambda on, step: np.where(on, 0.3, 0.1), agents=300, steps=12)
    whole["age"] = whole["step"] + whole["agent"] % 9
    holes = whole.assign(on=whole["on"].astype(object).mask(rng.random(len(whole)) < 0.15))
    holes = holes[(rng.random(len(whole)) > 0.3) & ~whole["step"].isin([4, 7])]
    config = {**QUICK, **BRIEF, "model.head": "direct", "model.width": 16}
    model = stored(gdn.fit(holes, config=config), tmp_path)
    np.testing.assert_allclose(
        flips(model, whole, at_step=9, runs=64).mean(1), [0.1, 0.3], atol=0.04
    )
    scores = model.metrics["heldout"]["on"]
    assert scores["surrogate"] < scores["persistence"] and "agents" in model.metrics["heldout_part"]
    again = gdn.evaluate(model, holes)
    assert again["heldout"]["on"]["persistence"] == scores["persistence"]
    assert not gdn.forecast(model, start=holes, steps=1, runs=1)["on"].isna().any()


def test_a_change_with_a_chance_of_one_in_a_thousand_still_occurs(rng):
    table = chain(rng, lambda on, step: np.where(on, 0.001, 0.1), agents=1500, steps=20)
    model = from_rows(table, **BRIEF)
    seen = table["on"].to_numpy().reshape(21, -1)
    rate = (~seen[1:])[seen[:-1]].mean()
    assert flips(model, table, at_step=20, runs=128)[1].mean() == pytest.approx(rate, rel=0.4)


def test_time_is_an_input_where_it_matters_and_the_regression_then_suffices(rng, tmp_path):
    table = chain(rng, lambda on, step: 0.05 + 0.04 * step, agents=500, steps=10)
    model = stored(from_rows(table, **{"training.updates": 60}), tmp_path)
    assert kinds(model) == ["time"] and is_regression_alone(model.predictor)
    for step, chance in ((1, 0.09), (8, 0.37), (10, 0.41)):
        assert flips(model, table, at_step=step, runs=32).mean() == pytest.approx(chance, abs=0.05)


def test_the_network_adds_what_no_regression_can(rng):
    traits = rng.random((2, 400)) < 0.5
    table = chain(
        rng, lambda on, step: np.where(traits[0] ^ traits[1], 0.8, 0.1), agents=400, steps=8
    )
    table = table.assign(tall=traits[0][table["agent"]], rich=traits[1][table["agent"]])
    model = from_rows(table, **PLAIN, **{"training.updates": 150})
    assert not is_regression_alone(model.predictor)


def test_the_doubt_is_that_of_a_share_from_so_many_trials(rng, tmp_path):
    table = chain(rng, lambda on, step: 0.3, agents=50, steps=12)
    crowd = chain(rng, lambda on, step: 0.3, agents=4000, steps=0).assign(step=12)
    model = stored(gdn.fit(table, config={**QUICK, **BRIEF, "model.head": "direct"}), tmp_path)
    chance, doubt = 0.21 / 2000, 0.21 / 300  # Variances, for the agents in one class.
    spread = flips(model, crowd, at_step=12, runs=64).std(axis=1).mean()
    assert spread == pytest.approx(np.sqrt(chance + doubt), rel=0.35)
    assert "doubt about the rule" in model.report().html()
    sure = from_rows(table, **BRIEF, **{"model.without": ["doubt"]})
    assert flips(sure, crowd, at_step=12, runs=64).std(axis=1).max() < 1.4 * np.sqrt(chance)


def test_a_training_on_gaps_and_a_regression_resumes_to_the_same_weights(rng, tmp_path):
    table = chain(rng, lambda on, step: 0.05 + 0.04 * step, agents=150, steps=8)
    table = table[rng.random(len(table)) > 0.05]
    config = load_config([SMALL, {"training.updates": 60}])
    data, checkpoint = Observed(read_panel(table, config.table), config).data, tmp_path / "saved"

    def stop(row):
        if row["update"] >= 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(data, config, checkpoint=checkpoint, log=stop)
    again = Observed(read_panel(table, config.table), config).data
    resumed, whole = train(again, config, checkpoint=checkpoint, resume=True), train(data, config)
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict())
    assert resumed.network.regression is not None


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("spells.csv", {"table.spells": "begin,end"}),
        ("wide_wrong_family.csv", {"table.wide": "a{step}"}),
        ("row_order_tracks.csv", {"table.step": "row"}),
        ("missing_codes.csv", {"table.missing": {"income": [-1, -8, -9], "health": [-2, -9]}}),
        ("td.parquet", {}),
    ],
)
def test_a_model_starts_from_a_table_like_its_own_or_from_its_forecast(name, keys, tmp_path):
    path = INPUTS.parent / "kinds" / name
    model = stored(from_rows(path, "direct", **BRIEF, **keys), tmp_path)
    step = model.start.naming.step
    gdn.forecast(model, start=path, steps=2, runs=1).to_csv(tmp_path / "ahead.csv", index=False)
    further = gdn.forecast(model, start=tmp_path / "ahead.csv", steps=1, runs=1)
    assert further[step].iloc[-1] == gdn.forecast(model, steps=3, runs=1)[step].iloc[-1]


@pytest.mark.slow
def test_the_several_fits_are_made_on_two_threads_too(rng):
    step, agent = np.indices((6, 40)).reshape(2, -1)
    table = pd.DataFrame({"step": step, "agent": agent, "ill": rng.random(240) < 0.3})
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        model = gdn.fit(table, config={"training.updates": 20, "wandb.mode": "off"})
    finally:
        torch.set_num_threads(threads)
    assert model.network.refits.coefficients.isfinite().all()
