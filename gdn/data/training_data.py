"""All that training gets to see, whether it came from a simulator or a table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abms import Graph, Schema
from abms.simulator import stream
from gdn.data.constraints.together import Constraints
from gdn.data.first_states import FirstStates
from gdn.data.ramification import Ramification
from gdn.data.record import TableRecord
from gdn.data.timeline import Timeline
from gdn.data.value_sets import ValueSet
from gdn.support.streams import Stream
from gdn.tables.naming import Start

VALIDATION_PARTS = 10
"""If the data has no validation set, one in this many branches or units is used for validation."""
MIN_UNITS_TO_SPLIT_BY_STATE = 200_000
"""Large data validates on whole states, so that no state's graph is held in both sets."""
MIN_STATES_TO_SPLIT_BY_STATE = 200
SMALL_DATA = 50_000
"""Fewer transitions than this are small data."""


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """Transitions, with the schema and graph that describe them.

    training: blocks of states, each with its successors (branches). A unit is an agent in a state.
    validation: the blocks for early stopping. If empty, training sets some aside.
    timeline: the rows that the transitions' `rows` point to.
    main_transitions: for data with branches, those along the main branches. They do not train.
    start: where a forecast begins unless it is told otherwise.
    defaults: the run parameters that are inputs, each with its default value.
    first_states: where runs begin that are to start as the model does.
    record: for a table, which of its rows these transitions are.
    as_levels: the numeric fields whose next value is drawn directly, and not as a change.
    value_sets: for the integers that keep to a set of values, that set.
    derived: the fields that a stage has computed from the user's, as its inputs.
    constraints: for a table, those that its observed rows keep.
    holds_out_agents: whether validation is on other agents, at the same steps.
    copies: how many times the data holds each step, with its gaps filled in another way.
    observed_share: the share of the transitions that the filled-in data is worth.
    """

    schema: Schema
    graph: Graph
    training: list[Ramification]
    validation: list[Ramification]
    timeline: Timeline
    main_transitions: Ramification | None = None
    start: Start
    defaults: dict[str, float]
    first_states: FirstStates | None = None
    record: TableRecord | None = None
    as_levels: Sequence[str] = ()
    value_sets: Mapping[str, ValueSet] = field(default_factory=dict)
    derived: Sequence[str] = ()
    constraints: Constraints | None = None
    holds_out_agents: bool = False
    copies: int = 1
    observed_share: float = 1.0

    @property
    def blocks(self) -> list[Ramification]:
        return [*self.training, *self.validation]

    @property
    def observed_blocks(self) -> list[Ramification]:
        """Those of the first copy. A test would take the others for further evidence."""
        if self.copies == 1:
            return self.blocks
        rows = len(self.timeline.run) // self.copies
        return [block for block in self.blocks if block.row_grid.max() < rows]

    @property
    def is_small(self) -> bool:
        """Whether a network soon learns it by heart."""
        return self.branches == 1 and count_units(self.training) < SMALL_DATA * self.copies

    @property
    def branches(self) -> int:
        return self.training[0].branches

    @property
    def training_branches(self) -> int:
        """How many of several branches are used for training. The last ones validate."""
        return self.branches - math.ceil(self.branches / VALIDATION_PARTS)

    @property
    def with_main_branch(self) -> list[Ramification]:
        return [*self.blocks, self.main_transitions] if self.main_transitions else self.blocks

    def with_blocks(self, blocks: list[Ramification]) -> "TrainingData":
        """The data with new blocks, which are given in the order of `with_main_branch`."""
        training, all_parts = len(self.training), len(self.blocks)
        return replace(
            self,
            training=blocks[:training],
            validation=blocks[training:all_parts],
            main_transitions=None if self.main_transitions is None else blocks[-1],
        )

    def validation_mask(self, seed: int) -> np.ndarray:
        """Which usable units of all blocks validate: the data's own choice, or a random one."""
        units = count_units(self.blocks)
        validates = np.arange(units) >= count_units(self.training)
        if validates.any() and not validates.all():
            return validates
        sizes = np.concatenate([block.usable.sum(axis=1) for block in self.blocks])
        sizes = sizes[sizes > 0]
        if units < MIN_UNITS_TO_SPLIT_BY_STATE or len(sizes) < MIN_STATES_TO_SPLIT_BY_STATE:
            sizes = np.ones(units, int)
        order = stream(seed, Stream.VALIDATION_SPLIT).permutation(len(sizes))
        return np.repeat(order < math.ceil(len(sizes) / VALIDATION_PARTS), sizes)

    def with_validation(self, seed: int) -> "TrainingData":
        """For data of one branch, move the `validation_mask` into blocks of their own."""
        if self.validation:
            return self
        validates, training, validation = self.validation_mask(seed), [], []
        for block in self.training:
            of_block, validates = np.split(validates, [int(block.usable.sum())])
            known = np.zeros_like(block.usable)
            known[block.usable] = of_block
            training += _states_with_outcomes(replace(block, known=block.usable & ~known))
            validation += _states_with_outcomes(replace(block, known=known))
        return replace(self, training=training, validation=validation)

    def split_branches(self, max_units: int) -> "TrainingData":
        """The data with each branch as a block of its own, up to about `max_units` units."""
        if self.branches == 1:
            return self
        (block,) = self.training
        count = int(np.clip(max_units // count_units([block]), 1, self.training_branches))
        return replace(
            self,
            training=[block.of_branches(slice(k, k + 1)) for k in range(count)],
            validation=[block.of_branches(slice(-1, None))],
        )


def _states_with_outcomes(block: Ramification) -> list[Ramification]:
    """The block without its states that have no known outcome, in a list; empty if none is left."""
    is_known = block.usable.any(axis=1)
    return [block.take(np.flatnonzero(is_known))] if is_known.any() else []


def count_units(blocks: Sequence[Ramification]) -> int:
    return sum(int(block.usable.sum()) for block in blocks)


def rows_in(blocks: Sequence[Ramification]) -> np.ndarray:
    """The timeline's row of each usable unit, in the order in which they are encoded."""
    return np.concatenate([np.zeros(0, int), *(each.row_grid[each.usable] for each in blocks)])


def random_subset(count: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """A sorted random `share` of the numbers below `count`, rounded up."""
    return np.sort(rng.permutation(count)[: math.ceil(share * count)])


def subsample_states(
    blocks: list[Ramification], share: float, rng: np.random.Generator
) -> list[Ramification]:
    """Each block cut down to a random `share` of its states, and at least one."""
    if share >= 1:
        return blocks
    return [block.take(random_subset(block.states.runs, share, rng)) for block in blocks]
