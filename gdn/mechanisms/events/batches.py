"""Weighted batches of examples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gdn.mechanisms.events.examples import CODES_OF_SITE, Examples

GROUPS_PER_EXAMPLE = 8
"""A batch has fewer examples if they have more groups of units than this on average."""
Batches = Iterator[tuple[Examples, np.ndarray]]


def weights_of(examples: Examples) -> np.ndarray:
    """Rare views and rare sites count for more than their share. That biases no view's chances."""
    weight = examples.count / np.sqrt(examples.of_view)
    weight /= np.sqrt(np.bincount(examples.site, weight))[examples.site]
    return weight / weight.sum()


def batches_of(examples: Examples, size: int, rng: np.random.Generator) -> Batches:
    """Batches with their examples' weights. Heavy examples are in every one, so few are noisy."""
    if not len(examples):
        return
    weight, cost = weights_of(examples), np.maximum(examples.groups / GROUPS_PER_EXAMPLE, 1)
    priority = np.sqrt(weight / cost)
    chance = np.minimum(1, size * priority / (priority @ cost))
    if cost.sum() <= size:
        chance[:] = 1
    while True:
        order = rng.permutation(len(examples))
        ends = np.cumsum(chance[order])
        for offset in rng.random(max(1, len(examples) // size)):  # Systematic sampling.
            rows = order[np.searchsorted(ends, np.arange(offset * min(ends[-1], 1), ends[-1]))]
            yield examples.take(rows), weight[rows] / chance[rows]


def with_dropout(batches: Batches, most: float, rng: np.random.Generator) -> Batches:
    """Each example loses each input with a chance of its own, which is at `most` this."""
    for batch, weight in batches:
        chance = most * rng.random((len(batch), 1))
        of_actor, of_units = (
            rng.random((len(batch), codes.shape[1])) >= chance
            for codes in (batch.actor_codes, batch.unit_codes)
        )
        of_actor[:, :CODES_OF_SITE] = True
        unit_codes = batch.unit_codes * of_units.repeat(batch.groups, axis=0)
        yield (
            replace(batch, actor_codes=batch.actor_codes * of_actor, unit_codes=unit_codes),
            weight,
        )
