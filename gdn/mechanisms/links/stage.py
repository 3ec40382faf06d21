"""The stage that breaks old ties and forms new ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from abms import Population
from abms.population import join_links
from gdn.data.whole_steps import WholeStep
from gdn.encoding.contexts.situation import run_chunks
from gdn.encoding.outcomes.records import Values
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import SampledEvents, Stage, Steps
from gdn.mechanisms.base.units import Units
from gdn.mechanisms.links import fitting
from gdn.mechanisms.links.code import CHANGE, TieCode
from gdn.mechanisms.links.observed import ObservedTies
from gdn.mechanisms.links.pairs import Pairs
from gdn.mechanisms.links.scoring import sampled_links
from gdn.mechanisms.links.ties import Ties

PAIRS_PER_BATCH = 100_000
DECAY_EVENTS = 250
"""The weight decay is this over the number of changes, so scarce data gives near-constant rates."""
MAX_DECAY = 3
WORK_PER_TRY = 3
"""The cost of one try at a new tie, in the units of `Stage.work`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkStage(Stage):
    """Its units are pairs of agents: all that are tied, and then some that are not.

    corrections: for each stratum of pairs and each change, a factor on the network's odds.
    by_chance: the share of new ties between acquaintances that would form between strangers too.
        Like ties between strangers, those are rarer in a run that is larger than in training.
    tries: the `Candidates.tries` of a forecast.
    keeps_count: whether as many pairs are tied after a step as before, as when ties are rewired.
    """

    kind = "links"
    needs_direct_head = True
    units_are_agents = True
    changes_links = True
    code: TieCode
    corrections: Sequence[Sequence[float]] = ()
    by_chance: float = 0.0
    tries: float = 1.0
    keeps_count: bool = False

    @classmethod
    def propose(cls, evidence: Evidence) -> list["LinkStage"]:
        followers = [block.following for block in evidence.data.blocks]
        if not any(each is not None and each.links is not None for each in followers):
            return []
        steps = cls.steps(evidence.data, evidence.config.seed)
        observed = [ObservedTies.of(step) for step in steps.all]
        if not any(len(ties.changes.keys) for ties in observed):
            return []
        code, steady = fitting.code_of(evidence.schema, observed), fitting.keeps_count(observed)
        reason = "Ties form and break" + (", and their number stays the same." if steady else ".")
        return [cls(agents=evidence.predictor, code=code, keeps_count=steady, reason=reason)]

    def observed(self, step: WholeStep, rng: np.random.Generator) -> tuple[Units, Values]:
        sample = self._sample(step, rng)
        return self.code.units(self.agents, sample.pairs), {CHANGE: sample.change}

    def _sample(self, step: WholeStep, rng: np.random.Generator) -> fitting.Sample:
        return fitting.Sample.of(ObservedTies.of(step), self.agents.schema, self.code, rng)

    def weight_decay(self, steps: Steps) -> float:
        changes = sum(len(ObservedTies.of(step).changes.keys) for step in steps.all)
        return min(DECAY_EVENTS / max(changes, 1), MAX_DECAY)

    def calibrated(self, steps: Steps, rng: np.random.Generator) -> Self:
        samples = [self._sample(step, rng) for step in steps.all]
        samples = [each for each in samples if len(each.change)]
        stage = replace(
            self,
            corrections=fitting.corrections(self.code, samples, self._odds_in_training),
            by_chance=fitting.share_by_chance(self.agents.schema, self.code, samples),
        )
        return replace(stage, tries=fitting.enough_tries(samples, stage.chances))

    def sampled_events(
        self, test: Sequence[WholeStep], past: Sequence[WholeStep], rng: np.random.Generator
    ) -> SampledEvents:
        return sampled_links(self.agents.schema, self.code, self.chances, test, past, rng)

    def work(self, agents: int) -> int:
        return agents * int(min(WORK_PER_TRY * self.tries, agents / 4))

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step = WholeStep.between(before, after)
        chunks = run_chunks(after, degree=self.agents.features.degree + 4 * self.tries)
        pieces = [self._drawn(step.take(chunk), rng) for chunk in chunks]
        return replace(after, links=join_links(pieces))

    def _drawn(self, step: WholeStep, rng: np.random.Generator) -> np.ndarray:
        """The links after the step: first which ties last, and then which are new."""
        schema, runs = self.agents.schema, step.after.runs
        candidates = self.code.candidates(schema, step, kept=None)
        old = candidates.old
        tied = Pairs.of(candidates, old.among(step.stayed).keys, rng)
        chances = self.chances(tied)
        changes = rng.random(len(chances)) >= chances[:, 0]
        kept = Ties.of_pairs(old.units, tied.keys, self._changed(tied, chances, changes, rng))

        candidates = self.code.candidates(schema, step, kept=kept)
        sampler = replace(candidates, tries=self.tries)
        untied = Pairs.of(candidates, sampler.drawn(rng), rng)
        chances = self.chances(untied)
        inclusion = sampler.inclusion_chance(untied.first, untied.second, untied.common_neighbours)
        # A pair becomes tied if its rank key u π / p is below 1, for a uniform u. To keep the
        # count, the pairs with the lowest keys do, which is sequential Poisson sampling.
        chance = np.maximum(chances[:, 1:].sum(axis=1), 1e-30)
        rank_key = rng.random(len(inclusion)) * inclusion / chance
        changes = rank_key < 1
        if self.keeps_count:
            wanted = (old.degree - kept.degree).reshape(runs, -1).sum(axis=1) // 2
            order = np.lexsort((rank_key, untied.run))
            rank = np.arange(len(order)) - np.searchsorted(untied.run[order], untied.run[order])
            changes[order] = rank < wanted[untied.run[order]]
        formed = self._changed(untied, chances, changes, rng)
        new = Ties.of_pairs(old.units, np.r_[kept.keys, untied.keys], np.r_[kept.codes, formed])
        return new.links(runs)

    def _changed(
        self, pairs: Pairs, chances: np.ndarray, changes: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The pairs' next codes, in the order of `Ties`, given which of them change at all."""
        running = np.cumsum(chances[changes, 1:], axis=1)
        drawn = (running < rng.random((len(running), 1)) * running[:, -1:]).sum(axis=1)
        codes = pairs.codes.copy()
        codes[changes] ^= np.array(self.code.changes)[1 + drawn]
        return pairs.reoriented(codes)

    def chances(self, pairs: Pairs) -> np.ndarray:
        """The chance of each of the code's changes, `(pairs, changes)`."""
        pieces = [np.empty((0, len(self.code.changes)))]
        for first in range(0, len(pairs.first), PAIRS_PER_BATCH):
            piece = pairs.take(slice(first, first + PAIRS_PER_BATCH))
            odds, strata = self._odds_in_training(piece), self.code.stratum_of(piece)
            odds *= np.array(self.corrections)[strata]
            # The case-control correction: training saw only a share of the unchanged pairs.
            odds[:, 0] /= self.code.share_in_training(piece)
            by_chance = np.where(piece.are_strangers, 1, self.by_chance * (piece.codes == 0))
            odds[:, 0] /= 1 - by_chance * (1 - 1 / self.code.growth(piece))
            pieces.append(odds / odds.sum(axis=1, keepdims=True))
        return np.concatenate(pieces)

    def _odds_in_training(self, pairs: Pairs) -> np.ndarray:
        """Each change's odds against none, `(pairs, changes)`; 0 if it leads to an unseen state."""
        log_chances = self.predictor.log_chances(self.code.units(self.agents, pairs).population)
        odds = np.exp((log_chances - log_chances[:, :1]).clip(-30, 30))
        next_codes = pairs.codes[:, None] ^ np.array(self.code.changes[1:])
        odds[:, 1:] *= np.isin(next_codes, self.code.states)
        return odds
