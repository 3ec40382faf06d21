"""The result of a calibration, and its form in `estimate.json`."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gdn.config.box import Box
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.calibration.fit_check import Misfit
from gdn.inference.calibration.intervals import Bounds, Range
from gdn.inference.calibration.posterior import Posterior
from gdn.inference.calibration.prediction import PosteriorPrediction

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The result of any method.

    point: `(parameters,)`, the estimate.
    search: "grid", "genetic" or "swarm"; None unless the method is "moments".
    interval: the kind of the bounds: "percentile" or "basic", "posterior", or the likelihood's
        "wald".
    bounds: the confidence bounds, or None if there are none.
    replicates: `(replicates, parameters)`, the bootstrap's estimates; there may be none.
    bootstrap: the bounds of each kind that the replicates give.
    cautions, notes: as in `judge_calibration`.
    """

    point: np.ndarray
    search: str | None = None
    interval: str
    bounds: Bounds | None
    replicates: np.ndarray = field(default_factory=lambda: np.empty(0))
    bootstrap: dict[str, Bounds] = field(default_factory=dict)
    posterior: Posterior | None = None
    cautions: list[str]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ParameterEstimate:
    """The estimate of one parameter. The four bounds are None if there are no intervals.

    low, high: the ends of the two-sided interval.
    at_least, at_most: the one-sided bounds.
    bootstrap_intervals: the two-sided interval of each kind; empty without replicates.
    chances: for a choice or a switch, each label's share of the draws or replicates.
    """

    estimate: float
    low: float | None
    high: float | None
    at_least: float | None
    at_most: float | None
    search_range: Range
    bootstrap_intervals: dict[str, Range]
    chances: dict[str | bool, float]

    @property
    def label(self) -> str | None:
        """The likeliest label, if the parameter is a choice among texts."""
        likeliest = max(self.chances, key=self.chances.__getitem__, default=None)
        return likeliest if isinstance(likeliest, str) else None

    def to_dict(self) -> dict[str, Any]:
        entries = asdict(self)
        intervals, chances = entries.pop("bootstrap_intervals"), entries.pop("chances")
        if self.label is not None:  # Labels have no order, and so no interval.
            return dict.fromkeys(entries) | {"estimate": self.label, "chances": chances}
        return entries | intervals | ({"chances": chances} if chances else {})


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentComparison:
    """The data's moments beside the model's at the estimate.

    labels: one for each moment of each summary, such as "wealth (mean)".
    observed: `(steps, labels)`; NaN where the moment has no weight.
    fitted: `(steps, labels)`.
    groups_at_step: `(steps,)`, the number of groups that were observed.
    rmse: for each label, the root mean squared gap, with steps weighted by their number of groups.
    """

    labels: list[str]
    observed: np.ndarray
    fitted: np.ndarray
    groups_at_step: np.ndarray
    rmse: dict[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The result of `gdn calibrate`.

    method: "moments", "posterior" or "likelihood".
    level: the confidence level of all bounds.
    misfits: how far the data is from the fitted model, the worst first.
    groups, blocks: the numbers of independent runs and of bootstrap blocks in the data.
    prediction: None unless the method is "posterior".
    emulation: None unless an emulator stood for the model.
    """

    verdict: Verdict
    method: str
    level: float
    solution: Solution
    parameters: dict[str, ParameterEstimate]
    moments: MomentComparison
    misfits: list[Misfit]
    groups: int
    blocks: int
    warnings: list[str]
    box: Box
    prediction: PosteriorPrediction | None = None
    emulation: "Emulation | None" = None

    def to_dict(self) -> dict[str, Any]:
        """Return the contents of `estimate.json`."""
        result: dict[str, Any] = {
            "verdict": asdict(self.verdict),
            "method": self.method,
            "level": self.level,
            "search": self.solution.search,
            "interval": self.solution.interval,
            "replicates": len(self.solution.replicates),
            "parameters": {name: value.to_dict() for name, value in self.parameters.items()},
            "rmse": self.moments.rmse,
            "misfits": [asdict(misfit) for misfit in self.misfits],
            "groups": self.groups,
            "blocks": self.blocks,
            "warnings": self.warnings,
        }
        if self.method == "likelihood":
            del result["search"], result["replicates"]
        if (posterior := self.solution.posterior) and self.prediction:
            for index, parameter in enumerate(result["parameters"].values()):
                parameter["sd"] = posterior.draws[:, index].std()
                parameter["coverage"] = posterior.coverage[index]
                if posterior.known_coverage is not None:
                    parameter["widening"] = posterior.widening[index]
                    parameter["real_coverage"] = posterior.known_coverage[index]
            if posterior.failed_runs:
                result["failed_runs"] = posterior.failed_runs
            result["strangeness"] = posterior.outlier_score
            result["predictive"] = self.prediction.checks
        return result
