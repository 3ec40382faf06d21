"""The numerical summary of a scenario search."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from gdn.config.box import Box
from gdn.evaluation.verdict.result import Verdict


@dataclass(frozen=True)
class LossQuantiles:
    """The 15th, 50th and 85th percentiles of some runs' losses; NaN if there are no runs."""

    p15: float
    median: float
    p85: float

    @classmethod
    def of(cls, losses: np.ndarray) -> "LossQuantiles":
        if not len(losses):
            return cls(p15=np.nan, median=np.nan, p85=np.nan)
        p15, median, p85 = np.quantile(losses, [0.15, 0.5, 0.85])
        return cls(p15=p15, median=median, p85=p85)


@dataclass(frozen=True)
class Marginal:
    """One parameter under the learned distribution.

    low, high: the ends of the central range that holds 90% of the draws.
    importance: the Kolmogorov-Smirnov distance from uniform over `search_range`.
    """

    median: float
    low: float
    high: float
    search_range: tuple[float, float]
    importance: float


@dataclass(frozen=True, kw_only=True)
class SearchSummary:
    """The contents of `scenarios.json`, whose keys are these fields in this order.

    simulations: the runs that the search spent, without the fresh ones at its end.
    ending: why the search ended, in a sentence or two.
    loss: the losses under the "learned" and under the "uniform" distribution.
    spread: see `relative_spread`.
    parameters: by name, the most important first.
    """

    verdict: Verdict
    method: str
    simulations: int
    ending: str
    loss: dict[str, LossQuantiles]
    spread: float
    parameters: dict[str, Marginal]
    warnings: list[str]


def marginals(box: Box, points: np.ndarray) -> dict[str, Marginal]:
    """Each parameter's marginal among `(draws, parameters)`, the most important first."""
    unit = box.to_unit(points)
    by_name = {
        name: Marginal(
            median=np.median(points[:, i]),
            low=np.quantile(points[:, i], 0.05),
            high=np.quantile(points[:, i], 0.95),
            search_range=(box.low[i], box.high[i]),
            importance=stats.kstest(unit[:, i], "uniform").statistic,
        )
        for i, name in enumerate(box.names)
    }
    return dict(sorted(by_name.items(), key=lambda item: -item[1].importance))


def relative_spread(box: Box, points: np.ndarray) -> float:
    """The parameters' mean standard deviation, as a share of that of uniform draws."""
    # The uniform distribution on [0, 1] has a standard deviation of 1 / √12.
    return np.mean(box.to_unit(points).std(axis=0)) * np.sqrt(12)
