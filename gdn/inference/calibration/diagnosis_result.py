"""The result of a diagnosis, and its form in `diagnosis.json`.

The fields of `ParameterDiagnosis` and of its four tests are the file's keys, in the file's order.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gdn.inference.calibration.intervals import Range
from gdn.support.files import plain

COVERAGE_STANDARD_ERRORS = 2
"""Coverage is too low when it falls this many binomial standard errors short of the level."""

MAX_SEARCH_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """The first data set's estimate, and the root mean squared error over all data sets."""

    estimate: float
    rmse: float


@dataclass(frozen=True, kw_only=True)
class Precision:
    """The first data set's interval, and the median width over all data sets."""

    low: float
    high: float
    median_width: float


@dataclass(frozen=True, kw_only=True)
class Bias:
    """The mean of estimate minus truth over the data sets, and that mean's standard error."""

    mean: float
    standard_error: float


@dataclass(frozen=True, kw_only=True)
class Imprecision:
    """Why the first data set's estimate varies.

    sampling_sd: its standard deviation over resamples of the blocks.
    search_sd: that over fits of the same data with new random numbers.
    search_share: the second's share in the sum of the two variances.
    """

    sampling_sd: float
    search_sd: float
    search_share: float


@dataclass(frozen=True, kw_only=True)
class ParameterDiagnosis:
    """How well one parameter is estimated.

    coverage: for each kind of interval, the share of data sets in which it held the truth.
    verdict: "identified", "weakly identified" or "not identified".
    """

    truth: float
    search_range: Range
    accuracy: Accuracy
    precision: Precision
    bias: Bias
    imprecision: Imprecision
    coverage: dict[str, float]
    verdict: str


@dataclass(frozen=True, eq=False)
class Intervals:
    """The ends of each data set's two-sided interval, both `(data sets, parameters)`."""

    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials:
    """The fits of the simulated data sets.

    estimates: `(data sets, parameters)`.
    intervals: those of each kind, "percentile" and "basic".
    replicates: `(replicates, parameters)`, the first data set's bootstrap.
    repeats: `(repeats, parameters)`, the first data set's estimates with new random numbers.
    """

    estimates: np.ndarray
    intervals: dict[str, Intervals]
    replicates: np.ndarray
    repeats: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnosis:
    """What `gdn diagnose` finds.

    level, interval: the confidence level, and the kind of interval that the verdicts rest on.
    groups: the number in each data set.
    warnings: about the search ranges; `cautions` adds what the checks show.
    """

    parameters: dict[str, ParameterDiagnosis]
    level: float
    interval: str
    groups: int
    trials: Trials
    warnings: list[str]

    @property
    def data_sets(self) -> int:
        return len(self.trials.estimates)

    @property
    def replicates(self) -> int:
        return len(self.trials.replicates)

    @property
    def cautions(self) -> list[str]:
        """The warnings, the intervals that cover too seldom, and the searches that are noisy."""
        cautions = list(self.warnings)
        standard_error = np.sqrt(self.level * (1 - self.level) / self.data_sets)
        for name, parameter in self.parameters.items():
            coverage = parameter.coverage[self.interval]
            if coverage < self.level - COVERAGE_STANDARD_ERRORS * standard_error:
                cautions.append(
                    f"The {self.level:.0%} interval of {name} held the truth only {coverage:.0%} "
                    "of the time."
                )
        for name, parameter in self.parameters.items():
            search_share = parameter.imprecision.search_share
            if search_share > MAX_SEARCH_SHARE:
                cautions.append(
                    f"Simulation and search noise make {search_share:.0%} of the variance of "
                    f"{name}; raise calibration.runs."
                )
        return cautions

    @property
    def passed(self) -> bool:
        """Whether every parameter is identified, with no cautions."""
        verdicts = [parameter.verdict for parameter in self.parameters.values()]
        return not self.cautions and all(verdict == "identified" for verdict in verdicts)

    def to_dict(self) -> dict[str, Any]:
        """What `diagnosis.json` holds."""
        return plain(
            {
                "parameters": {name: asdict(value) for name, value in self.parameters.items()},
                "level": self.level,
                "interval": self.interval,
                "data_sets": self.data_sets,
                "replicates": self.replicates,
                "groups": self.groups,
                "warnings": self.warnings,
            }
        )
