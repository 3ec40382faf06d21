"""Estimates and intervals against answers known in closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import Normal, drifters

import gdn
from abms import InputError
from gdn.config.box import Box
from gdn.inference.calibration.bootstrap import Fit, interval


def sample(groups=80, steps=2, seed=1, **parameters):
    return gdn.forecast(
        Normal(), steps=steps - 1, runs=groups, seed=seed, parameters=parameters
    ).drop(columns=list(parameters))


def calibrate(table, model=None, out=None, workers=1, summaries=None, **keys):
    plan = {"parameters": {"mean": [0, 2]}, "runs": 100, "replicates": 0, "resolution": 512, **keys}
    return gdn.calibrate(
        model or Normal(),
        table,
        config={"calibration": plan},
        out=out,
        workers=workers,
        summaries=summaries,
    )


@pytest.mark.parametrize("kind", ["percentile", "basic"])
def test_the_mean_of_a_normal_sample(kind):
    table = sample()
    found = calibrate(table, replicates=600, interval=kind)["parameters"]["mean"]
    mean, error = table["value"].mean(), table.groupby("run")["value"].mean().sem()
    expected = {"estimate": 0, "low": -1.96, "high": 1.96, "at_least": -1.645, "at_most": 1.645}
    assert {k: (found[k] - mean) / error for k in expected} == pytest.approx(expected, abs=0.35)
    assert found["search_range"] == [0, 2]


@pytest.mark.parametrize("search", ["grid", "genetic", "swarm"])
def test_each_search_finds_mean_and_spread(search):
    table = sample(200, 1, sd=0.5)
    found = calibrate(
        table,
        search=search,
        moments=["mean", "variance"],
        parameters={"mean": [0, 2], "sd": [0.1, 2]},
    )
    estimates = [own["estimate"] for own in found["parameters"].values()]
    assert estimates == pytest.approx([table["value"].mean(), table["value"].std()], abs=0.025)


def test_blocks_are_resampled_whole():
    table = sample(40, 1)
    copies = pd.concat(
        [table.assign(run=table["run"] + 40 * k, site=table["run"]) for k in range(9)]
    )
    config = {"calibration": {"parameters": {"mean": [0, 2]}, "runs": 20}}
    alone, blocked = (
        gdn.calibrate(Normal(), copies, config={**config, "table.block": b}, workers=1)[
            "parameters"
        ]["mean"]
        for b in (None, "site")
    )
    assert (blocked["high"] - blocked["low"]) / (alone["high"] - alone["low"]) == pytest.approx(
        3, rel=0.25
    )


def test_model_runs_mirror_the_groups_and_their_lengths():
    table = sample(30, 6, sd=0.01)
    table = table[table["step"] <= table["run"] % 6].assign(sd=0.01, idle=lambda t: t["run"] % 6)
    table["value"] += table["idle"]

    class Shifted(Normal):
        def draw(self, given, rng):
            return super().draw({**given, "mean": given["mean"] + given["idle"]}, rng)

    found = calibrate(table, Shifted())
    assert (
        found["parameters"]["mean"]["estimate"] == pytest.approx(1, abs=0.01)
        and found["rmse"]["value (mean)"] < 0.01
    )


def test_the_users_summaries_and_weights_decide():
    table = sample(60, 1, sd=0.2)

    def summaries(population):
        return {"value": population["value"][:, 0], "square": population["value"][:, 0] ** 2}

    by_value = calibrate(table, summaries=summaries, weights={"square": 0})
    by_square = calibrate(
        table, summaries=lambda p: summaries(p) | {"other": np.zeros(p.runs)}, weights={"value": 0}
    )
    # The model's sd is 1, so it matches the mean square with a mean near 0.
    assert (
        by_value["parameters"]["mean"]["estimate"]
        > 0.9
        > 0.4
        > by_square["parameters"]["mean"]["estimate"]
    )


def test_the_papers_order_statistics():
    replicates, box = np.arange(1.0, 201)[::-1, None], Box.of({"a": (-500, 500)})
    found = interval("basic", np.array([50.0]), replicates, 0.95, box)
    errors = np.sort(50 - replicates[:, 0])
    assert [found[k][0] for k in ("low", "high", "at_least")] == [
        50 + errors[m - 1] for m in (6, 195, 11)
    ]


@pytest.mark.parametrize("search", ["grid", "swarm"])
def test_warnings(search):
    found = calibrate(
        sample(6),
        parameters={"mean": [3, 4], "idle": [0, 1]},
        replicates=30,
        search=search,
        runs=10,
    )
    text = " ".join(found["warnings"])
    assert (
        "mean sits on a bound" in text
        and "idle fills its search range" in text
        and "only 6 blocks" in text
    )


def test_nan_stops_the_job_and_names_the_parameters():
    with pytest.raises(InputError, match=r"With mean = 1\.75: .*NaN"):
        calibrate(sample(), Normal(breaks_at=1.6), workers=2)


def test_workers_and_interruptions_change_nothing(tmp_path, monkeypatch, capsys):
    table, fit, calls = sample(), Fit.__call__, []
    whole = calibrate(table, replicates=20, workers=2)

    def interrupted(self, replicate):
        calls.append(replicate)
        if len(calls) == 9:
            raise KeyboardInterrupt
        return fit(self, replicate)

    monkeypatch.setattr(Fit, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        calibrate(table, replicates=20, out=tmp_path)
    with (tmp_path / "progress.jsonl").open("a") as file:
        file.write('["fitting 8", [1.')
    assert calibrate(table, replicates=20, out=tmp_path) == whole
    assert calls == [*range(9), *range(8, 21)] and not (tmp_path / "progress.jsonl").exists()
    assert json.loads((tmp_path / "estimate.json").read_text())["parameters"] == whole["parameters"]


def test_diagnosis_tells_what_is_identified(tmp_path):
    plan = {
        "parameters": {"mean": [0, 2], "idle": [0, 1]},
        "runs": 50,
        "replicates": 40,
        "resolution": 64,
    }
    config = {"calibration": plan, "diagnosis": {"data_sets": 40, "groups": 50, "steps": [2, 2]}}
    mean, idle = gdn.diagnose(Normal(), config=config, out=tmp_path, workers=1)[
        "parameters"
    ].values()
    assert (mean["verdict"], idle["verdict"]) == ("identified", "not identified")
    assert (
        mean["accuracy"]["rmse"] == pytest.approx(0.1, rel=0.3) and abs(mean["bias"]["mean"]) < 0.05
    )
    assert mean["coverage"]["percentile"] >= 0.8 and mean["imprecision"]["search_share"] < 0.1
    assert "idle is not identified" in (tmp_path / "report.html").read_text()


def test_calibration_through_a_surrogate(drifting):
    table = gdn.forecast(drifters(), steps=3, runs=4, parameters={"pace": 1.3}).drop(columns="pace")
    by_moments = {
        "calibration": {"summaries": ["mean x"], "runs": 5, "replicates": 0, "resolution": 32}
    }
    assert gdn.calibrate(drifting, table, config=by_moments, workers=1)["parameters"]["pace"][
        "estimate"
    ] == pytest.approx(1.3, abs=0.3)
    if drifting.config.model.head == "direct":
        found = gdn.calibrate(drifting, table, config={"calibration.method": "likelihood"})[
            "parameters"
        ]["pace"]
        moves = table.groupby(["run", "agent"])["x"].diff()[table["coin"] == "heads"]
        assert found["estimate"] == pytest.approx(moves.mean(), abs=0.04)
        assert found["high"] - found["low"] == pytest.approx(
            3.92 * 0.2 / len(moves) ** 0.5, rel=0.3
        )
