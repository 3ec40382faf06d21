"""What would give a wrong answer is put right, refused, or said."""

import json
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest
from helpers import PREDATOR_PREY, Normal

import abms
import gdn

SMALL = {
    "model": {"head": "direct", "width": 16},
    "training": {"updates": 20, "batch": 64},
    "evaluation": {"steps": 2, "runs": 2},
    "wandb.mode": "off",
}
NO_GRAPH = {"table.neighbours": ["none"]}


def people(times, name="year"):
    """Twenty people, whose age is the first time's plus the number of the step."""
    step, agent = np.divmod(np.arange(20 * len(times)), 20)
    return pd.DataFrame({name: np.asarray(times)[step], "id": agent, "age": 20.5 + agent + step})


@pytest.fixture(scope="module")
def yearly():
    return gdn.fit(people(range(2000, 2012)), config=SMALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "monthly",
    [
        people(pd.date_range("2012-01-01", periods=6, freq="MS"), "date"),
        people(2012 + np.arange(6) / 12),
        people(range(1, 7), "month"),
        people(range(1, 7), "month").assign(year=2012),
    ],
    ids=["dates", "fractions", "month", "year and month"],
)
def test_a_yearly_surrogate_refuses_monthly_rows(yearly, monthly):
    with pytest.raises(abms.InputError, match="the model's is 1 year"):
        gdn.forecast(yearly, start=monthly)


@pytest.mark.slow
def test_a_yearly_surrogate_refuses_monthly_totals(yearly):
    dates = pd.date_range("2012-01-01", periods=6, freq="MS")
    with pytest.raises(abms.InputError, match="the model's is 1 year"):
        gdn.assimilate(pd.DataFrame({"date": dates, "age": 40.5}), model=yearly, workers=1)


@pytest.mark.slow
def test_rows_that_lie_further_apart_are_continued_in_the_surrogates_steps(yearly):
    rows = gdn.forecast(yearly, start=people([2000, 2005, 2010]), steps=2, runs=1)
    assert rows["year"].unique().tolist() == [2010, 2011, 2012]


@pytest.mark.slow
def test_yearly_dates_are_yearly_and_unknown_units_get_a_warning(yearly, capsys):
    dates = pd.date_range("2012-01-01", periods=3, freq="YS")
    gdn.forecast(yearly, start=people(dates, "date"), steps=1, runs=1)
    assert "This table's step" not in capsys.readouterr().err
    gdn.forecast(yearly, start=people(range(3), "wave"), steps=1, runs=1)
    assert "taken to be equal" in capsys.readouterr().err


@pytest.mark.slow
def test_a_training_that_is_stopped_in_its_checks_leaves_a_model_that_says_so(tmp_path, capsys):
    class Stopping(Normal):
        def statistics(self, population):
            if (tmp_path / "model.safetensors").exists():
                raise KeyboardInterrupt
            return super().statistics(population)

    with pytest.raises(KeyboardInterrupt):
        gdn.fit(Stopping(), config=SMALL, out=tmp_path)
    gdn.forecast(gdn.load(tmp_path), steps=1, runs=1)
    assert "has not been checked" in capsys.readouterr().err


class Town(mesa.Model):
    """People copy another's opinion and leader, reverse their stance at random, and age."""

    made = 0

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        Town.made += 1
        for _ in range(30):
            person = mesa.Agent(self)
            person.opinion, person.leader = self.random.randrange(16), self.random.randrange(10_000)
            person.stance, person.age = self.random.choice([-1, 1]), 0

    def step(self):
        everyone = list(self.agents)
        for person in everyone:
            if self.random.random() < 0.3:
                other = self.random.choice(everyone)
                person.opinion, person.leader = other.opinion, other.leader
                person.stance *= -1
            person.age += 1


