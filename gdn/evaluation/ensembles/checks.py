"""Checks of a surrogate's forecasts against the simulator or data, one statistic at a time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gdn.evaluation.ensembles.comparison import Difference, difference
from gdn.evaluation.ensembles.statistics import Statistic, Statistics

BAND_QUANTILES = (0.05, 0.95)
MAX_POOLED_RUNS = 10
"""The number of forecasts per start that are used to compare changes across all starts."""
CLEAR_PASS, CLEAR_FAILURE = 0.7, 2.0
"""A difference below the first of these shares of its limit, or above the second, is clear."""


@dataclass(frozen=True, kw_only=True)
class Check:
    """The comparison of one `statistic` in one `setting`, such as "from new starts".

    difference: its `spread` is always the surrogate's standard deviation over the true one.
    steps: the steps at which the statistic was measured, counted from the start.
    surrogate, truth: its values, `(starts, runs, steps)`. A table has one true run per start.
    recorded: for a table, `(starts, steps)`, false after a run's last observation.
    coverage: for a table, the share of the observed values inside the forecasts' 90% bands.
    """

    statistic: str
    setting: str
    difference: Difference
    steps: np.ndarray
    surrogate: np.ndarray
    truth: np.ndarray
    recorded: np.ndarray | None = None
    coverage: float | None = None

    @property
    def passed(self) -> bool:
        return bool(self.difference.excess <= 1)

    @property
    def is_constant(self) -> bool:
        """Whether the statistic never moves on either side, so that there is nothing to show."""
        return self.passed and not (np.diff(self.surrogate).any() or np.diff(self.truth).any())

    def to_dict(self) -> dict[str, Any]:
        return {
            "statistic": self.statistic,
            "setting": self.setting,
            "passed": self.passed,
            **asdict(self.difference),
            "coverage": self.coverage,
        }


def worst_check_per_statistic(checks: Sequence[Check]) -> list[Check]:
    """Return each statistic's worst check over all settings, sorted with the worst first."""
    worst: dict[str, Check] = {}
    for check in sorted(checks, key=lambda check: -check.difference.excess):
        worst.setdefault(check.statistic, check)
    return list(worst.values())


def passes_clearly(checks: Sequence[Check]) -> bool:
    """Whether twice the forecasts from the same observed starts would pass as well.

    Most of the noise in such a check is that of the one observed run, which stays the same.
    """
    return all(check.difference.excess < CLEAR_PASS for check in checks)


def fails_clearly(checks: Sequence[Check]) -> bool:
    return any(check.difference.excess > CLEAR_FAILURE for check in checks)


def checks_against_simulator(
    forecast: Statistics, samples: Sequence[Statistics], setting: str, rng: np.random.Generator
) -> list[Check]:
    """Compare the surrogate's ensemble with the simulator's ensembles, `samples`, pooled."""
    checks = []
    for name, statistic in forecast.items():
        steps = _measured_steps(statistic)
        surrogate = statistic.values[:, steps]
        truth = np.concatenate([sample[name].values for sample in samples])[:, steps]
        adjusted = _without_effect_of_start(np.concatenate([surrogate, truth]))
        outcome = difference(
            probe=adjusted[None, : len(surrogate)],
            reference=adjusted[None, len(surrogate) :],
            resolution=samples[0][name].resolution,
            rng=rng,
        )
        checks.append(
            Check(
                statistic=name,
                setting=setting,
                difference=outcome,
                steps=steps,
                surrogate=surrogate[None],
                truth=truth[None],
            )
        )
    return checks


def checks_against_observed(
    forecast: Statistics, observed: Statistics, recorded_steps: np.ndarray, rng: np.random.Generator
) -> list[Check]:
    """Compare forecasts with the one observed run that followed each start.

    In `forecast`, the runs from one start are consecutive. `recorded_steps`, `(starts,)`, is the
    number of steps for which each run was observed. Later steps are not plotted.
    """
    checks = []
    for name, statistic in observed.items():
        steps = _measured_steps(statistic)
        truth = statistic.values[:, None, steps]
        surrogate = forecast[name].values[:, steps].reshape(len(truth), -1, len(steps))
        outcome = difference(
            probe=truth, reference=surrogate, resolution=statistic.resolution, rng=rng
        )
        # A surrogate that wanders while the truth stands still passes that test: its bands widen
        # with its errors. So also compare how far each has moved from its start, over all starts.
        changes = difference(
            probe=_pooled_changes(truth),
            reference=_pooled_changes(surrogate[:, :MAX_POOLED_RUNS]),
            resolution=statistic.resolution,
            rng=rng,
        )
        if changes.spread_excess > max(1, outcome.spread_excess):
            outcome = replace(outcome, spread=changes.spread, spread_limit=changes.spread_limit)
        low, high = prediction_band(surrogate)
        recorded = steps <= recorded_steps[:, None]
        counted = recorded & (steps > 0)
        rounding = 1e-9 * np.abs(truth[:, 0])
        inside = (low - rounding <= truth[:, 0]) & (truth[:, 0] <= high + rounding)
        checks.append(
            Check(
                statistic=name,
                setting="from held-out starts",
                difference=replace(outcome, spread=1 / outcome.spread),
                steps=steps,
                surrogate=surrogate,
                truth=truth,
                recorded=recorded,
                coverage=float(inside[counted].mean()) if counted.any() else None,
            )
        )
    return checks


def prediction_band(runs: np.ndarray) -> np.ndarray:
    """Return the bounds, `(2, starts, steps)`, of the 90% prediction interval for a new run."""
    return np.quantile(runs, BAND_QUANTILES, axis=1, method="weibull")


def _pooled_changes(runs: np.ndarray) -> np.ndarray:
    """Return each run's change since its start, as `(1, starts * runs, steps)`."""
    return (runs - runs[..., :1]).reshape(1, -1, runs.shape[-1])


def _measured_steps(statistic: Statistic) -> np.ndarray:
    return np.flatnonzero(~np.isnan(statistic.values).all(axis=0))


def _without_effect_of_start(runs: np.ndarray) -> np.ndarray:
    """Regress `runs`, `(runs, steps)`, on their first values, and subtract the fitted effect.

    Otherwise, differences between the starts would hide the variation that the steps add.
    """
    start = runs[:, 0] - runs[:, 0].mean()
    if np.abs(start).max() <= 1e-9 * np.abs(runs[:, 0]).max():
        return runs
    slopes = start @ (runs - runs.mean(axis=0)) / (start @ start)
    return runs - np.outer(start, slopes)
