"""The result of a diagnosis, and its form in `diagnosis.json`.

The fields of `ParameterDiagnosis` and of its four tests are the file's keys, in the file's order.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gdn.evaluation.verdict.result import Verdict
from gdn.inference.calibration.intervals import Bounds, Range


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
    search_sd: its standard deviation over fits of the same data with new random numbers.
    search_share: the search variance as a share of the sum of the two variances.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class DiagnosisFits:
    """The fits of the simulated data sets.

    estimates: `(data sets, parameters)`.
    intervals: the "percentile" and the "basic" bounds, with arrays `(data sets, parameters)`.
    replicates: `(replicates, parameters)`, the first data set's bootstrap.
    repeats: `(repeats, parameters)`, the first data set's estimates with new random numbers.
    """

    estimates: np.ndarray
    intervals: dict[str, Bounds]
    replicates: np.ndarray
    repeats: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnosis:
    """The result of `gdn diagnose`. All fields but `fits` are the file's keys, in its order.

    level, interval: the confidence level, and the kind of interval that the verdicts rest on.
    replicates, groups: the numbers of bootstrap replicates and of groups, for each data set.
    warnings: about the surrogate and the search ranges; the verdict adds what the checks show.
    """

    verdict: Verdict
    parameters: dict[str, ParameterDiagnosis]
    level: float
    interval: str
    data_sets: int
    replicates: int
    groups: int
    warnings: list[str]
    fits: DiagnosisFits

    def to_dict(self) -> dict[str, Any]:
        """Return the contents of `diagnosis.json`."""
        return {key: value for key, value in asdict(self).items() if key != "fits"}
