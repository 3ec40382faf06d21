"""All the results of evaluating one surrogate, against a simulator or against a table."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from gdn.evaluation.ensembles.checks import Check
from gdn.evaluation.ensembles.forecasts import Forecasts
from gdn.evaluation.ensembles.macro import Macro
from gdn.evaluation.ensembles.micro import Micro
from gdn.evaluation.one_step import OneStep
from gdn.evaluation.verdict.result import Verdict


@dataclass(frozen=True, kw_only=True)
class ScoredPart:
    """Which transitions the one-step scores were computed on, and with which model.

    model: "saved" for the final model, or "before_refit" for the model before it was refitted.
    unseen: whether that model is known never to have been trained on these transitions.
    """

    description: str
    model: Literal["saved", "before_refit"] = "saved"
    unseen: bool = True


@dataclass(frozen=True, kw_only=True)
class Assessment(OneStep):
    """The verdict and its evidence.

    checks: the comparison of ensembles for each statistic in each setting.
    table: a description of how the input table was read, if there was one.
    """

    verdict: Verdict
    checks: list[Check]
    macro: Macro | None = None
    micro: Micro | None = None
    part: ScoredPart | None = None
    forecasts: Forecasts | None = None
    notes: list[str] = field(default_factory=list)
    table: str = ""

    def metrics(self) -> dict[str, Any]:
        """Return the contents of `metrics.json`."""
        metrics: dict[str, Any] = {"verdict": asdict(self.verdict)}
        if self.macro:
            metrics["macro"] = asdict(self.macro.scores)
        if self.micro:
            metrics["micro"] = asdict(self.micro.scores)
        if self.heldout and self.part:
            metrics["heldout"] = {name: asdict(each) for name, each in self.heldout.scores.items()}
            metrics["heldout_part"] = self.part.description
            metrics["heldout_model"] = self.part.model
            metrics["heldout_unseen"] = self.part.unseen
        if self.forecasts:
            metrics["forecasts"] = {"starts": self.forecasts.starts, "steps": self.forecasts.steps}
        metrics["checks"] = [check.to_dict() for check in self.checks]
        metrics["diagnostics"] = [asdict(finding) for finding in self.findings]
        return metrics
