"""Channels: inputs of the agents' network beyond the agents' own fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from abms import Population, Schema
from gdn.data.carried import PREFIX
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData
from gdn.encoding.ids import Numbers, Summaries
from gdn.encoding.inputs.source import InputSource
from gdn.mechanisms.base.evidence import Evidence
from gdn.predictor.predictor import Predictor

Blocks = list[Ramification]
DROPOUT_SHARE = 0.3
"""Input dropout: the share of states that training repeats with a channel's values hidden."""


@dataclass(frozen=True, kw_only=True)
class Channel(InputSource):
    """A subclass must define `kind` and `read`. A model file stores its attributes.

    A channel's numbers join an agent's features, so they also reach its neighbours as messages.

    is_joint: whether the channel makes the outcomes of different agents depend on each other.
    reason: why it was added, in a modeller's words.
    """

    is_joint: ClassVar[bool] = False
    reason: str = ""

    @classmethod
    def required(cls, evidence: Evidence) -> Sequence[Self]:
        """The channels that need no test, as the config or the form of the data demands them."""
        return []

    def layers_needed(self, predictor: Predictor) -> int:
        """The layers of message passing that the predictor needs once it has this channel."""
        return predictor.model.layers

    @property
    def describes_the_agent(self) -> bool:
        """Whether these inputs are specific to an agent, so that the birth stage reads them too."""
        return False

    def of_whole_runs(self, schema: Schema, population: Population) -> Summaries:
        """The numbers `(runs,)` that all agents of a run share, which any stage may read."""
        return {}

    @property
    def prefix(self) -> str:
        """The name prefix of the hidden arrays that the channel carries from step to step."""
        return f"{PREFIX}{self.kind}/"

    @property
    def has_past(self) -> bool:
        """Whether it depends on earlier steps."""
        return False

    def replayed(self, schema: Schema, timeline: Timeline) -> Numbers:
        """The hidden arrays `(rows,)` that `after_step` would have built along observed runs."""
        return {}

    def after_step(self, schema: Schema, before: Population, after: Population) -> Population:
        """`after`, with the hidden arrays that this channel will read in the next step."""
        return after

    @property
    def step_keys(self) -> list[str]:
        """The hidden arrays that it reads and that an earlier stage of the same step draws."""
        return []

    def with_observed(
        self, predictor: Predictor, blocks: Blocks, timeline: Timeline, rng: np.random.Generator
    ) -> Blocks:
        """The observed transitions, with observed or inferred values under the `step_keys`."""
        return blocks

    def augmented(
        self, predictor: Predictor, blocks: Blocks, data: TrainingData, rng: np.random.Generator
    ) -> Blocks:
        """Data augmentation: altered copies of some of the training `blocks`."""
        return []

    def masked(
        self, predictor: Predictor, blocks: Blocks, rng: np.random.Generator, *, copies: int = 1
    ) -> Blocks:
        """The blocks for masked prediction, each in up to `copies` copies with random masks."""
        return blocks


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """An addition to a predictor, which the validation test admits or rejects.

    layers: the new number of layers, if that is to change.
    field: the field that it should predict better, if the evidence points to one.
    data: the data with what the `channels` read, if that has been inferred already.
    accepts_equal: whether a validation loss that is no worse is enough. Else it must be lower.
    standard_errors: by how many it must be lower, or may be higher.
    is_forced: whether the config demands it, whatever the test says.
    """

    channels: Sequence[Channel] = ()
    layers: int | None = None
    field: str = ""
    data: TrainingData | None = None
    accepts_equal: bool = False
    standard_errors: float = 1.0
    is_forced: bool = False


def channels_of(predictor: Predictor) -> list[Channel]:
    return predictor.features.channels_of(Channel)  # type: ignore[type-abstract]


def with_past(predictor: Predictor, blocks: Sequence[Ramification], timeline: Timeline) -> Blocks:
    """The blocks, carrying what the predictor's channels would remember of the earlier rows."""
    arrays = replayed(predictor, timeline)
    return [at_rows(block, arrays) for block in blocks]


def replayed(predictor: Predictor, timeline: Timeline) -> Numbers:
    """`Channel.replayed` of all the predictor's channels."""
    arrays: Numbers = {}
    for channel in channels_of(predictor):
        arrays |= channel.replayed(predictor.schema, timeline)
    return arrays


def at_rows(block: Ramification, arrays: Numbers) -> Ramification:
    """The block, carrying its own rows of `arrays`, which span all rows of a timeline."""
    return block.carrying({name: array[block.row_grid] for name, array in arrays.items()})


def with_channels(predictor: Predictor, channels: Sequence[Channel]) -> Predictor:
    """The predictor with further channels listed. It cannot draw until its network is grown."""
    listed = [*predictor.features.channels, *channels]
    return replace(predictor, features=replace(predictor.features, channels=listed))
