"""Forecasts of every possible link in held-out steps, for the Brier score.

Every pair that changed is included, and a sample of the others, each weighted by the inverse of its
inclusion probability (the Horvitz-Thompson estimator).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from abms import Schema
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.base.stage import SampledEvents
from gdn.mechanisms.links.code import TieCode
from gdn.mechanisms.links.fitting import MAX_TRIES
from gdn.mechanisms.links.observed import ObservedTies
from gdn.mechanisms.links.pairs import Pairs

TIES = "(ties)"
"""Names the ties among the held-out scores."""
SCORED_PAIRS = 300_000


def sampled_links(
    schema: Schema,
    code: TieCode,
    chances_of: Callable[[Pairs], np.ndarray],
    test: Sequence[WholeStep],
    past: Sequence[WholeStep],
    rng: np.random.Generator,
) -> SampledEvents:
    """`chances_of` is `LinkStage.chances`. The constant rates are those of the `past`."""
    bits = np.arange(2 * code.labels)
    flips_of_class = (np.array(code.changes)[:, None] >> bits) & 1
    agents = sum(step.known.sum() for step in test)
    tries = float(np.clip(SCORED_PAIRS / (2 * agents), 1, MAX_TRIES))
    sampling = replace(code, tries=tries, sampled_shares=[1, 1], agents=np.iinfo(np.int64).max)
    pieces = []
    for ties in map(ObservedTies.of, test):
        sampled = ties.sample(schema, sampling, rng)
        pairs = replace(sampled, candidates=ties.candidates(schema, code))
        flips = ties.flips(sampled)
        weight = np.where(flips != 0, 1, 1 / sampling.share_in_training(sampled))
        was, flipped = (pairs.codes[:, None] >> bits) & 1, (flips[:, None] >> bits) & 1
        chance = chances_of(pairs) @ flips_of_class
        pieces.append((ties.step.row[pairs.run], weight, was, flipped, chance))
    row, weight, was, flipped, chance = map(np.concatenate, zip(*pieces, strict=True))
    rates = _constant_rates([ObservedTies.of(step) for step in past], bits)
    return SampledEvents(TIES, row, weight, was, flipped, chance, rates[bits // 2, was])


def _constant_rates(observed: Sequence[ObservedTies], bits: np.ndarray) -> np.ndarray:
    """`(labels, 2)`: the share of the absent links that formed, and of the present that broke."""

    def links_by_label(codes: np.ndarray) -> np.ndarray:
        return ((codes[:, None] >> bits) & 1).sum(axis=0).reshape(-1, 2).sum(axis=1)

    flips, links = np.zeros((2, len(bits) // 2, 2))
    for ties in observed:
        old, changes = ties.old.codes_at(ties.changes.keys), ties.changes.codes
        flips += np.stack([links_by_label(changes & ~old), links_by_label(changes & old)], axis=1)
        present = links_by_label(ties.old.codes)
        links += np.stack([2 * ties.pairs - present, present], axis=1)
    return flips / np.maximum(links, 1)
