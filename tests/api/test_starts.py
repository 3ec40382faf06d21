"""Where runs start: a question gets the same answer through a surrogate as from its simulator."""

import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abms
import gdn

AGENTS = 100
RANGES = {"density": [0.2, 0.8], "hazard": [0.05, 0.4]}
TRUTH = {"density": 0.35, "hazard": 0.3}
ALIVE = "alive = True"
QUICK = {
    "model": {"head": "direct", "width": 16, "memory": "off", "population": "off", "shocks": "off"},
    "training": {"updates": 150, "batch": 128, "learning_rate": 0.02},
    "evaluation": {"steps": 3, "runs": 8},
    "wandb.mode": "off",
}
pytestmark = pytest.mark.slow


class Trees(abms.Simulator):
    """`density` acts only through the start, and `hazard` only through the rule."""

    schema = abms.Schema([abms.Field("alive", "categorical", categories=[False, True])])
    graph = abms.Graph()
    parameters = {"density": 0.6, "hazard": 0.15}

    def initial(self, runs, rng, parameters=None):
        values = self.per_run(runs, parameters)
        alive = rng.random((runs, AGENTS)) < values["density"][:, None]
        return abms.Population({"alive": alive.astype(np.int16)}, parameters=values)

    def step(self, state, rng):
        survives = rng.random(state["alive"].shape) > state.parameters["hazard"][:, None]
        return state.advanced({"alive": state["alive"] * survives})


def expected_alive(step, **parameters):
    values = Trees.parameters | parameters
    return AGENTS * values["density"] * (1 - values["hazard"]) ** step


def table_over(name, values, steps=6):
    runs = [
        gdn.forecast(Trees(), steps=steps, runs=1, parameters={name: value}, seed=run).assign(
            run=run
        )
        for run, value in enumerate(values)
    ]
    return pd.concat(runs, ignore_index=True)


@pytest.fixture(scope="module")
def surrogates(tmp_path_factory):
    """For each parameter: a surrogate as `fit` returns it, the same one loaded, and a table's."""
    models = {}
    for name, (low, high) in RANGES.items():
        data = {"runs": 64, "steps": 6, "branches": 2, "box": {name: [low, high]}}
        config = {**QUICK, "ramification": data, "evaluation.branches": 10}
        models[name, "fitted"] = gdn.fit(Trees(), config=config)
        table = table_over(name, np.linspace(low, high, 80))
        of_table = gdn.fit(table, config={**QUICK, "table.neighbours": ["none"]})
        for kind, model in (("loaded", models[name, "fitted"]), ("table", of_table)):
            file = tmp_path_factory.mktemp("starts") / "model.safetensors"
            model.save(file)
            models[name, kind] = gdn.load(file)
    return models


@pytest.fixture(params=RANGES)
def name(request):
    return request.param


@pytest.fixture(params=["fitted", "loaded", "table"])
def surrogate(request, surrogates, name):
    return surrogates[name, request.param]


def totals(name):
    steps = np.arange(6)
    alive = expected_alive(steps, **{name: TRUTH[name]}).round()
    return pd.DataFrame({"step": steps, ALIVE: alive})


def alive_by_step(rows):
    runs = rows.groupby([each for each in ("run", "replicate") if each in rows]).ngroups
    return rows.groupby("step")["alive"].sum() / runs


def test_a_forecast_under_parameters(surrogate, name, capsys):
    for value in np.quantile(RANGES[name], [0.1, 0.9]):
        alive = alive_by_step(gdn.forecast(surrogate, steps=3, runs=40, parameters={name: value}))
        assert alive.index.tolist() == [0, 1, 2, 3]
        assert alive.to_numpy() == pytest.approx(
            expected_alive(alive.index, **{name: value}), abs=4
        )
        assert "Runs start from" in capsys.readouterr().err


def test_sensitivity(surrogate, name):
    options = {
        "parameters": {name: RANGES[name]},
        "statistics": [ALIVE],
        "steps": 3,
        "samples": 512,
    }
    ours, true = (
        gdn.sensitivity(model, config={"sensitivity": options}, workers=1)
        for model in (surrogate, Trees())
    )
    assert (ours["first"] <= ours["total"]).all()
    assert ours["total"].to_numpy() == pytest.approx(true["total"].to_numpy(), abs=0.12)


def test_calibration_on_totals(surrogate, name):
    options = {"parameters": {name: RANGES[name]}, "runs": 40, "replicates": 0, "resolution": 32}
    result = gdn.calibrate(surrogate, totals(name), config={"calibration": options}, workers=1)
    assert result["parameters"][name]["estimate"] == pytest.approx(TRUTH[name], abs=0.04)


def test_calibration_on_agents(surrogates, name):
    agents = gdn.forecast(Trees(), steps=4, runs=10, parameters={name: TRUTH[name]})
    config = {"calibration": {"runs": 10, "replicates": 0, "resolution": 32}}
    result = gdn.calibrate(
        surrogates[name, "loaded"], agents.drop(columns=name), config=config, workers=1
    )
    assert result["parameters"][name]["estimate"] == pytest.approx(TRUTH[name], abs=0.04)


def test_assimilation(surrogate, name):
    options = {"parameters": {name: RANGES[name]}, "particles": 600, "horizon": 1}
    config = {"assimilation": options, "observation.sd": 3}
    ours, true = (
        gdn.assimilate(totals(name), model=model, config=config, workers=1).set_index(
            ["statistic", "step"]
        )["mean"]
        for model in (surrogate, Trees())
    )
    assert ours[ALIVE].to_numpy() == pytest.approx(true[ALIVE].to_numpy(), abs=3)
    assert ours[name, 5] == pytest.approx(true[name, 5], abs=0.05)


