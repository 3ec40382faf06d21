"""All that training gets to see, whether it came from a simulator or a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms.graphs.graph import Graph
from abms.schema import Schema
from abms.simulator import stream
from gdn.data.ramification import Ramification
from gdn.data.record import TableRecord
from gdn.data.timeline import Timeline
from gdn.support.streams import Stream
from gdn.tables.naming import Start

VALIDATION_PARTS = 10
"""One in so many branches or units validates, where the data has no validation part of its own."""
MANY_UNITS, MANY_STATES = 200_000, 200
"""From so much data whole states validate, so that the graphs of the others need no second copy."""


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """Transitions, with the schema and graph that describe them.

    validation: the transitions that stop the training. If empty, training sets some aside.
    timeline: the rows that the transitions' `rows` point to.
    trunk: for data with branches, the transitions along the main branches. They do not train.
    start: where a forecast begins unless it is told otherwise.
    defaults: the run parameters that are inputs, each with its default value.
    record: for a table, which of its rows these transitions are.
    as_levels: the numbers whose next value is drawn as such, and not as a change.
    derived: the fields that a stage has computed from the user's, as its inputs.
    """

    schema: Schema
    graph: Graph
    training: list[Ramification]
    validation: list[Ramification]
    timeline: Timeline
    trunk: Ramification | None = None
    start: Start
    defaults: dict[str, float]
    record: TableRecord | None = None
    as_levels: Sequence[str] = ()
    derived: Sequence[str] = ()

    @property
    def blocks(self) -> list[Ramification]:
        return [*self.training, *self.validation]

    @property
    def branches(self) -> int:
        return self.training[0].branches

    @property
    def training_branches(self) -> int:
        """Where there are several branches, the first so many train and the rest validate."""
        return self.branches - math.ceil(self.branches / VALIDATION_PARTS)

    @property
    def with_trunk(self) -> list[Ramification]:
        return self.blocks if self.trunk is None else [*self.blocks, self.trunk]

    @property
    def side_branches(self) -> int:
        """How many of the blocks `with_trunk` lead to no later state."""
        return 0 if self.trunk is None else len(self.blocks)

    def replaced_by(self, blocks: list[Ramification]) -> "TrainingData":
        """With these in place of the blocks `with_trunk`."""
        training, all_parts = len(self.training), len(self.blocks)
        return replace(
            self,
            training=blocks[:training],
            validation=blocks[training:all_parts],
            trunk=None if self.trunk is None else blocks[-1],
        )

    def validating_units(self, seed: int) -> np.ndarray:
        """Booleans for the usable units of all blocks: as the data says, else at random."""
        units = count_units(self.blocks)
        validates = np.arange(units) >= count_units(self.training)
        if validates.any() and not validates.all():
            return validates
        sizes = np.concatenate([block.usable.sum(axis=1) for block in self.blocks])
        sizes = sizes[sizes > 0]
        if units < MANY_UNITS or len(sizes) < MANY_STATES:
            sizes = np.ones(units, int)
        order = stream(seed, Stream.VALIDATION_SPLIT).permutation(len(sizes))
        return np.repeat(order < math.ceil(len(sizes) / VALIDATION_PARTS), sizes)

    def with_validation(self, seed: int) -> "TrainingData":
        """Data of one branch, with the `validating_units` as blocks of their own."""
        if self.validation:
            return self
        validates, training, validation = self.validating_units(seed), [], []
        for block in self.training:
            of_block, validates = np.split(validates, [int(block.usable.sum())])
            known = np.zeros_like(block.usable)
            known[block.usable] = of_block
            training += _known_states(replace(block, known=block.usable & ~known))
            validation += _known_states(replace(block, known=known))
        return replace(self, training=training, validation=validation)

    def unbranched(self, most_units: int) -> "TrainingData":
        """The same data with a block for each branch, as far as about `most_units` allow."""
        if self.branches == 1:
            return self
        (block,) = self.training
        count = int(np.clip(most_units // count_units([block]), 1, self.training_branches))
        return replace(
            self,
            training=[block.of_branches(slice(k, k + 1)) for k in range(count)],
            validation=[block.of_branches(slice(-1, None))],
        )


def _known_states(block: Ramification) -> list[Ramification]:
    """The block without the states in which no outcome is known; or none, if that is all."""
    is_known = block.usable.any(axis=1)
    return [block.take(np.flatnonzero(is_known))] if is_known.any() else []


def count_units(blocks: Sequence[Ramification]) -> int:
    return sum(int(block.usable.sum()) for block in blocks)


def random_subset(count: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """A sorted random `share` of the numbers below `count`, rounded up."""
    return np.sort(rng.permutation(count)[: math.ceil(share * count)])


def some_states(
    blocks: list[Ramification], share: float, rng: np.random.Generator
) -> list[Ramification]:
    """Each block cut down to a random `share` of its states, and at least one."""
    if share >= 1:
        return blocks
    return [block.take(random_subset(block.states.runs, share, rng)) for block in blocks]