@pytest.mark.slow
@pytest.mark.parametrize("head", ["direct", "diffusion"])
def test_a_mesa_models_labels_stay_labels_and_its_counts_go_on(head, tmp_path, capsys):
    config = {**SMALL, "model.head": head, "ramification": {"runs": 16, "branches": 1, "steps": 5}}
    gdn.fit(Town, config=config).save(tmp_path / "town")
    said = capsys.readouterr().err
    rows = gdn.forecast(gdn.load(tmp_path / "town"), steps=20, runs=5)
    assert set(rows["opinion"]) <= set(range(16)) and set(rows["stance"]) == {-1, 1}
    assert set(rows["leader"]) == set(rows["leader"][rows["step"] == 5])
    assert rows["age"].max() > 15
    assert "opinion (integer)" in said and "'opinion' only takes 16 values" in said


@pytest.mark.slow
def test_the_runs_that_are_asked_of_a_mesa_model_are_the_runs_that_are_made():
    town = abms.from_mesa(Town, ["stance"])
    made = []
    for runs in (10, 15):
        before = Town.made
        gdn.fit(town, config={**SMALL, "ramification": {"runs": 4 * runs, "steps": 1}})
        made.append(Town.made - before)
    assert made[1] - made[0] == 20


def savers(rng, *, is_targeted):
    """Thrift is not recorded. The subsidy does nothing, and goes to the thrifty or to anyone."""
    thrift = rng.normal(size=200)
    subsidy = thrift > 0 if is_targeted else rng.random(200) < 0.5
    step, agent = np.divmod(np.arange(1200), 200)
    savings = (2 + step) * thrift[agent] + rng.normal(size=1200)
    return pd.DataFrame({"step": step, "id": agent, "savings": savings, "subsidy": subsidy[agent]})


@pytest.mark.slow
@pytest.mark.parametrize("is_targeted", [True, False])
def test_a_plan_for_an_input_that_followed_the_state_has_a_caveat(
    is_targeted, rng, tmp_path, capsys
):
    config = {**SMALL, **NO_GRAPH, "table.given": ["subsidy"]}
    gdn.fit(savers(rng, is_targeted=is_targeted), config=config).save(tmp_path / "model")
    plan = pd.DataFrame({"step": [6], "subsidy": True})
    gdn.forecast(gdn.load(tmp_path / "model"), plan=plan, steps=1, runs=1)
    warning = "'subsidy' could be predicted from 'savings'"
    assert (warning in capsys.readouterr().err) == is_targeted


def test_a_forecast_takes_its_seed_from_the_config_unless_it_has_its_own():
    def drawn(**options):
        return gdn.forecast(Normal(), steps=1, runs=1, **options)["value"].tolist()

    assert drawn(config={"seed": 1}) == drawn(seed=1) != drawn()
    assert drawn(config={"seed": 1}, seed=0) == drawn()


@pytest.mark.parametrize(
    ("call", "key", "value"),
    [
        (gdn.forecast, "training.updates", 5),
        (gdn.sensitivity, "calibration.runs", 5),
        (gdn.find_scenarios, "scenarios.temperature", 2),
    ],
)
def test_a_setting_that_can_have_no_effect_is_named(call, key, value, capsys):
    box = {"parameters": {"mean": [0, 1]}, "steps": 1}
    config, options = {key: value}, {}
    if call is gdn.sensitivity:
        config["sensitivity"], options = {**box, "samples": 8}, {"workers": 1}
    if call is gdn.find_scenarios:
        config["scenarios"] = {**box, "particles": 10, "budget": 20, "draws": 10}
        options = {"workers": 1, "loss": lambda series: series["value"][:, 1]}
    call(Normal(), config=config, **options)
    warnings = [line for line in capsys.readouterr().err.splitlines() if "not used by" in line]
    assert len(warnings) == 1 and warnings[0].endswith(f": {key}.")


@pytest.mark.slow
def test_a_second_training_into_a_folder_in_use_is_refused(tmp_path):
    errors = []

    class Intruding(Normal):
        def step(self, state, rng):
            if not errors:
                with pytest.raises(abms.InputError, match="Another job is writing to") as error:
                    gdn.fit(Normal(), config=SMALL, out=tmp_path, overwrite=True)
                errors.append(error)
            return super().step(state, rng)

    gdn.fit(Intruding(), config=SMALL, out=tmp_path)
    assert errors and not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("start", ["data/in.csv", "data", "data/*.csv"])
