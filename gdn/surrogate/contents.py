"""What a surrogate is made of, which is also what its file holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from gdn.config.sections import Config
from gdn.data.record import TableRecord
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.inputs.source import Channel
from gdn.predictor.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage
from gdn.surrogate.stages.stage import LaterStage, LearnedStage, Stage
from gdn.tables.naming import Start

S = TypeVar("S", bound=Stage)


@dataclass(kw_only=True)
class LossHistory:
    """The mean training and validation loss at each `update` at which the model was validated.

    classes: the part of the validation loss that scores classes. Format 1 lacks it.
    """

    update: list[int] = field(default_factory=list)
    training: list[float] = field(default_factory=list)
    validation: list[float] = field(default_factory=list)
    classes: list[float] = field(default_factory=list)


@dataclass(eq=False, repr=False, kw_only=True)
class ModelContents:
    """The data of a surrogate, without its behaviour.

    config: the config of its training.
    stages: the stages of one step, in order. One of them draws the agents.
    start: the last training state, and what its runs, steps and agents are called.
    defaults: the run parameters that are inputs, each with its default value.
    metrics: what `metrics.json` holds.
    record: for a model of a table, which rows it learned from and which were held out.
    before_refit: the stages as they were scored, if they have since learned from the held-out rows
        too.
    """

    config: Config
    stages: Sequence[Stage]
    start: Start
    defaults: dict[str, float]
    metrics: dict[str, Any] = field(default_factory=dict)
    history: LossHistory = field(default_factory=LossHistory)
    record: TableRecord | None = None
    before_refit: Sequence[Stage] | None = None

    @property
    def agent_stage(self) -> AgentStage:
        return next(stage for stage in self.stages if isinstance(stage, AgentStage))

    def stages_of(self, kind: type[S]) -> list[S]:
        return [stage for stage in self.stages if isinstance(stage, kind)]

    @property
    def learned_stages(self) -> list[LearnedStage]:
        return [stage for stage in self.stages if isinstance(stage, LearnedStage)]

    @property
    def predictor(self) -> Predictor:
        """The predictor of the agents' outcomes."""
        return self.agent_stage.predictor

    @property
    def has_past(self) -> bool:
        """Whether a step depends on more than the present state."""
        return any(
            stage.predictor.features.channels_of(Memory) for stage in self.learned_stages
        ) or any(shocks.lasts for shocks in self.predictor.features.channels_of(Shocks))

    @property
    def mechanisms(self) -> list[dict[str, str]]:
        """`mechanisms` in `metrics.json`: each channel's and later stage's kind, and reason."""
        parts: list[Channel | LaterStage] = [
            channel
            for stage in self.learned_stages
            for channel in stage.predictor.features.channels
        ]
        parts += [stage for stage in self.stages if isinstance(stage, LaterStage)]
        return [{"kind": part.kind, "text": part.reason} for part in parts if part.reason]
