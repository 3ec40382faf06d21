"""The verdict on a scenario search, for outcomes that are known to be within or out of reach."""

import json

import numpy as np
import pytest
from helpers import Normal

import gdn


def verdict_of(loss, *, out=None, **options):
    """Search the mean of a value with little noise, which can be anything from 0 to 10."""
    model = Normal()
    model.parameters = {**model.parameters, "sd": 0.1}
    sizes = {"particles": 50, "budget": 600, "draws": 100}
    scenarios = {"parameters": {"mean": [0, 10]}, "steps": 1, **sizes, **options}
    distribution = gdn.find_scenarios(
        model,
        loss=lambda series: loss(series["value"][:, 1]),
        config={"scenarios": scenarios},
        out=out,
        workers=1,
    )
    return distribution.summary["verdict"]


WITHIN_REACH = {
    "a target inside": lambda value: abs(value - 3),
    "a target at the edge": lambda value: abs(value - 10),
    "a loss below zero": lambda value: -value - 100,
    "a least loss above zero": lambda value: 10 + value,
    "a target that uniform draws often hit": lambda value: 1.0 * (value > 4),
}


@pytest.mark.parametrize("outcome", WITHIN_REACH)
def test_an_outcome_within_reach_passes(outcome):
    verdict = verdict_of(WITHIN_REACH[outcome])
    assert verdict["passed"] and verdict["reasons"] == []


@pytest.mark.parametrize(("target", "passed"), [(20, True), (10_000, False)])
def test_for_a_target_beyond_the_box_the_best_is_found_and_the_edge_is_named(target, passed):
    verdict = verdict_of(lambda value: abs(value - target))
    assert verdict["passed"] == passed
    assert ("is the least that the search reached" if passed else "far above 0") in verdict["text"]
    assert "upper end of mean" in verdict["text"]


@pytest.mark.parametrize("loss", [lambda value: abs(value - 1), lambda value: 0 * value - 1])
def test_a_loss_that_no_parameter_moves_fails(loss):
    verdict = verdict_of(loss, parameters={"idle": [0, 1]})
    assert not verdict["passed"]
    assert "little better than chance" in verdict["text"]


@pytest.mark.parametrize(
    ("offset", "threshold", "passed"), [(100, 101, True), (100, 200, True), (0.5, 0.4, False)]
)
def test_a_threshold_decides_alone(offset, threshold, passed):
    verdict = verdict_of(lambda value: offset + abs(value - 3), threshold=threshold)
    assert verdict["passed"] == passed


def test_fresh_runs_without_a_finite_loss_fail():
    def loss(value):
        are_fresh = len(value) == 77
        return np.full(len(value), np.nan) if are_fresh else abs(value - 3)

    verdict = verdict_of(loss, draws=77)
    assert verdict["reasons"] == ["100% of the fresh runs have no finite loss."]


@pytest.mark.slow
@pytest.mark.parametrize(("target", "passed"), [(3, True), (10_000, False)])
def test_the_verdict_is_printed_and_stored_and_colours_the_page(target, passed, tmp_path, capsys):
    verdict = verdict_of(lambda value: abs(value - target))
    assert verdict["text"] in capsys.readouterr().out

    verdict_of(lambda value: abs(value - target), out=tmp_path)
    assert json.loads((tmp_path / "scenarios.json").read_text())["verdict"] == verdict
    assert ('class="verdict good"' in (tmp_path / "report.html").read_text()) == passed
