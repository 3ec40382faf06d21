"""The Brier score of each possible link, beside no change and constant rates of change.

Every pair that changed is scored, and a sample of the others, each weighted by what it stands for.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gdn.data.whole_steps import WholeStep
from gdn.encoding.ties.observed import ObservedTies
from gdn.evaluation.scores.heldout import Scored
from gdn.surrogate.stages.links import LinkStage

TIES = "(ties)"
SCORED_PAIRS, MOST_TRIES = 300_000, 64


def scored_ties(
    stage: LinkStage,
    *,
    test: Sequence[WholeStep],
    past: Sequence[WholeStep],
    rng: np.random.Generator,
) -> Scored | None:
    """The Markov model has two constant rates for each label: to form, and to break."""
    features, bits = stage.agents.features, np.arange(2 * stage.code.labels)
    rates = _constant_rates([ObservedTies.of(step) for step in past], bits)
    flips_of_class = (np.array(stage.code.changes)[:, None] >> bits) & 1
    tries = float(
        np.clip(SCORED_PAIRS / (2 * sum(step.known.sum() for step in test)), 1, MOST_TRIES)
    )
    sampling = replace(stage.code, tries=tries, thinning=[1, 1], agents=np.iinfo(np.int64).max)
    rows, weights, had, flipped, chances = [], [], [], [], []
    for ties in map(ObservedTies.of, test):
        sampled = ties.sample(features, sampling, rng)
        pairs, flips = (
            replace(sampled, candidates=ties.candidates(features, stage.code)),
            ties.flips(sampled),
        )
        rows.append(ties.step.row[pairs.run])
        weights.append(np.where(flips != 0, 1, 1 / sampling.share_in_training(sampled)))
        had.append((pairs.codes[:, None] >> bits) & 1)
        flipped.append((flips[:, None] >> bits) & 1)
        chances.append(stage.chances(pairs) @ flips_of_class)
    weight, was_linked, flip, chance = map(np.concatenate, (weights, had, flipped, chances))
    if not len(weight):
        return None

    def brier(chance_of_flip: np.ndarray | float) -> np.ndarray:
        return ((chance_of_flip - flip) ** 2).mean(axis=1) * weight / weight.mean()

    return Scored(
        kind="brier",
        row=np.concatenate(rows),
        negligible=0.0,
        surrogate=brier(chance),
        persistence=brier(0.0),
        markov=brier(rates[bits // 2, was_linked]),
        predicted=np.abs(was_linked - chance).ravel(),
        happened=(was_linked ^ flip).ravel(),
        stands_for=np.repeat(weight, len(bits)),
    )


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
