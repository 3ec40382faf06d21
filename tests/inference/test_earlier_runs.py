"""Tables of runs that were made beforehand."""

import csv

import numpy as np
import pandas as pd
import pytest
from emulation_helpers import RANGES, STEPS, counting, line

import abms
import gdn

CONFIG = {"sweep": {"parameters": RANGES, "points": 3}}


def runs_of_a_grid():
    """Long, with a row for each run and step."""
    grid = [(level, slope) for level in np.linspace(0, 4, 5) for slope in (-1, 0, 1)] * 3
    frames = [
        pd.DataFrame(
            {"run": run, "level": a, "slope": b, "step": range(STEPS + 1), **line(a, b, run)}
        )
        for run, (a, b) in enumerate(grid)
    ]
    return pd.concat(frames, ignore_index=True)


def as_behaviorspace(runs, path):
    runs = runs.rename(columns={"run": "[run number]", "step": "[step]"}).sort_values("[step]")
    preamble = '"BehaviorSpace results (NetLogo 6.4.0)"\n"line.nlogo"\n"grid"\n"01/15/2026"\n'
    path.write_text(preamble + runs.to_csv(index=False, quoting=csv.QUOTE_ALL))
    return path


def as_batch_run(runs, path):
    runs = runs.rename(columns={"run": "RunId", "step": "Step"}).assign(iteration=0, width=10)
    return pd.concat([runs.assign(AgentID=agent, wealth=agent) for agent in (1, 2)])


FORMS = {
    "plain": lambda runs, path: runs,
    "BehaviorSpace": as_behaviorspace,
    "batch_run": as_batch_run,
    "only the last step": lambda runs, path: runs[runs["step"] == STEPS].drop(columns="run"),
    "no steps": lambda runs, path: runs[runs["step"] == STEPS].drop(columns=["run", "step"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_alone_gives_the_model_back(form, tmp_path):
    table = gdn.sweep(earlier_runs=FORMS[form](runs_of_a_grid(), tmp_path / "a.csv"), config=CONFIG)
    account = table.attrs["metrics"]["emulation"]
    assert (account["runs"], account["earlier_runs"], list(account["errors"])) == (0, 45, ["y"])
    last = table[table["step"] == table["step"].max()]
    assert np.abs(last["mean"] - last["level"] - STEPS * last["slope"]).max() < 0.6


def test_new_runs_are_added_to_them_and_all_can_be_given_back(tmp_path):
    model, calls = counting()
    config = CONFIG | {"emulation.runs": 8}
    gdn.sweep(model, earlier_runs=runs_of_a_grid(), config=config, workers=1, out=tmp_path)
    again = gdn.sweep(earlier_runs=tmp_path / "runs.csv", config=CONFIG)
    assert len(calls) == 8 and again.attrs["metrics"]["emulation"]["earlier_runs"] == 53


@pytest.mark.parametrize(
    ("kept", "gap"), [("level <= 2", "between 2 and 4"), ("level in (0, 4)", "between 0 and 4")]
)
def test_a_wide_gap_in_a_range_fails_the_verdict(kept, gap):
    table = gdn.sweep(earlier_runs=runs_of_a_grid().query(kept), config=CONFIG)
    verdict = table.attrs["metrics"]["verdict"]
    assert not verdict["passed"] and f"no run with level {gap}" in verdict["text"]


def test_a_label_without_runs_fails_the_verdict_and_an_unlisted_one_is_left_out():
    runs = runs_of_a_grid()
    runs["slope"] = runs["slope"].map({-1: '"down"', 0: "flat", 1: "up"})
    config = {"sweep.parameters": {"level": (0, 4), "slope": ["down", "flat", "steep"]}}
    metrics = gdn.sweep(earlier_runs=runs, config=config).attrs["metrics"]
    assert metrics["emulation"]["earlier_runs"] == 30
    assert metrics["verdict"]["reasons"] == ["the table of runs has no run with slope = steep."]


def test_a_step_that_only_an_early_end_brings_in_is_not_filled_with_stale_values():
    runs = runs_of_a_grid()
    is_short = runs["run"] == 1
    runs = runs[np.where(is_short, runs["step"].isin([0, 3]), runs["step"] % 4 == 0)]
    assert gdn.sweep(earlier_runs=runs, config=CONFIG)["step"].unique().tolist() == [0, 4, 8]


def test_a_parameter_without_a_range_gets_a_warning(capsys):
    gdn.sweep(earlier_runs=runs_of_a_grid(), config={"sweep.parameters.level": (0, 4)})
    assert "slope differs between runs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda runs: runs.drop(columns="slope"), "Unknown column.*'slope'"),
        (lambda runs: runs.assign(level=runs["level"] + 10), "within the parameters' ranges"),
        (lambda runs: runs.assign(step=runs["step"] / 4), "must hold the model's steps"),
        (lambda runs: runs.drop(columns="run"), "several values of 'y'"),
        (lambda runs: runs.rename(columns={"y": "z"}), "no column for 'y'"),
        (lambda runs: runs[runs["step"] % 2 == 0], "no totals at step 1, 3"),
    ],
)
def test_a_table_that_does_not_suit_is_refused_before_the_model_runs_on(change, message):
    model, calls = counting()
    config = {"calibration.parameters": RANGES, "emulation.runs": 8}
    data = pd.DataFrame(line()).rename_axis("step")
    with pytest.raises(abms.InputError, match=message):
        gdn.calibrate(model, data, earlier_runs=change(runs_of_a_grid()), config=config)
    assert len(calls) <= 1
