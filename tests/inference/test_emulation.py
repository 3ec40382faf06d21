"""Emulators of a function: the budget, the answers against closed forms, and the kept runs."""

import json

import numpy as np
import pandas as pd
import pytest
from emulation_helpers import RANGES, SD, STEPS, counting, exact_posterior, line, table_of
from scipy.stats import norm
from sklearn.base import clone

import abms
import gdn
from gdn.inference.emulation import process

SWEEP = {"sweep.parameters": {"level": (0, 4)}, "sweep.points": 5}


def swept(model, runs, **keywords):
    table = gdn.sweep(model, config=SWEEP | {"emulation.runs": runs}, workers=1, **keywords)
    return table, table.attrs["metrics"]["emulation"]


@pytest.mark.slow
def test_a_calibration_keeps_to_its_runs_and_is_near_the_exact_posterior(tmp_path):
    (model, calls), data = counting(), line(1.5, 0.3, seed=99)
    config = {"calibration": {"parameters": RANGES, "budget": 2500}, "emulation.runs": 64}
    result = gdn.calibrate(model, table_of(data), config=config, workers=1, out=tmp_path)
    assert len(calls) == result["emulation"]["runs"] == 64 and result["verdict"]["passed"]
    for found, mean, sd in zip(
        result["parameters"].values(), *exact_posterior(data["y"]), strict=True
    ):
        assert abs(found["estimate"] - mean) < sd and 0.85 * sd < found["sd"] < 2 * sd
    slopes = np.array(calls)[:, 1]
    assert np.abs(slopes[-16:] - 0.3).max() < 0.5 < np.abs(slopes[:32] - 0.3).mean()
    assert (
        "without an emulator it would have run 2,500 times"
        in (tmp_path / "report.html").read_text()
    )
    assert pd.read_csv(tmp_path / "runs.csv")["run"].nunique() == 64


def test_sobol_indices_are_near_the_closed_form_and_their_intervals_hold_it():
    model, calls = counting()
    config = {"sensitivity": {"parameters": RANGES, "steps": 2}, "emulation.runs": 48}
    indices = gdn.sensitivity(model, config=config, workers=1)
    assert len(calls) == 48 and indices.attrs["metrics"]["emulation"]["runs_without"] == 5120
    variances = np.array([16 / 12, 4 * 4 / 12, SD**2])
    rows, exact = indices[indices["step"] == 2], variances / variances.sum()
    assert rows["total"].to_numpy() == pytest.approx(exact, abs=0.1)
    assert ((rows["total_low"] < exact) & (exact < rows["total_high"]))[:2].all()


def test_fewer_runs_give_wider_intervals_of_the_indices():
    def width(runs):
        config = {
            "sensitivity": {"parameters": RANGES, "steps": 1, "samples": 8192},
            "emulation.runs": runs,
        }
        rows = gdn.sensitivity(line, config=config, workers=1)
        return (rows["total_high"] - rows["total_low"]).iloc[3]

    assert width(10) > 1.5 * width(120)


def test_a_scenario_search_is_checked_by_its_last_real_runs():
    model, calls = counting()
    options = {"parameters": RANGES, "steps": STEPS, "budget": 3000, "particles": 100, "draws": 200}
    found = gdn.find_scenarios(
        model,
        loss=lambda series: np.abs(series["y"][:, -1] - 6),
        config={"scenarios": options, "emulation.runs": 48},
        workers=1,
    )
    assert len(calls) == found.summary["emulation"]["runs"] == 48
    ends = found.sample(200) @ [1, STEPS]
    assert abs(ends.mean() - 6) < 0.5 and np.abs(np.array(calls[-6:]) @ [1, STEPS] - 6).max() < 2.5
    assert found.summary["verdict"]["passed"]


def test_scenarios_that_only_the_emulator_reaches_fail():
    def changing(level, slope, seed):
        return {"y": line(level, slope, seed)["y"] + 5 * (len(calls) > 42)}

    model, calls = counting(changing)
    options = {"parameters": RANGES, "steps": STEPS, "budget": 1000, "particles": 100, "draws": 200}
    found = gdn.find_scenarios(
        model,
        loss=lambda series: np.abs(series["y"][:, -1] - 6),
        config={"scenarios": options, "emulation.runs": 48},
        workers=1,
    )
    assert "In 6 real runs" in found.summary["verdict"]["reasons"][0]