@pytest.mark.parametrize("flag", ["--out", "--summary"])
def test_not_even_overwrite_replaces_an_input(start, flag, refused):
    Path("data").mkdir()
    Path("data/in.csv").write_text("mine")
    words = ["forecast", PREDATOR_PREY, "--from", start, flag, "data/in.csv", "--overwrite"]
    assert "is an input" in refused(*words)
    with pytest.raises(abms.InputError, match="is an input"):
        gdn.forecast(Normal(), start=start, **{flag.removeprefix("--"): "data/in.csv"})
    assert Path("data/in.csv").read_text() == "mine"


def sales(rate=0.1, discount: bool = False, rng=None):
    lift = 3 if discount else 1
    return {"sold": rng.poisson(50 * lift * np.exp(rate * np.arange(8)))}


def test_a_function_gets_a_boolean_and_a_generator(cli):
    ranges = ["--sensitivity.parameters", json.dumps({"rate": [0, 0.1], "discount": [0, 1]})]
    flags = ["--simulator", f"{__file__}:sales", "--out", "out", "--workers", 1]
    assert cli("sensitivity", *ranges, *flags)[0] == 0
    indices = pd.read_csv("out/indices.csv").set_index(["step", "parameter"])
    # At step 7 the mean is 50 L G, where L is 1 or 3 and G = exp(0.7 U). Poisson adds the mean.
    growth, squared_growth = np.expm1(0.7) / 0.7, np.expm1(1.4) / 1.4
    variance = 2500 * (5 * squared_growth - 4 * growth**2) + 100 * growth
    assert indices["first"][7, "discount"] == pytest.approx(2500 * growth**2 / variance, abs=0.05)


def test_a_simulator_of_functions_gets_a_boolean():
    model = abms.from_functions(
        abms.Schema([abms.Field("x", "real")]),
        abms.Graph(),
        initial=lambda rng, is_on: {"x": [1.0 if is_on else 0.0]},
        step=lambda state, rng: {},
        parameters={"is_on": False},
    )
    config = {"sensitivity": {"parameters": {"is_on": [0, 1]}, "samples": 64, "steps": 0}}
    indices = gdn.sensitivity(model, config=config, workers=1).set_index("parameter")
    assert indices["total"]["is_on"] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_what_a_surrogate_adds_is_not_said_to_be_found_in_the_model(tmp_path, capsys):
    forced = {"model.memory": "on", "model.shocks": "on", **NO_GRAPH}
    ageing = people(range(2000, 2030))  # It has no chance, and no memory.
    model = gdn.fit(ageing, config={**SMALL, **forced}, out=tmp_path)
    said = "".join(capsys.readouterr()) + (tmp_path / "report.html").read_text()
    assert model.metrics["mechanisms"] and "What the surrogate uses" in said
    for claim in ("Found:", "was found", "past matters", "Shared shocks move"):
        assert claim not in said


@pytest.mark.slow
def test_totals_from_before_the_start_are_not_taken_for_it_in_silence(yearly, capsys):
    totals = pd.DataFrame({"year": range(2000, 2004), "age": 30.0 + np.arange(4)})
    config = {"assimilation": {"particles": 10, "horizon": 1}, "observation.sd": 1}
    gdn.assimilate(totals, model=yearly, config=config)
    assert "begin before" not in capsys.readouterr().err
    gdn.assimilate(totals, model=yearly, start=people(range(2000, 2008)), config=config)
    assert "begin before the state from which the runs start (year 2007)" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("key", [{"simulator.name": "opinions"}, {"table.interval": 3}])
def test_a_plain_forecast_names_the_settings_that_it_cannot_use(yearly, key, capsys):
    gdn.forecast(yearly, steps=1, config=key)
    assert f": {next(iter(key))}." in capsys.readouterr().err
