"""What a pair's network reads and draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abms.schema import Field
from gdn.data.whole_steps import WholeStep
from gdn.encoding.inputs.features import Features
from gdn.encoding.ties.candidates import Candidates
from gdn.encoding.ties.network import FORWARD, Network
from gdn.encoding.ties.pairs import Pairs
from gdn.encoding.units import Columns, number
from gdn.tables.fields.values import FieldValues

CHANGE = "(change of links)"


@dataclass(frozen=True, kw_only=True)
class TieCode:
    """How ties are coded, and how training chose its pairs. A model file stores these attributes.

    states: the codes that pairs were seen to have.
    changes: the classes that are drawn. Each is the bits that flip, and the first is 0.
    groups, tries: those of the `Candidates` from which training took pairs that stayed untied.
    thinning: the share of those that it kept, and that of the tied pairs that stayed as they were.
    agents: the most in a run of training. In a larger run, an agent meets as many strangers.
    """

    states: Sequence[int]
    changes: Sequence[int]
    groups: Sequence[str]
    tries: float
    thinning: Sequence[float]
    agents: int

    @property
    def labels(self) -> int:
        return (max(self.states).bit_length() + 1) // 2

    @property
    def directed(self) -> bool:
        return any((code & FORWARD) != ((code >> 1) & FORWARD) for code in self.states)

    def candidates(self, features: Features, step: WholeStep, kept: Network | None) -> Candidates:
        """`kept` has the old ties that last; None while that is not known."""
        old = Network.of(step.before)
        lost = np.zeros(old.units, int)
        if kept is not None:  # A tie to an agent who has left is lost too.
            lost = old.among(step.known).degree - kept.among(step.known).degree
        return Candidates(
            schema=features.schema,
            step=step,
            old=old,
            lost=lost,
            groups=self.groups,
            tries=self.tries,
        )

    def shrunk(self, pairs: Pairs) -> np.ndarray:
        return np.maximum(pairs.candidates.run_size[pairs.first] / self.agents, 1)

    def share_in_training(self, pairs: Pairs) -> np.ndarray:
        """The chance that training took such a pair, if nothing happened to it."""
        untied = pairs.candidates.chance_of_a_look(
            pairs.first, pairs.second, pairs.shared, shrunk=self.shrunk(pairs)
        )
        return np.where(pairs.codes == 0, self.thinning[0] * untied, self.thinning[1])

    def columns(self, features: Features, pairs: Pairs) -> Columns:
        change = Field(CHANGE, "categorical", categories=self.changes)
        return [
            FieldValues(change, np.zeros(len(pairs.first), np.int16)),
            number("share in training", np.log(self.share_in_training(pairs))),
            *pairs.columns(features, labels=self.labels, directed=self.directed),
        ]

    @property
    def kinds(self) -> int:
        return 2 * (1 + len(self.states))

    def kinds_of(self, pairs: Pairs) -> np.ndarray:
        """A number for each pair: by its code, whether they are strangers, and whether one is new.

        A code that was never seen counts as a neighbouring one.
        """
        state = np.minimum(np.searchsorted(self.states, pairs.codes), len(self.states) - 1)
        entered = pairs.candidates.step.entered.ravel()
        return 2 * np.where(pairs.are_strangers, 0, 1 + state) + (
            entered[pairs.first] | entered[pairs.second]
        )