def test_a_mistake_in_the_loss_costs_no_further_run():
    model, calls = counting()
    config = {"scenarios": {"parameters": RANGES, "steps": 2}, "emulation.runs": 48}
    with pytest.raises(abms.InputError, match="The loss asks for 'z'"):
        gdn.find_scenarios(model, loss=lambda series: series["z"], config=config, workers=1)
    assert len(calls) == 1


@pytest.mark.parametrize("runs", [None, 100])
def test_a_sweep_has_the_true_mean_and_band(runs):
    config = SWEEP | {"sweep.runs": 400, "emulation.runs": runs}
    table = gdn.sweep(line, config=config, workers=1)
    assert table["level"].unique().tolist() == [0, 1, 2, 3, 4]
    assert np.abs(table["mean"] - table["level"]).max() < 0.3
    is_held = (table["mean_low"] <= table["level"]) & (table["level"] <= table["mean_high"])
    assert is_held.mean() > 0.7
    assert (table["high"] - table["low"]).mean() == pytest.approx(2 * norm.ppf(0.95) * SD, rel=0.12)
    assert table.attrs["figure"].startswith(b"\x89PNG") and "<img" in table._repr_html_()


def test_an_emulator_that_cannot_follow_the_model_fails():
    def rough(level, slope, seed):
        return {"y": np.sin(9 * level) * np.arange(3) + np.cos(11 * slope) * np.arange(3) ** 2}

    config = {"sweep": {"parameters": RANGES, "points": 3, "runs": 5}, "emulation.runs": 24}
    table = gdn.sweep(counting(rough)[0], config=config, workers=1)
    last = table[table["step"] == 2]
    truth = 2 * np.sin(9 * last["level"]) + 4 * np.cos(11 * last["slope"])
    is_held = (last["low"] <= truth) & (truth <= last["high"])
    assert not table.attrs["metrics"]["verdict"]["passed"] or is_held.mean() > 0.6


def test_runs_are_reused_after_an_interruption_and_with_a_larger_budget(tmp_path):
    def interrupted(level, seed):
        if len(calls) == 10:
            raise KeyboardInterrupt

    model, calls = counting(fails=interrupted)
    with pytest.raises(KeyboardInterrupt):
        swept(model, 16, out=tmp_path)
    _, account = swept(model, 16, out=tmp_path)
    assert (account["runs"], account["reused_runs"]) == (
        7,
        9,
    )  # One shows that the model is the same.
    _, account = swept(model, 24, out=tmp_path, overwrite=True)
    assert len(calls) - 1 == 24 and account["left_out_runs"] == 22
    before, account = swept(model, 24, out=tmp_path, overwrite=True)
    assert account["runs"] == 1
    assert before.equals(swept(model, 24, out=tmp_path, overwrite=True)[0])


def test_the_runs_of_a_changed_model_are_kept_but_not_used(tmp_path, capsys):
    swept(line, 12, out=tmp_path)
    changed, _ = counting(lambda level, slope, seed: line(2 * level, slope, seed))
    table, account = swept(changed, 12, out=tmp_path, overwrite=True)
    assert account["reused_runs"] == 0 and table["mean"].max() > 7
    assert "not used" in capsys.readouterr().err
    assert len(list(tmp_path.glob("runs/*/*.safetensors"))) == 24


def test_a_damaged_run_is_made_again(tmp_path, capsys):
    first, _ = swept(line, 12, out=tmp_path)
    next(tmp_path.glob("runs/*/1-0005.safetensors")).write_bytes(b"cut short")
    _, account = swept(line, 13, out=tmp_path, overwrite=True)
    assert account["left_out_runs"] == 12 and "damaged" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_give_the_same_answer():
    config = SWEEP | {"emulation.runs": 10}
    assert gdn.sweep(line, config=config, workers=2).equals(
        gdn.sweep(line, config=config, workers=1)
    )


def test_statistics_of_pure_noise_do_not_blur_the_others():
    def noisy(level, slope, seed):
        noise = np.random.default_rng(seed).normal(size=(4, 5))
        return {"y": np.full(5, level + 0.6 * slope), **dict(zip("abcd", noise, strict=True))}

    config = {"sweep": {"parameters": RANGES, "points": 4}, "emulation.runs": 32}
    rows = gdn.sweep(counting(noisy)[0], config=config, workers=1).query("statistic == 'y'")
    assert np.abs(rows["mean"] - rows["level"] - 0.6 * rows["slope"]).max() < 0.05


