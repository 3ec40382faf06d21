"""The released `fit`, `load`, `forecast` and `evaluate`, and the methods of a `Surrogate`."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from released.interface_models import (
    AGENTS,
    LINE,
    STORED,
    TINY_TRAINING,
    WALKER_TRAINING,
    Walkers,
    WalkersInLine,
    assert_is_a_verdict,
    line_edges,
    mean_move,
)

import abms
import gdn

RUN_FOLDER = {
    "config.yaml",
    "model.safetensors",
    "metrics.json",
    "report.html",
    "checkpoint.safetensors",
}
MACRO_KEYS = {"smape", "floor", "by_statistic"}
MICRO_KEYS = {
    "emd",
    "floor",
    "emd_stochastic",
    "floor_stochastic",
    "emd_deterministic",
    "error_rate_deterministic",
    "floor_deterministic",
    "protocol",
}
HELDOUT_KEYS = {
    *("surrogate", "persistence", "markov", "score", "cases"),
    *("gain", "gain_error", "result"),
}
CHECK_KEYS = {
    *("statistic", "setting", "passed", "coverage"),
    *("gap", "gap_limit", "spread", "spread_limit"),
}


@pytest.fixture(scope="module")
def surrogate():
    """A surrogate of the walkers with the direct head, which takes their pace as an input."""
    return gdn.fit(WalkersInLine(), config=WALKER_TRAINING, seed=1)


@pytest.fixture(scope="module")
def table():
    return gdn.forecast(Walkers(), steps=3, runs=10)


@pytest.fixture(scope="module")
def table_surrogate(table):
    config = {**WALKER_TRAINING, "ramification": {}, "training.updates": 20}
    return gdn.fit(table, edges=line_edges(), config=config)


def test_a_stored_model_forecasts_what_its_simulator_does(rng):
    stored = gdn.load(STORED / "predator-prey-psi1.safetensors")
    simulator = abms.builtin("predator-prey")
    start = simulator.initial(1, rng)

    def final_counts(model):
        """The mean number of agents of each kind and phase, five steps on."""
        trajectories = gdn.forecast(model, start=start, steps=5, runs=20)
        final = trajectories[trajectories["step"] == 5]
        return (final.groupby(["kind", "phase"]).size() / 20).to_dict()

    assert final_counts(stored) == pytest.approx(final_counts(simulator), rel=0.2)


@pytest.mark.slow
def test_fit_checks_a_surrogate_against_its_simulator(surrogate):
    assert isinstance(surrogate, gdn.Surrogate)
    assert set(surrogate.metrics["macro"]) >= MACRO_KEYS
    assert set(surrogate.metrics["micro"]) >= MICRO_KEYS
    assert set(surrogate.metrics["macro"]["by_statistic"]) >= {"mean distance", "sd distance"}
    assert surrogate.metrics["seconds"]["train"] > 0


@pytest.mark.slow
def test_fit_scores_a_table_on_held_out_runs(table_surrogate):
    scores = table_surrogate.metrics["heldout"]["distance"]
    assert set(scores) >= HELDOUT_KEYS
    assert scores["score"] == "crps"
    assert scores["cases"] == 2 * 3 * AGENTS  # A fifth of the ten runs, of three steps each.
    assert scores["surrogate"] < scores["persistence"]


@pytest.mark.slow
@pytest.mark.parametrize("fitted", ["surrogate", "table_surrogate"])
def test_the_metrics_have_a_verdict_with_its_checks(fitted, request):
    metrics = request.getfixturevalue(fitted).metrics
    assert_is_a_verdict(metrics["verdict"])
    assert metrics["checks"] and all(set(check) >= CHECK_KEYS for check in metrics["checks"])


@pytest.mark.slow
def test_the_metrics_of_a_table_say_what_was_scored(table_surrogate):
    metrics = table_surrogate.metrics
    assert metrics["heldout"]["distance"]["result"] in ("wins", "loses", "exact", "ties")
    assert metrics["heldout_part"] and metrics["heldout_unseen"] is True
    assert metrics["forecasts"]["starts"] >= 2 and 1 <= metrics["forecasts"]["steps"] <= 3
    assert metrics["heldout_model"] == "before_refit" and metrics["seconds"]["refit"] > 0


@pytest.mark.slow
def test_without_a_refit_the_saved_model_is_the_one_scored(table):
    metrics = gdn.fit(table, config=TINY_TRAINING | {"training.refit": False}).metrics
    assert metrics["heldout_model"] == "saved"


@pytest.mark.slow
def test_fit_fills_a_folder_and_goes_on_in_it_with_resume(tmp_path):
    (tmp_path / "metrics.json").write_text("{}")
    config = TINY_TRAINING | {"simulator.name": "released.interface_models:Walkers"}
    with pytest.raises(abms.InputError):
        gdn.fit(config=config, out=tmp_path)

    first = gdn.fit(config=config, out=str(tmp_path), overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} >= RUN_FOLDER
    written = json.loads((tmp_path / "metrics.json").read_text())
    assert written["format"] >= 1
    assert written["macro"] == first.metrics["macro"] == gdn.load(tmp_path).metrics["macro"]

    (tmp_path / "metrics.json").unlink()  # As if the run was killed during its evaluation.
    with pytest.raises(abms.InputError):
        gdn.fit(config=config, out=tmp_path)
    resumed = gdn.fit(config=tmp_path / "config.yaml", out=tmp_path, resume=True)
    assert resumed.metrics["macro"] == first.metrics["macro"]


@pytest.mark.slow
def test_a_surrogate_is_a_simulator(surrogate, rng):
    assert surrogate.schema.names == ["distance"] and list(surrogate.parameters) == ["pace"]
    assert isinstance(surrogate.graph, abms.Graph) and surrogate.can_branch

    before = surrogate.initial(2, rng, {"pace": [0.3, 1.7]})
    after = surrogate.observe(surrogate.step(before, rng))
    moves = (after["distance"] - before["distance"]).mean(axis=1)
    assert moves == pytest.approx([0.3, 1.7], abs=0.5)
    assert surrogate.advance(before, rng).time == before.time + 1
    means = surrogate.statistics(after)["mean distance"]
    assert means == pytest.approx(after["distance"].mean(axis=1))


@pytest.mark.slow
def test_log_prob_has_a_gradient_towards_the_true_parameter(surrogate, rng):
    before = Walkers().initial(20, rng, {"pace": 1.4})
    after = Walkers().step(before, rng)
    too_slow = torch.tensor(0.9, requires_grad=True)

    log_prob = surrogate.log_prob(before, after, inputs={"pace": too_slow})
    log_prob.sum().backward()
    assert log_prob.shape == (20, AGENTS)
    assert too_slow.grad > 0
    assert surrogate.log_prob(before, after).sum() > log_prob.sum()


@pytest.mark.slow
def test_rsample_differentiates_a_rollout(surrogate, rng):
    pace = torch.tensor(1.0, requires_grad=True)
    state, tensors = surrogate.rsample(Walkers().initial(10, rng), rng, inputs={"pace": pace})
    state, tensors = surrogate.rsample(state, rng, inputs={"pace": pace, **tensors})

    assert state.time == 2
    assert tensors["distance"].detach().numpy() == pytest.approx(state["distance"], abs=1e-4)
    tensors["distance"].mean().backward()
    assert pace.grad == pytest.approx(2, abs=1)  # Two steps, each of one pace.


@pytest.mark.slow
def test_a_saved_surrogate_opens_with_its_graph_function(surrogate, tmp_path):
    path = tmp_path / "walkers.safetensors"
    surrogate.to("cpu").save(path)

    opened = gdn.load(str(path), graph=LINE)
    assert opened.metrics == surrogate.metrics
    assert gdn.forecast(opened, steps=2, runs=2).equals(gdn.forecast(surrogate, steps=2, runs=2))
    with pytest.raises(abms.InputError):
        gdn.forecast(gdn.load(path), steps=1, runs=1)


def test_with_space_moves_a_surrogate_to_another_world(rng):
    stored = gdn.load(STORED / "schelling-xi2.safetensors")
    town = abms.builtin("schelling", size=12, agents=100)
    before = town.initial(1, rng)

    after = stored.with_space(town.schema.space).step(before, rng)
    cells = after.stack(["x", "y"])[0]
    assert (after["x"] != before["x"]).any()
    assert cells.max() < 12 and len(np.unique(cells, axis=0)) == 100
    assert stored.schema.space.size == (51, 51)


@pytest.mark.slow
def test_a_surrogate_stands_in_for_its_simulator_on_totals(surrogate, cli):
    surrogate.save("walkers.safetensors")
    pd.DataFrame({"step": [1, 2], "distance": [1.5, 3.0]}).to_csv("totals.csv", index=False)
    model = "--model walkers.safetensors --graph released.interface_models:LINE --workers 1"
    for line in (
        "sensitivity --sensitivity.steps 1 --sensitivity.samples 32 --out matter",
        "assimilate --data totals.csv --assimilation.particles 40 --out today",
    ):
        status, _, errors = cli(*f"{line} {model}".split())
        assert status == 0, errors
    assert set(pd.read_csv("matter/indices.csv")["parameter"]) == {"pace", "(chance)"}
    assert "sd distance" in set(pd.read_csv("today/estimate.csv")["statistic"])


def test_a_forecast_has_a_row_for_each_run_step_and_agent():
    trajectories = gdn.forecast(Walkers())
    assert list(trajectories) == ["run", "step", "agent", "distance"]
    assert len(trajectories) == 100 * 26 * AGENTS
    assert set(trajectories["step"]) == set(range(26))
    assert mean_move(trajectories) == pytest.approx(1, abs=0.05)


def test_a_forecast_depends_on_its_seed_alone():
    def forecast(seed):
        return gdn.forecast(Walkers(), steps=1, runs=2, seed=seed)

    assert forecast(1).equals(forecast(1))
    assert not forecast(1).equals(forecast(2))


@pytest.mark.slow
@pytest.mark.parametrize("pace", [0.4, 1.6])
def test_a_forecast_takes_parameters_and_a_population(surrogate, pace, rng):
    start = Walkers().initial(1, rng)
    trajectories = gdn.forecast(surrogate, start=start, steps=2, runs=20, parameters={"pace": pace})
    assert list(trajectories) == ["run", "step", "agent", "distance", "pace"]
    assert trajectories["distance"][:AGENTS].tolist() == pytest.approx(start["distance"][0])
    assert mean_move(trajectories) == pytest.approx(pace, abs=0.3)


@pytest.mark.slow
def test_a_forecast_goes_on_from_a_table_in_that_tables_words(table_surrogate, table):
    start = table.rename(columns={"step": "when"})
    trajectories = gdn.forecast(
        table_surrogate,
        start=start,
        edges=line_edges(),
        config={"table.step": "when"},
        steps=2,
        runs=3,
    )
    assert set(trajectories) == {"run", "replicate", "when", "agent", "distance"}
    assert set(trajectories["when"]) == {3, 4, 5}
    assert set(trajectories["replicate"]) == {0, 1, 2}
    assert len(trajectories) == 10 * 3 * 3 * AGENTS


@pytest.mark.parametrize(
    ("name", "read"),
    [("out.csv", pd.read_csv), ("out.tsv", pd.read_table), ("out.parquet", pd.read_parquet)],
)
def test_a_forecast_goes_to_a_file(name, read, tmp_path):
    expected = gdn.forecast(Walkers(), steps=2, runs=2)
    assert gdn.forecast(Walkers(), steps=2, runs=2, out=tmp_path / name).empty
    pd.testing.assert_frame_equal(read(tmp_path / name), expected, check_dtype=False, atol=1e-5)


@pytest.mark.slow
def test_evaluate_takes_the_models_own_simulator_and_a_config():
    stored = gdn.load(STORED / "predator-prey-diffusion.safetensors")
    config = {
        "evaluation": {"steps": 2, "runs": 3, "branches": 4},
        "ramification": {"runs": 1, "steps": 1},
    }
    metrics = gdn.evaluate(stored, config=config)
    assert set(metrics["macro"]) >= MACRO_KEYS and set(metrics["micro"]) >= MICRO_KEYS
    assert set(metrics["macro"]["by_statistic"]) >= {"active prey", "active predators"}
    assert metrics["macro"]["runs"] == 3 and metrics["micro"]["protocol"] == "full"


@pytest.mark.slow
def test_an_evaluation_depends_on_its_seed(surrogate):
    def macro(seed):
        return gdn.evaluate(surrogate, WalkersInLine(), seed=seed)["macro"]

    assert macro(1) == macro(1) != macro(2)


@pytest.mark.slow
def test_evaluate_compares_with_the_given_simulator(surrogate):
    class Runners(WalkersInLine):
        def step(self, state, rng):
            return super().step(state.advanced({"distance": state["distance"] + 5}), rng)

    error = gdn.evaluate(surrogate, WalkersInLine())["micro"]["emd"]
    assert gdn.evaluate(surrogate, Runners())["micro"]["emd"] > 3 * error


@pytest.mark.slow
def test_evaluate_scores_a_table_and_writes_a_report(table_surrogate, table, tmp_path):
    (tmp_path / "metrics.json").write_text("{}")
    with pytest.raises(abms.InputError):
        gdn.evaluate(table_surrogate, table, edges=line_edges(), out=tmp_path)

    metrics = gdn.evaluate(table_surrogate, table, edges=line_edges(), out=tmp_path, overwrite=True)
    assert set(metrics["heldout"]["distance"]) >= HELDOUT_KEYS
    assert json.loads((tmp_path / "metrics.json").read_text())["heldout"] == metrics["heldout"]
    assert (tmp_path / "report.html").is_file()
