"""Whole populations before and after a step. The stages for births, links and cells use them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abms import Population, Schema
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData, random_subset


@dataclass(frozen=True, kw_only=True)
class WholeStep:
    """The populations before and after one step, with each agent at the same index in both.

    known: `(runs, agents)`, the agents whose step counts. In the data, others may be held out or
        have a gap in their record.
    row: in the data, a row of each state in its `Timeline`, `(runs,)`.
    """

    before: Population
    after: Population
    known: np.ndarray
    row: np.ndarray

    @classmethod
    def between(cls, before: Population, after: Population) -> "WholeStep":
        before = before.widened(after.agents)
        return cls(
            before=before,
            after=after,
            known=before.here | after.here,
            row=np.zeros(before.runs, np.int64),
        )

    @classmethod
    def of(cls, block: Ramification, schema: Schema) -> "WholeStep":
        """The step from a block's states to their successors in the first branch."""
        step = cls.between(block.states, block.following or block.next_states(schema))
        usable = np.pad(block.usable, ((0, 0), (0, step.after.agents - block.states.agents)))
        return replace(step, known=usable | step.entered, row=block.row_grid[:, 0])

    @cached_property
    def stayed(self) -> np.ndarray:
        return self.before.here & self.after.here

    @cached_property
    def entered(self) -> np.ndarray:
        return self.after.entered_since(self.before)

    @cached_property
    def left(self) -> np.ndarray:
        return self.before.here & ~self.after.here & self.known

    @cached_property
    def children(self) -> np.ndarray:
        """The number of children that each agent had in the step, `(runs, agents)`."""
        parents = self.after.parent_places
        run, child = np.nonzero(self.entered & (parents >= 0))
        children = np.zeros(parents.shape)
        np.add.at(children, (run, parents[run, child]), 1)
        return children

    def take(self, runs: np.ndarray | slice) -> "WholeStep":
        return WholeStep(
            before=self.before.take(runs),
            after=self.after.take(runs),
            known=self.known[runs],
            row=self.row[runs],
        )


def whole_steps(blocks: Sequence[Ramification], schema: Schema) -> list[WholeStep]:
    """The steps of those blocks that record the whole next population."""
    return [WholeStep.of(block, schema) for block in blocks if block.following is not None]


def count_births(data: TrainingData) -> int:
    if not data.schema.entering:
        return 0
    steps = distinct_states(whole_steps(data.blocks, data.schema), data.timeline)
    return int(sum(step.children.sum() for step in steps))


def distinct_states(
    steps: Sequence[WholeStep], timeline: Timeline, *, excluding: Sequence[WholeStep] = ()
) -> list[WholeStep]:
    """The steps with each state only once, and without the states that occur in `excluding`.

    Where single agents are held out, one state is in several blocks.
    """
    seen = [timeline.state[step.row] for step in excluding]
    distinct = []
    for step in steps:
        state = timeline.state[step.row]
        is_new = ~np.isin(state, np.concatenate([[-1], *seen]))
        if is_new.any():
            distinct.append(step if is_new.all() else step.take(is_new))
        seen.append(state)
    return distinct


def subsample_steps(
    steps: Sequence[WholeStep], share: float, rng: np.random.Generator
) -> list[WholeStep]:
    """Each step cut down to a random `share` of its states, and at least one."""
    if share >= 1:
        return list(steps)
    return [step.take(random_subset(step.before.runs, share, rng)) for step in steps]
