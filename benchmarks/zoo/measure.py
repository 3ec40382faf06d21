"""Comparing forecasts with true runs, by each statistic's change since the start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.zoo.model import Model, Tables

MOST_GAP = 0.5
"""About four times the gap between two true ensembles of 200 runs."""
LEAST_SPREAD, MOST_SPREAD = 0.8, 1.25
"""The forecasts' standard deviation may be off by a factor of 1.25 either way."""
MOST_DRIFT = 1e-6
"""A conserved total may move by rounding errors only."""

Ensemble = Sequence[Sequence[Tables]]
"""The tables of each run at each step."""


class Check(NamedTuple):
    passed: bool
    text: str


def changes(model: Model, ensemble: Ensemble) -> dict[str, np.ndarray]:
    """Each statistic's change since the first step, `(runs, horizon)`."""
    by_run = [model.statistics(run) for run in ensemble]
    series = {name: np.array([run[name] for run in by_run], float) for name in by_run[0]}
    return {name: values[:, 1:] - values[:, :1] for name, values in series.items()}


def gap(forecast: np.ndarray, truth: np.ndarray) -> float:
    """The earth mover's distance between two `(runs, horizon)`, in true standard deviations."""
    distance = abs(np.sort(forecast, axis=0) - np.sort(truth, axis=0)).mean()
    return float(distance / truth.std(axis=0).mean())


def spread(forecast: np.ndarray, truth: np.ndarray) -> float:
    """The ratio of their standard deviations between runs."""
    return float(forecast.std(axis=0).mean() / truth.std(axis=0).mean())


def compare(
    model: Model, forecast: Ensemble, *, truth: Ensemble, second_truth: Ensemble
) -> dict[str, Check]:
    """A check of each statistic. `second_truth` gives the floor: the gap that is due to chance."""
    ours, true, second = (changes(model, each) for each in (forecast, truth, second_truth))
    checks = {}
    for name in true:
        if name in model.conserved:
            drift = float(abs(ours[name]).max())
            checks[name] = Check(drift < MOST_DRIFT, f"drifts by up to {drift:.3g}")
        else:
            distance, ratio = gap(ours[name], true[name]), spread(ours[name], true[name])
            floor = gap(second[name], true[name])
            checks[name] = Check(
                distance <= MOST_GAP and LEAST_SPREAD <= ratio <= MOST_SPREAD,
                f"gap {distance:.2f} (floor {floor:.2f}), spread {ratio:.2f}",
            )
    return checks