def test_scenarios(surrogate, name):
    target = expected_alive(3, **{name: TRUTH[name]})
    options = {"parameters": {name: RANGES[name]}, "steps": 3, "particles": 100, "budget": 600}
    ours, true = (
        gdn.find_scenarios(
            model,
            loss=lambda series: abs(series[ALIVE][:, 3] - target),
            config={"scenarios": {**options, "draws": 100}},
            workers=1,
        ).sample(500)[name]
        for model in (surrogate, Trees())
    )
    assert np.median(ours) == pytest.approx(np.median(true), abs=0.05)


def test_a_plain_forecast_of_a_table_goes_on_from_its_end(surrogates, capsys):
    rows = gdn.forecast(surrogates["hazard", "table"], steps=1, runs=1)
    assert rows["step"].unique().tolist() == [6, 7]
    assert "Runs start from the last training state (step 6)" in capsys.readouterr().err


def test_a_plain_forecast_over_a_box_starts_under_the_default_that_it_reports(surrogates):
    rows = gdn.forecast(surrogates["density", "loaded"], steps=0, runs=50)
    assert rows["alive"].mean() == pytest.approx(rows["density"].mean(), abs=0.04)


def test_a_start_that_cannot_be_had_is_refused_until_the_simulator_is_given(surrogates):
    model, dense = surrogates["density", "loaded"], {"density": 1.0}
    with pytest.raises(abms.InputError, match=r"depends on density.*simulator\.name.*start="):
        gdn.forecast(model, parameters=dense)
    by_name = {"simulator.name": f"{__file__}:Trees"}
    for options in ({"start": Trees()}, {"config": by_name}):
        assert gdn.forecast(model, steps=0, runs=2, parameters=dense, **options)["alive"].all()


def test_a_simulator_that_cannot_go_to_workers_gives_way_to_the_stored_states(surrogates, capsys):
    simulator = Trees()
    simulator.connection = threading.Lock()
    model = replace(surrogates["density", "fitted"], simulator=simulator)
    gdn.forecast(model, steps=0, runs=1, parameters={"density": 0.5})
    assert "stored first states" in capsys.readouterr().err


def test_a_file_without_first_states_does_not_pass_silently(surrogates):
    model = replace(surrogates["hazard", "table"], first_states=None)
    config = {"sensitivity": {"samples": 8, "steps": 1}}
    verdict = gdn.sensitivity(model, config=config, workers=1).attrs["metrics"]["verdict"]
    assert any("holds no first states" in reason for reason in verdict["reasons"])


def test_a_given_start_comes_first_and_warns_of_what_it_leaves_out(surrogates, capsys):
    start = pd.DataFrame({"step": 40, "agent": range(10), "alive": True})
    model = surrogates["density", "loaded"]
    rows = gdn.forecast(model, start=start, steps=0, runs=1, parameters={"density": 0.3})
    assert rows["alive"].tolist() == [True] * 10
    assert "the effect of density on it is left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "sensitivity --sensitivity.samples 8 --sensitivity.steps 1",
        "calibrate --data later.csv --calibration.replicates 0 --calibration.resolution 4",
        "assimilate --data later.csv --assimilation.particles 50",
        "diagnose --diagnosis.data_sets 2 --diagnosis.groups 2 --diagnosis.steps [2,2] "
        "--diagnosis.repeats 2 --calibration.replicates 2 --calibration.resolution 4",
        "scenarios --scenarios.loss survivors:count --scenarios.steps 1 --scenarios.particles 10 "
        "--scenarios.budget 20 --scenarios.draws 10",
    ],
)
def test_every_command_starts_from_a_table(line, surrogates, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    surrogates["hazard", "loaded"].save("model.safetensors")
    pd.DataFrame({"step": 40, "agent": range(10), "alive": True}).to_csv("now.csv", index=False)
    pd.DataFrame({"step": [41, 42], ALIVE: [8, 6]}).to_csv("later.csv", index=False)
    (tmp_path / "survivors.py").write_text(f"def count(series): return series['{ALIVE}'][:, -1]")
    flags = "--model model.safetensors --from now.csv --out out --workers 1"
    status, _, errors = cli(*line.split(), *flags.split())
    assert status == 0 and "Runs start from the state that was given (step 40)" in errors
    if line.startswith("assimilate"):
        first = pd.read_csv("out/estimate.csv").query("statistic == @ALIVE").iloc[0]
        assert (first["step"], first["mean"]) == (40, pytest.approx(10))


def test_a_table_with_few_runs_says_what_it_assumes_of_the_start(capsys):
    table = table_over("hazard", np.linspace(0.05, 0.4, 6))
    model = gdn.fit(table, config={**QUICK, "training.updates": 5, "table.neighbours": ["none"]})
    gdn.forecast(model, steps=1, parameters={"hazard": 0.1})
    assert "taken not to depend on hazard, but the table's 6 runs" in capsys.readouterr().err


def test_stored_states_that_are_too_few_for_the_box_are_said_to_be(surrogates, capsys):
    model = surrogates["density", "loaded"]
    gdn.forecast(model, steps=0, parameters={"density": 0.5})
    assert "Few stored states" not in capsys.readouterr().err
    few = replace(model.first_states, start=model.first_states.start.take(list(range(0, 256, 8))))
    gdn.forecast(replace(model, first_states=few), steps=0, parameters={"density": 0.5})
    assert "Few stored states" in capsys.readouterr().err
