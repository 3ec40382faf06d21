"""The ties of an observed step, and a sample of its pairs to learn from or to score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abms import Schema
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.links.candidates import Candidates
from gdn.mechanisms.links.code import TieCode
from gdn.mechanisms.links.pairs import Pairs
from gdn.mechanisms.links.ties import Ties


@dataclass(frozen=True, kw_only=True)
class ObservedTies:
    """The `old` and the `new` ties among the known agents who are there after the `step`."""

    step: WholeStep
    old: Ties
    new: Ties

    @classmethod
    def of(cls, step: WholeStep) -> "ObservedTies":
        counted = step.after.here & step.known
        old, new = (Ties.of(state).among(counted) for state in (step.before, step.after))
        return cls(step=step, old=old, new=new)

    @cached_property
    def changes(self) -> Ties:
        """The pairs whose links have changed, each with the bits that flipped as its code."""
        keys = np.r_[self.old.keys, self.new.keys]
        flipped = self.old.codes_at(keys) ^ self.new.codes_at(keys)
        return Ties.of_pairs(self.old.units, keys, flipped)

    @cached_property
    def formed(self) -> np.ndarray:
        """The keys of the pairs that had no tie, and have one."""
        return self.new.keys[self.old.codes_at(self.new.keys) == 0]

    @property
    def pairs(self) -> float:
        """The number of pairs of agents, tied or not."""
        agents = (self.step.after.here & self.step.known).sum(axis=1).astype(float)
        return float(agents @ (agents - 1) / 2)

    def candidates(self, schema: Schema, code: TieCode) -> Candidates:
        kept = Ties.of_pairs(self.old.units, self.old.keys, self.new.codes_at(self.old.keys))
        return code.candidates(schema, self.step, kept=kept)

    def sample(self, schema: Schema, code: TieCode, rng: np.random.Generator) -> Pairs:
        """A case-control sample: all changed pairs, and others with their `share_in_training`."""
        candidates = self.candidates(schema, code)
        keys = [self.changes.keys]
        untied_and_tied = (candidates.drawn(rng), self.old.keys)
        for others, share in zip(untied_and_tied, code.sampled_shares, strict=True):
            is_unchanged = self.changes.codes_at(others) == 0
            keys.append(others[is_unchanged & (rng.random(len(others)) < share)])
        return Pairs.of(candidates, np.concatenate(keys), rng)

    def flips(self, pairs: Pairs) -> np.ndarray:
        """The bits that flipped, in the pairs' own order."""
        return pairs.reoriented(self.changes.codes_at(pairs.keys))
