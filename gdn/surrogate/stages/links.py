"""The stage that breaks old ties and forms new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.population import Population, join_links
from gdn.data.whole_steps import WholeStep
from gdn.encoding.contexts.situation import run_chunks
from gdn.encoding.ties.code import TieCode
from gdn.encoding.ties.network import Network
from gdn.encoding.ties.pairs import Pairs
from gdn.encoding.units import as_population, parameters_of
from gdn.surrogate.stages.stage import LaterStage, LearnedStage

PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkStage(LaterStage, LearnedStage):
    """Its units are pairs: all that are tied, and then some that are not.

    corrections: for each kind of pair and each change, a factor on the network's odds.
    by_chance: the share of new ties between acquaintances that would form between strangers too.
        Like those, they are rarer in a larger run than that of training.
    tries: those of the `Candidates` in a forecast.
    keeps_count: whether as many pairs are tied after a step as before, as when ties are rewired.
    """

    kind = "links"
    code: TieCode
    corrections: Sequence[Sequence[float]] = ()
    by_chance: float = 0.0
    tries: float = 1.0
    keeps_count: bool = False

    @classmethod
    def read_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        return {**options, "code": TieCode(**options["code"])}

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step = WholeStep.between(before, after)
        chunks = run_chunks(after, degree=self.agents.features.degree + 4 * self.tries)
        pieces = [self._drawn(step.take(chunk), rng) for chunk in chunks]
        return replace(after, links=join_links(pieces))

    def _drawn(self, step: WholeStep, rng: np.random.Generator) -> np.ndarray:
        features, runs = self.agents.features, step.after.runs
        candidates = self.code.candidates(features, step, kept=None)
        old = candidates.old
        tied = Pairs.of(candidates, old.among(step.stayed).keys, rng)
        chances = self.chances(tied)
        changes = rng.random(len(chances)) >= chances[:, 0]
        kept = Network.of_pairs(old.units, tied.keys, self._changed(tied, chances, changes, rng))

        candidates = self.code.candidates(features, step, kept=kept)
        looked_for = replace(candidates, tries=self.tries)
        untied = Pairs.of(candidates, looked_for.drawn(rng), rng)
        chances = self.chances(untied)
        look = looked_for.chance_of_a_look(untied.first, untied.second, untied.shared)
        # A pair becomes tied if its lot is below 1; or if the count is kept, among the lowest.
        lot = rng.random(len(look)) * look / np.maximum(chances[:, 1:].sum(axis=1), 1e-30)
        changes = lot < 1
        if self.keeps_count:
            wanted = (old.degree - kept.degree).reshape(runs, -1).sum(axis=1) // 2
            order = np.lexsort((lot, untied.run))
            rank = np.arange(len(order)) - np.searchsorted(untied.run[order], untied.run[order])
            changes[order] = rank < wanted[untied.run[order]]
        formed = self._changed(untied, chances, changes, rng)
        new = Network.of_pairs(old.units, np.r_[kept.keys, untied.keys], np.r_[kept.codes, formed])
        return new.links(runs)

    def _changed(
        self, pairs: Pairs, chances: np.ndarray, changes: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The pairs' next codes, in a network's order, given which of them change at all."""
        running = np.cumsum(chances[changes, 1:], axis=1)
        drawn = (running < rng.random((len(running), 1)) * running[:, -1:]).sum(axis=1)
        codes = pairs.codes.copy()
        codes[changes] ^= np.array(self.code.changes)[1 + drawn]
        return pairs.turned(codes)

    def chances(self, pairs: Pairs) -> np.ndarray:
        """The chance of each of the code's changes, `(pairs, changes)`."""
        pieces = [np.empty((0, len(self.code.changes)))]
        for first in range(0, len(pairs.first), PAIRS_AT_ONCE):
            some = slice(first, first + PAIRS_AT_ONCE)
            piece = replace(pairs, first=pairs.first[some], second=pairs.second[some])
            odds, kinds = self.odds_in_training(piece), self.code.kinds_of(piece)
            odds *= np.array(self.corrections)[kinds]
            # Training saw only a share of the pairs to which nothing happened.
            odds[:, 0] /= self.code.share_in_training(piece)
            by_chance = np.where(piece.are_strangers, 1, self.by_chance * (piece.codes == 0))
            odds[:, 0] /= 1 - by_chance * (1 - 1 / self.code.shrunk(piece))
            pieces.append(odds / odds.sum(axis=1, keepdims=True))
        return np.concatenate(pieces)

    def odds_in_training(self, pairs: Pairs) -> np.ndarray:
        """Against no change, `(pairs, changes)`. A change to a state that was never seen has 0."""
        columns = self.code.columns(self.agents.features, pairs)
        units = as_population(columns, parameters_of(pairs.candidates.step.before, pairs.run))
        log_chances = self.predictor.log_chances(units)
        odds = np.exp((log_chances - log_chances[:, :1]).clip(max=30))
        is_possible = np.isin(
            pairs.codes[:, None] ^ np.array(self.code.changes[1:]), self.code.states
        )
        odds[:, 1:] *= is_possible
        return odds