def test_a_job_that_failures_have_stopped_goes_on_once_they_end(tmp_path):
    model, calls = counting(fails=lambda level, seed: 5 < len(calls) <= 15)
    with pytest.raises(abms.InputError, match="too many"):
        swept(model, 40, out=tmp_path)
    _, account = swept(model, 40, out=tmp_path)
    assert len(calls) == 40 and account["reused_runs"] == 5


def test_waves_keep_away_from_a_region_that_fails_even_if_it_holds_the_middle():
    model, calls = counting(fails=lambda level, seed: 1.9 < level < 2.4)
    options = {"parameters": RANGES, "steps": 1, "budget": 300, "particles": 50, "draws": 50}
    found = gdn.find_scenarios(
        model,
        loss=lambda series: np.abs(series["y"][:, 0] - 1.8),
        config={"scenarios": options, "emulation.runs": 64},
        workers=1,
    )
    assert len(calls) == 64 and 0 < found.summary["emulation"]["failed_runs"] < 16


def test_a_few_failed_runs_are_counted_and_left_out():
    model, calls = counting(fails=lambda level, seed: seed % 9 == 0)
    table, account = swept(model, 60)
    assert len(calls) == 60 and 1 < account["failed_runs"] == 60 - account["left_out_runs"]
    assert np.abs(table["mean"] - table["level"]).max() < 0.5


def test_many_failed_runs_stop_the_job_early_and_name_the_cause():
    model, calls = counting(fails=lambda level, seed: level > 2.1)
    with pytest.raises(abms.InputError, match=r"too many.*level = .*NetLogo has crashed"):
        swept(model, 40)
    assert len(calls) < 30


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"emulation.runs": 3}, "from 8 to 2,000"),
        ({"emulation.runs": 0}, "earlier_runs"),
        ({"emulation.runs": 20, "calibration.method": "moments"}, "needs calibration.method"),
    ],
)
def test_a_wrong_setting_costs_at_most_a_trial_run(config, message):
    model, calls = counting()
    with pytest.raises(abms.InputError, match=message):
        gdn.calibrate(model, table_of(line()), config={"calibration.parameters": RANGES} | config)
    assert len(calls) <= 1


def test_the_command_counts_the_call_that_looks_at_a_function(cli, tmp_path):
    (tmp_path / "costly.py").write_text(
        "from emulation_helpers import counting\nmodel, calls = counting()\n"
    )
    words = "sweep --simulator costly.py:model --sweep.parameters.level [0,4] --emulation.runs 9"
    status, printed, _ = cli(*words.split(), "--workers", 1, "--out", "out")
    from costly import calls

    assert status == 0 and len(calls) == 9 and "The model ran 9 times" in printed
    assert json.loads((tmp_path / "out/metrics.json").read_text())["emulation"]["runs"] == 9


def test_leaving_a_run_out_in_closed_form_equals_fitting_without_it(rng):
    x = rng.random((20, 2))
    y = np.sin(4 * x[:, 0]) + 0.1 * rng.normal(size=20)
    regressor = process._fitted(x, y, np.zeros(20), nats_per_scale=1)
    missed, _ = process._left_out(regressor)
    for run in range(0, 20, 5):
        without = (
            clone(regressor).set_params(alpha=1e-9).fit(np.delete(x, run, 0), np.delete(y, run))
        )
        assert missed[run] == pytest.approx(y[run] - without.predict(x[[run]])[0], abs=1e-6)


def test_residuals_that_are_only_noise_get_no_correction(rng):
    x, draws = rng.random((32, 3)), rng.normal(size=(32, 21, 10, 2))
    fitted = process.GaussianProcess(x, draws[:, 0], noise=draws[:, 1:])
    assert not fitted(x).any()


def test_few_noisy_runs_are_not_taken_for_a_wild_curve_without_noise(rng):
    shares = []
    for _ in range(10):
        x = rng.random((32, 3))
        curves = (x[:, 0] + 0.5 * rng.normal(size=32))[:, None, None]
        shares += list(process.GaussianProcess(x, curves).error_share)
    assert max(shares) < 0.35
