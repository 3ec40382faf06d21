"""What a mechanism may look at when it decides whether it is needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from abms import Schema
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.predictor.finding import Finding
from gdn.predictor.predictor import Predictor


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """A `predictor` as far as it has been trained, and the `data` that it learns from.

    in_use: the names of the mechanisms that have been admitted so far.
    owner: what the predictor's units are: "agents", or the kind of the stage that it belongs to.
    is_finished: whether the predictor's training is at its end, and not at its early pause.
    test_residuals: runs the residual tests. That takes seconds, so use `findings`.
    """

    predictor: Predictor
    data: TrainingData
    config: Config
    in_use: Sequence[str] = ()
    owner: str = "agents"
    is_finished: bool = False
    test_residuals: Callable[[], list[Finding]] = list

    @property
    def schema(self) -> Schema:
        return self.data.schema

    @cached_property
    def _findings(self) -> list[Finding]:
        return self.test_residuals()

    def findings(self, cause: str) -> list[Finding]:
        """What the residual tests have found of one `Finding.cause`."""
        return [finding for finding in self._findings if finding.cause == cause]
