"""Stages: the parts of a surrogate's step, which run one after another.

A stage declares its `units`, with their inputs, and their `outcomes` in observed data, and it
`write`s drawn outcomes into the next population. That is all that a new stage needs. Training
(`gdn.discovery.stages`), scoring (`gdn.evaluation.scores.stages`), replaying a history and storing
(`gdn.surrogate`) are written once, against this class.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from typing import ClassVar, NamedTuple, Self

import numpy as np

from abms import Field, Population
from abms.simulator import stream
from gdn.data.carried import carried_by, carrying
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData
from gdn.data.whole_steps import WholeStep, distinct_states, subsample_steps, whole_steps
from gdn.encoding.outcomes.records import Values
from gdn.encoding.transitions import step_chunks
from gdn.mechanisms.base.channel import channels_of, replayed
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_UNITS
from gdn.mechanisms.base.units import Units
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream

MAX_AGENT_STEPS = 4_000_000
"""A stage learns from as many of a simulator's branches as hold this many agent transitions."""


class Phase(IntEnum):
    """When in a step a stage runs. Within a phase, stages keep the order of the table."""

    SHOCKS = auto()
    BEFORE_AGENTS = auto()
    AGENTS = auto()
    AFTER_AGENTS = auto()
    NEWCOMERS = auto()
    CONSERVATION = auto()
    ENVIRONMENT = auto()


class Steps(NamedTuple):
    """The observed steps that a stage trains on, and those that it uses for early stopping."""

    training: list[WholeStep]
    validation: list[WholeStep]

    @property
    def all(self) -> list[WholeStep]:
        return [*self.training, *self.validation]


class History(NamedTuple):
    """The observed past of a state, whose agents are the `rows` `(runs, agents)` of a `timeline`.

    recent: yields the last few transitions, for some of the runs at a time, as (rows, blocks).
        Those rows are `rows` with -1 in all other runs.
    """

    timeline: Timeline
    rows: np.ndarray
    recent: Callable[[], Iterable[tuple[np.ndarray, list[Ramification]]]]


