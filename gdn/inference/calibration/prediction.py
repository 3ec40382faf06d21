"""Posterior predictive checks: runs from the posterior, compared with the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gdn.inference.calibration.problem import Problem
from gdn.tables.totals import with_table_keys


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorPrediction:
    """The posterior predictive runs, with the observation model's noise.

    bands: a row for each run, step and statistic, with `observed`, `mean`, `low` and `high`.
    checks: for each statistic, how many observed values the band holds, and the first run's peak.
    """

    bands: pd.DataFrame
    checks: dict[str, dict[str, Any]]


def posterior_prediction(problem: Problem, predictive: np.ndarray) -> PosteriorPrediction:
    """Summarise the `predictive` runs, `(data sets, groups, steps, summaries)`."""
    design, names = problem.simulation.design, problem.data.names
    level = problem.simulation.options.level
    observed = np.where(design.has_value, problem.data.values, np.nan)
    low, high = np.quantile(predictive, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"observed": observed, "mean": predictive.mean(axis=0), "low": low, "high": high}
    frames = []
    for group, length in enumerate(design.lengths):
        steps = np.arange(design.observed[group].argmax(), length, problem.simulation.period)
        keys = {"step": np.repeat(steps, len(names)), "statistic": np.tile(names, len(steps))}
        frame = pd.DataFrame(
            keys | {name: each[group, steps].ravel() for name, each in columns.items()}
        )
        if problem.series is not None:
            frame = with_table_keys(problem.series, group, frame)
        elif design.groups > 1:
            frame.insert(0, "run", group)
        frames.append(frame)

    checks = {}
    for column, name in enumerate(names):
        first = observed[0, :, column]
        runs = np.where(np.isnan(first), -np.inf, predictive[:, 0, :, column])
        checks[name] = {
            "values": int((~np.isnan(observed[..., column])).sum()),
            "in_band": int(((low <= observed) & (observed <= high))[..., column].sum()),
            "observed_peak": _median_peak(np.nan_to_num(first, nan=-np.inf)[None]),
            "median_peak": _median_peak(runs),
        }
    return PosteriorPrediction(bands=pd.concat(frames, ignore_index=True), checks=checks)


def _median_peak(runs: np.ndarray) -> dict[str, float]:
    """Return the median step and the median height of the peaks of `(runs, steps)`."""
    return {"step": np.median(runs.argmax(axis=1)), "value": np.median(runs.max(axis=1))}
