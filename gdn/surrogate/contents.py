"""What a surrogate is made of, which is also what its file holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from abms import Graph, Population
from gdn.config.sections import Config
from gdn.data.first_states import FirstStates
from gdn.data.record import TableRecord
from gdn.encoding.inputs.features import Features
from gdn.mechanisms.base.channel import channels_of
from gdn.mechanisms.base.stage import Stage
from gdn.mechanisms.events.stage import EventStage
from gdn.predictor.predictor import Predictor
from gdn.tables.naming import Start


@dataclass(kw_only=True)
class LossHistory:
    """The mean training and validation loss at each `update` at which the model was validated.

    classes: the part of the validation loss that scores classes. Format 1 lacks it.
    """

    update: list[int] = field(default_factory=list)
    training: list[float] = field(default_factory=list)
    validation: list[float] = field(default_factory=list)
    classes: list[float] = field(default_factory=list)

    @property
    def rows(self) -> list[dict[str, float]]:
        """What is logged of each validation."""
        columns = zip(self.update, self.training, self.validation, strict=True)
        names = ("update", "loss/training", "loss/validation")
        return [dict(zip(names, row, strict=True)) for row in columns]


@dataclass(frozen=True, eq=False, kw_only=True)
class EventContents:
    """What a surrogate that has learned action by action has in place of `stages`.

    graph, features: for statistics and for the ranges that training saw. The stage needs neither.
    example: a first state, which gives any inner state that another start lacks.
    inner: the columns of that state that are known to vary.
    """

    stage: EventStage
    graph: Graph
    features: Features
    example: Population
    inner: Sequence[str]


@dataclass(eq=False, repr=False, kw_only=True)
class ModelContents:
    """The data of a surrogate, without its behaviour.

    config: the config of its training.
    stages: the stages of one step, in order. One of them draws the agents.
    start: the last training state, and what its runs, steps and agents are called.
    defaults: the run parameters that are inputs, each with its default value.
    first_states: the training runs' first states. Formats 1 and 2 have none.
    whole_parameters: the parameters that are integers or booleans.
    metrics: what `metrics.json` holds.
    record: for a model of a table, which rows it learned from and which were held out.
    before_refit: the stages as they were scored, if they have since learned from the held-out rows
        too.
    """

    config: Config
    stages: Sequence[Stage]
    start: Start
    defaults: dict[str, float]
    first_states: FirstStates | None = None
    whole_parameters: tuple[str, ...] = ()
    metrics: dict[str, Any] = field(default_factory=dict)
    history: LossHistory = field(default_factory=LossHistory)
    record: TableRecord | None = None
    before_refit: Sequence[Stage] | None = None

    @property
    def predictor(self) -> Predictor:
        """The predictor of the agents' outcomes."""
        return self.stages[0].agents

    @property
    def predictors(self) -> list[Predictor]:
        """The predictors of all stages that have one, the agents' among them."""
        return [predictor for stage in self.stages for predictor in stage.predictors]

    @property
    def has_past(self) -> bool:
        """Whether a step depends on more than the present state."""
        return any(stage.has_past for stage in self.stages)

    @property
    def changes_links(self) -> bool:
        return any(stage.changes_links for stage in self.stages)

    @property
    def draws_agents_jointly(self) -> bool:
        """Whether the agents' outcomes in a step depend on each other, through shocks or rounds."""
        return any(channel.is_joint for channel in channels_of(self.predictor))

    @property
    def mechanisms(self) -> list[dict[str, str]]:
        """`mechanisms` in `metrics.json`: the kind and the reason of each channel and stage."""
        channels = [channel for each in self.predictors for channel in channels_of(each)]
        reasons = [(each.kind, each.reason) for each in channels]
        reasons += [(each.kind, each.reason) for each in self.stages]
        reasons += [("constraints", self.predictor.constraints.in_words)]
        return [{"kind": kind, "text": reason} for kind, reason in reasons if reason]
