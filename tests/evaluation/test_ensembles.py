"""Ensembles of known distributions, compared in mean and spread."""

import numpy as np
import pytest

from gdn.evaluation.ensembles.checks import checks_against_observed, passes_clearly
from gdn.evaluation.ensembles.comparison import difference
from gdn.evaluation.ensembles.forecasts import RUNS_AT_FIRST_LOOK
from gdn.evaluation.ensembles.statistics import Statistic


def walks(rng, starts, runs, *, drift=0.0, deviation=1.0, level=0.0):
    """Runs that begin at `level`, and are N(level + drift, deviation²) at ten more steps."""
    runs = level + rng.normal(drift, deviation, (starts, runs, 11))
    runs[..., 0] = level
    return runs


SHAPES = {"a simulator's runs": (1, 100, 500), "a table's starts": (32, 1, 40)}


@pytest.mark.parametrize(("starts", "probes", "references"), SHAPES.values(), ids=SHAPES)
def test_the_figures_are_the_true_ones_and_only_real_differences_fail(
    starts, probes, references, rng
):
    def compared(level=0.0, **change):
        probe = walks(rng, starts, probes, level=level, **change)
        reference = walks(rng, starts, references, level=level)
        return difference(probe=probe, reference=reference, resolution=0, rng=rng)

    assert all(compared().excess < 1 for _ in range(20))
    assert compared(drift=0.1).excess < 1, "within the tolerance"
    for level in (0.0, 1000.0):
        shifted, narrow = compared(level, drift=1), compared(level, deviation=0.5)
        assert shifted.gap == pytest.approx(1, abs=0.15) and shifted.gap_excess > 1
        assert narrow.spread == pytest.approx(0.5, abs=0.07) and narrow.spread_excess > 1
        assert shifted.spread_excess < 1 and narrow.gap_excess < 1


@pytest.mark.parametrize(("error", "passes"), [(0.0, True), (0.05, True), (1.0, False)])
def test_a_statistic_without_noise_may_be_off_by_a_negligible_amount(error, passes, rng):
    reference = np.tile(np.linspace(0, 10, 11), (1, 50, 1))
    compared = difference(probe=reference + error, reference=reference, resolution=0, rng=rng)
    assert (compared.excess <= 1) == passes


def test_a_conserved_total_must_not_wander(rng):
    reference = np.full((1, 50, 11), 300.0)
    probe = walks(rng, 1, 50, level=300.0, deviation=3)
    assert difference(probe=probe, reference=reference, resolution=0.5, rng=rng).spread_excess > 1


def test_forecasts_that_each_drift_their_own_way_fail_where_the_data_never_moves(rng):
    forecasts = walks(rng, 32, 40, level=300.0)
    forecasts[..., 1:] += rng.normal(size=(32, 1, 1))  # Their errors are then as wide as they are.
    (check,) = checks_against_observed(
        {"total": Statistic(forecasts.reshape(-1, 11))},
        {"total": Statistic(np.full((32, 11), 300.0), resolution=0.1)},
        recorded_steps=np.full(32, 10),
        rng=rng,
    )
    assert check.coverage > 0.8 and not check.passed


@pytest.mark.parametrize("starts", [4, 32])
def test_a_clear_pass_on_half_the_forecasts_is_a_pass_on_all(starts, rng):
    """The surrogates range from right to clearly wrong, in their mean or their spread."""

    def checks(forecast, truth):
        runs, observed = ({"x": Statistic(each.reshape(-1, 4))} for each in (forecast, truth))
        return checks_against_observed(runs, observed, np.full(starts, 3), rng)

    stopped_early = overturned = 0
    for drift, scale in [(0, 1), (0.2, 1), (0.4, 1), (0.8, 1), (0, 1.4), (0, 0.7)] * 25:
        truth = rng.normal(size=(starts, 1, 4)).cumsum(-1)
        forecast = rng.normal(drift, scale, size=(starts, 40, 4)).cumsum(-1)
        truth, forecast = truth - truth[..., :1], forecast - forecast[..., :1]
        if passes_clearly(checks(forecast[:, :RUNS_AT_FIRST_LOOK], truth)):
            stopped_early += 1
            overturned += not checks(forecast, truth)[0].passed
    assert 25 < stopped_early < 125 and overturned == 0
