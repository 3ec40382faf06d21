"""The inputs and the outcome classes of the network that draws a pair's change of links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abms import Field, Schema
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.base.units import RUN, Column, Units, number, run_columns
from gdn.mechanisms.links.candidates import Candidates
from gdn.mechanisms.links.pairs import Pairs
from gdn.mechanisms.links.ties import FORWARD, Ties
from gdn.predictor.predictor import Predictor

CHANGE = "(change of links)"


@dataclass(frozen=True, kw_only=True)
class TieCode:
    """How ties are coded, and the design of the case-control sample that training used.

    states: the observed codes of pairs, which are bit masks of their links (see `ties`).
    changes: the outcome classes. Each is a mask of the bits that flip, and the first is 0.
    groups, tries: the settings of the `Candidates` that supplied the pairs that stayed untied.
    sampled_shares: the sampling rates of those pairs, and of the tied pairs that did not change.
    agents: the size of the largest run in training. In a larger run, an agent is taken to meet
        no more strangers than in that one.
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
            schema=schema, step=step, old=old, lost=lost, groups=self.groups, tries=self.tries
        )

    def growth(self, pairs: Pairs) -> np.ndarray:
        """How many times larger each pair's run is than those of training; at least 1."""
        return np.maximum(pairs.candidates.run_size[pairs.first] / self.agents, 1)

    def share_in_training(self, pairs: Pairs) -> np.ndarray:
        """The probability that training would have sampled each pair, had it not changed."""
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
    def strata(self) -> int:
        """The number of values that `stratum_of` can give."""
        return 2 * (1 + len(self.states))

    def stratum_of(self, pairs: Pairs) -> np.ndarray:
        """Each pair's stratum, by its code, whether they are strangers, and whether one is new.

        A code that was never seen counts as the next higher one, or else as the highest.
        """
        state = np.minimum(np.searchsorted(self.states, pairs.codes), len(self.states) - 1)
        entered = pairs.candidates.step.entered.ravel()
        has_newcomer = entered[pairs.first] | entered[pairs.second]
        return 2 * np.where(pairs.are_strangers, 0, 1 + state) + has_newcomer
