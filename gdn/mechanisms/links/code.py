"""What a pair's network reads and draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abms.schema import Field, Schema
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.base.units import RUN, Column, Units, number, run_columns
from gdn.mechanisms.links.candidates import Candidates
from gdn.mechanisms.links.pairs import Pairs
from gdn.mechanisms.links.ties import FORWARD, Ties
from gdn.predictor.predictor import Predictor

CHANGE = "(change of links)"


@dataclass(frozen=True, kw_only=True)
class TieCode:
    """How ties are coded, and how training chose its pairs.

    states: the codes that pairs were seen to have.
    changes: the classes that are drawn. Each is the bits that flip, and the first is 0.
    groups, tries: those of the `Candidates` from which training took pairs that stayed untied.
    sampled_shares: the share of those that it kept, and the share of the unchanged tied pairs.
    agents: the size of the largest run in training. In a larger one, each agent is taken to meet
        no more strangers than there.
    """

    states: Sequence[int]
    changes: Sequence[int]
    groups: Sequence[str]
    tries: float
    sampled_shares: Sequence[float]
    agents: int

    @property
    def labels(self) -> int:
        """The number of types of link."""
        return (max(self.states).bit_length() + 1) // 2

    @property
    def directed(self) -> bool:
        return any((code & FORWARD) != ((code >> 1) & FORWARD) for code in self.states)

    def candidates(self, schema: Schema, step: WholeStep, kept: Ties | None) -> Candidates:
        """`kept` has the old ties that last; None while that is not known."""
        old = Ties.of(step.before)
        lost = np.zeros(old.units, int)
        if kept is not None:  # A tie to an agent who has left is lost too.
            lost = old.among(step.known).degree - kept.among(step.known).degree
        return Candidates(
            schema=schema,
            step=step,
            old=old,
            lost=lost,
            groups=self.groups,
            tries=self.tries,
        )

    def growth(self, pairs: Pairs) -> np.ndarray:
        """How many times larger each pair's run is than those of training; at least 1."""
        return np.maximum(pairs.candidates.run_size[pairs.first] / self.agents, 1)

    def share_in_training(self, pairs: Pairs) -> np.ndarray:
        """The chance that training took such a pair, if nothing happened to it."""
        untied = pairs.candidates.inclusion_chance(
            pairs.first, pairs.second, pairs.common_neighbours, growth=self.growth(pairs)
        )
        return np.where(pairs.codes == 0, self.sampled_shares[0] * untied, self.sampled_shares[1])

    def units(self, agents: Predictor, pairs: Pairs) -> Units:
        step, change = pairs.candidates.step, Field(CHANGE, "categorical", categories=self.changes)
        columns = [
            Column(change, np.zeros(len(pairs.first), np.int16)),
            number("pair/log_share", np.log(self.share_in_training(pairs))),
            *pairs.columns(agents.features, labels=self.labels, directed=self.directed),
        ]
        degrees = pairs.candidates.old.degree.reshape(step.after.runs, -1)
        mean_degree = degrees.sum(axis=1) / np.maximum(step.after.here.sum(axis=1), 1)
        shared = [*run_columns(agents, step.before), number(RUN + "mean_degree", mean_degree)]
        return Units.of(step, columns, run=pairs.run, shared=shared)

    @property
    def kinds(self) -> int:
        """The number of values that `kinds_of` can give."""
        return 2 * (1 + len(self.states))

    def kinds_of(self, pairs: Pairs) -> np.ndarray:
        """A number for each pair: by its code, whether they are strangers, and whether one is new.

        A code that was never seen counts as a neighbouring one.
        """
        state = np.minimum(np.searchsorted(self.states, pairs.codes), len(self.states) - 1)
        entered = pairs.candidates.step.entered.ravel()
        has_newcomer = entered[pairs.first] | entered[pairs.second]
        return 2 * np.where(pairs.are_strangers, 0, 1 + state) + has_newcomer