class SampledEvents(NamedTuple):
    """Forecasts of binary states `(units, states)`, for a weighted sample of all units.

    row, weight: `(units,)`, each unit's row in the timeline, and how many units it stands for.
    was, flipped: each state before the step, and whether it changed.
    chance, constant_rate: the probability of a change, by the stage and by a Markov baseline.
    """

    name: str
    row: np.ndarray
    weight: np.ndarray
    was: np.ndarray
    flipped: np.ndarray
    chance: np.ndarray
    constant_rate: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """One part of a step. A model file stores a subclass's attributes, so they must be plain data.

    kind: names the class in model files and in `metrics.json`.
    has_network: whether it has a predictor of its own to train.
    needs_direct_head: whether its network has the direct head, whatever the agents' has.
    has_positions, has_graph: whether its units are in the agents' space, and on their graph.
    has_memory: whether its units may get a memory. It must then define `timeline_of` and `rows_of`.
    units_are_agents: whether its units are agents or pairs of them, which can be held out singly.
    reads_whole_steps: whether it must see the next newcomers, links and cells, if there are any.
    is_joint: whether it shapes the joint distribution, in ways that per-agent scores miss.
    changes_links: whether it draws the population's links.
    score_prefix: goes before its outcomes' names in the held-out scores; None for no scores.

    agents: the predictor of the agents' stage, whose schema, graph and channels it builds on.
    trained: its own predictor, once it has been trained.
    as_levels: the numeric fields for which it draws the next value itself, and not the change.
    reason: what the stage does, in a modeller's words.
    """

    kind: ClassVar[str]
    phase: ClassVar[Phase] = Phase.ENVIRONMENT
    has_network: ClassVar[bool] = True
    needs_direct_head: ClassVar[bool] = False
    has_positions: ClassVar[bool] = False
    has_graph: ClassVar[bool] = False
    has_memory: ClassVar[bool] = False
    units_are_agents: ClassVar[bool] = False
    reads_whole_steps: ClassVar[bool] = True
    is_joint: ClassVar[bool] = True
    changes_links: ClassVar[bool] = False
    score_prefix: ClassVar[str | None] = ""

    agents: Predictor
    trained: Predictor | None = None
    as_levels: Sequence[str] = ()
    reason: str = ""

    # What a stage declares.

    @classmethod
    def propose(cls, evidence: Evidence) -> Sequence[Self]:
        """The untrained stages that the data calls for, with their settings; often one or none."""
        return [cls(agents=evidence.predictor, reason=f"A stage of its own draws the {cls.kind}.")]

    def units(self, step: WholeStep) -> Units:
        """The units with their inputs. These may use all that the earlier stages have drawn."""
        raise NotImplementedError

    def outcomes(self, step: WholeStep) -> Values:
        """What became of the `units` in this step, for each field that the stage draws."""
        raise NotImplementedError

    def write(self, step: WholeStep, drawn: Values) -> Population:
        """`step.after` with these outcomes in it. It must not change any array in place."""
        raise NotImplementedError

    # Settings and hooks, with defaults that suit most stages.

    @staticmethod
    def count(step: WholeStep) -> int:
        """Roughly the number of units in a step."""
        return int(step.before.here.sum())

    def weight_decay(self, steps: Steps) -> float | None:
        """The least weight decay that its network needs; None for the default."""
        return None

    def observed(self, step: WholeStep, rng: np.random.Generator) -> tuple[Units, Values]:
        """The units and outcomes to learn from, if they differ from those of a forecast."""
        return self.units(step), self.outcomes(step)

    def timeline_of(self, timeline: Timeline) -> Timeline:
        """For a stage that `has_memory`: the timeline of its units, from that of the agents."""
        return timeline

    def rows_of(self, timeline: Timeline, row: np.ndarray) -> np.ndarray:
        """The units' rows `(runs, units)` in `timeline_of`, given one agent's `row` per run."""
        return row[:, None]

    def calibrated(self, steps: Steps, rng: np.random.Generator) -> Self:
        """The stage with its other coefficients fitted, once its network is trained."""
        return self

    def steps_to_refit(self, steps: Steps) -> Steps:
        """The steps that a refit learns from. `steps.validation` are those that are new to it."""
        return steps

    def sampled_events(
        self, test: Sequence[WholeStep], past: Sequence[WholeStep], rng: np.random.Generator
    ) -> SampledEvents | None:
        """What to score in place of the outcomes, if the `observed` units are no fair sample."""
        return None

    def work(self, agents: int) -> int:
        """Its rough cost per step in a run of this size, in direct-head draws of one agent."""
        return 0

    def with_room_for(self, agents: int) -> Self:
        """The same stage, except that it adds no agents to a run that has reached this size."""
        return self

    # Shared code.

    @property
    def predictor(self) -> Predictor:
        assert self.trained is not None
        return self.trained

    @property
    def predictors(self) -> list[Predictor]:
        """Its own predictor if it has one, as a list."""
        return [] if self.trained is None else [self.trained]

    @property
    def has_past(self) -> bool:
        return any(channel.has_past for each in self.predictors for channel in channels_of(each))

    def with_agents(self, agents: Predictor) -> Self:
        """The stage with another predictor of the agents, which may have a new graph or space."""
        own = self.trained
        if own is not None and self.has_graph:
            own = replace(own, graph=agents.graph)
        if own is not None and self.has_positions:
            own = own.with_space(agents.schema.space)
        return replace(self, agents=agents, trained=own)

    @classmethod
    def steps(cls, data: TrainingData, seed: int) -> Steps:
        """The observed steps to learn from, subsampled to about `MAX_UNITS` units."""
        training = whole_steps(data.training, data.schema)
        validation = whole_steps(data.validation, data.schema)
        # Only the first branch records whole steps. Where none are needed, all branches serve.
        if not (training and cls.reads_whole_steps):
            data = data.split_branches(MAX_AGENT_STEPS)
            training = [WholeStep.of(block, data.schema) for block in data.training]
            validation = [WholeStep.of(block, data.schema) for block in data.validation]
        elif not cls.units_are_agents:
            validation = distinct_states(validation, data.timeline, excluding=training)
            training = distinct_states(training, data.timeline)
        share = MAX_UNITS / max(sum(map(cls.count, [*training, *validation])), 1)
        rng = stream(seed, Stream.STAGE_STEPS)
        return Steps(subsample_steps(training, share, rng), subsample_steps(validation, share, rng))

    def examples(
        self, steps: Sequence[WholeStep], timeline: Timeline, rng: np.random.Generator
    ) -> tuple[list[Field], list[Ramification]]:
        """The units' fields, and their transitions, with rows in `timeline_of(timeline)`."""
        fields, blocks = [], []
        for step in step_chunks(steps, self.agents.features.degree):
            units, outcomes = self.observed(step, rng)
            if units.known.any():
                fields, shape = units.fields, units.known.shape
                drawn = [field.name for field in fields if not (field.static or field.world)]
                block = Ramification(
                    states=units.population,
                    successors={name: outcomes[name].reshape(shape)[:, None] for name in drawn},
                    known=units.known,
                    rows=np.broadcast_to(self.rows_of(timeline, step.row)[units.run], shape),
                )
                blocks.append(block)
        return fields, blocks

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        """`after`, with this stage's part drawn.

        before: the population at the start of the step, with the parameters that are inputs.
        after: the next population as the earlier stages left it; at first with `before`'s values.
        """
        step, predictor = WholeStep.between(before, after), self.predictor
        units = self.units(step)
        # The units' memory travels with the agents as `(runs, 1, units)`. The extra axis keeps it
        # from being mistaken for an array of the agents', where there are as many of those.
        memory = carried_by(before, *(channel.prefix for channel in channels_of(predictor)))
        state = carrying(units.population, {name: each[:, 0] for name, each in memory.items()})
        drawn = {field.name: state[field.name].copy() for field in predictor.schema.dynamic}
        if units.known.any():
            outcomes = predictor.draws(state, np.flatnonzero(units.known), 1, rng).after
            for name, values in drawn.items():
                values[units.known] = outcomes[name][:, 0]
        after = self.write(step, drawn)
        for channel in channels_of(predictor):
            outcomes = self.outcomes(WholeStep.between(before, after))
            by_run = {name: each.reshape(state.runs, -1) for name, each in outcomes.items()}
            following = channel.after_step(predictor.schema, state, state.advanced(by_run))
            memory = carried_by(following, channel.prefix)
            after = carrying(after, {name: each[:, None] for name, each in memory.items()})
        return after

    def recalled(self, state: Population, history: History) -> Population:
        """`state`, carrying what this stage would remember had it drawn the observed past."""
        if not self.has_past:
            return state
        rows = self.rows_of(history.timeline, history.rows[:, 0])[:, None]
        arrays = replayed(self.predictor, self.timeline_of(history.timeline))
        return carrying(state, {name: array[rows] for name, array in arrays.items()})
