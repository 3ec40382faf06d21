"""One statistic's forecasts, set against the simulator's runs or against what happened."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gdn.evaluation.ensembles.comparison import Difference, difference
from gdn.evaluation.ensembles.statistics import Statistic, Statistics

BAND = (0.05, 0.95)
POOLED_RUNS = 10
"""Of each start's forecasts, so many go into the pool of changes."""


@dataclass(frozen=True, kw_only=True)
class Check:
    """How one `statistic` came out in one `setting`, such as "from new starts".

    difference: its spread is the surrogate's over the truth's.
    steps: the steps at which the statistic was measured, counted from the start.
    surrogate, truth: its values, `(starts, runs, steps)`. A table has one true run of each start.
    recorded: for a table, `(starts, steps)`, false after a run's record has ended.
    coverage: for a table, the share of what happened that lies in the forecasts' 90% bands.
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


def worst_first(checks: Sequence[Check]) -> list[Check]:
    """The worst check of each statistic, in order."""
    worst: dict[str, Check] = {}
    for check in sorted(checks, key=lambda check: -check.difference.excess):
        worst.setdefault(check.statistic, check)
    return list(worst.values())


def against_samples(
    forecast: Statistics, samples: Sequence[Statistics], setting: str, rng: np.random.Generator
) -> list[Check]:
    """The surrogate's runs against the pooled `samples` of the simulator's."""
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


def against_observed(
    forecast: Statistics, observed: Statistics, recorded_steps: np.ndarray, rng: np.random.Generator
) -> list[Check]:
    """Forecasts against the one run that followed each start. A start's forecasts are adjacent.

    `recorded_steps`, `(starts,)`, says for how long that run is data. The rest is not shown.
    """
    checks = []
    for name, statistic in observed.items():
        steps = _measured_steps(statistic)
        truth = statistic.values[:, None, steps]
        surrogate = forecast[name].values[:, steps].reshape(len(truth), -1, len(steps))
        outcome = difference(
            probe=truth, reference=surrogate, resolution=statistic.resolution, rng=rng
        )
        # Forecasts that each drift their own way have errors as wide as their bands, even where
        # the truth never moves. So the changes since the starts, all pooled, must spread alike too.
        of_changes = difference(
            probe=_pooled_changes(truth),
            reference=_pooled_changes(surrogate[:, :POOLED_RUNS]),
            resolution=statistic.resolution,
            rng=rng,
        )
        if of_changes.spread_excess > max(1, outcome.spread_excess):
            outcome = replace(
                outcome, spread=of_changes.spread, spread_limit=of_changes.spread_limit
            )
        low, high = band_of(surrogate)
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


def band_of(runs: np.ndarray) -> np.ndarray:
    """The ends `(2, starts, steps)` of the band in which another run lies with a chance of 90%."""
    return np.quantile(runs, BAND, axis=1, method="weibull")


def _pooled_changes(runs: np.ndarray) -> np.ndarray:
    """From `(starts, runs, steps)` to each run's change since its start, as if from one start."""
    return (runs - runs[..., :1]).reshape(1, -1, runs.shape[-1])


def _measured_steps(statistic: Statistic) -> np.ndarray:
    return np.flatnonzero(~np.isnan(statistic.values).all(axis=0))


def _without_effect_of_start(runs: np.ndarray) -> np.ndarray:
    """`(runs, steps)` less what each run's first value predicts, by least squares.

    Where runs start apart, that would otherwise hide what the steps add.
    """
    start = runs[:, 0] - runs[:, 0].mean()
    if np.abs(start).max() <= 1e-9 * np.abs(runs[:, 0]).max():
        return runs
    slopes = start @ (runs - runs.mean(axis=0)) / (start @ start)
    return runs - np.outer(start, slopes)
