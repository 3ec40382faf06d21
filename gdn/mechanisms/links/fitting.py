"""Fitting all that the link stage needs besides its network: its code, and its calibration."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abms import Schema
from abms.errors import require
from abms.schema import MAX_DYNAMIC_CATEGORIES
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups
from gdn.mechanisms.base.limits import MAX_GROUPINGS, MAX_UNITS
from gdn.mechanisms.links.code import TieCode
from gdn.mechanisms.links.observed import ObservedTies
from gdn.mechanisms.links.pairs import Pairs
from gdn.mechanisms.links.ties import Ties, reversed_codes

MAX_TRIES = 64
"""The most others that an agent tries, on average, in each way of finding a new tie."""
MAX_MISSED = 0.003
"""A forecast makes the fewest tries with which it misses at most this share of the new ties."""
HOMOPHILY = 5
"""A field's groups supply candidates if ties form within them this many times above chance."""
MIN_REWIRING_STATES = 12
"""The number of ties counts as conserved once it has held in this many steps with new ties."""
SCALING_ITERATIONS = 50


class Sample(NamedTuple):
    """A case-control sample of a step's `pairs`, with each one's class of `change`."""

    pairs: Pairs
    change: np.ndarray

    @classmethod
    def of(
        cls, ties: ObservedTies, schema: Schema, code: TieCode, rng: np.random.Generator
    ) -> "Sample":
        """Pairs with a change or a state that the `code` lacks, as in a refit, are left out."""
        pairs = ties.sample(schema, code, rng)
        flips = ties.flips(pairs)
        pairs = pairs.take(np.isin(flips, code.changes) & np.isin(pairs.codes ^ flips, code.states))
        return cls(pairs, np.searchsorted(code.changes, ties.flips(pairs)).astype(np.int16))


def code_of(schema: Schema, observed: Sequence[ObservedTies]) -> TieCode:
    """A code for all observed changes, which samples about `MAX_UNITS` unchanged pairs."""

    def both_ways(networks: Sequence[Ties]) -> list[int]:
        codes = np.unique(np.concatenate([[0], *(network.codes for network in networks)]))
        return np.union1d(codes, reversed_codes(codes)).tolist()

    changes = both_ways([ties.changes for ties in observed])
    require(
        len(changes) <= MAX_DYNAMIC_CATEGORIES,
        f"The links between two agents change in {len(changes):,} ways; the limit is "
        f"{MAX_DYNAMIC_CATEGORIES:,}. Use fewer types of edge.",
    )
    wanted = MAX_UNITS / 2  # Of the untied pairs, and as many of the tied ones.
    agents = sum(int((ties.step.after.here & ties.step.known).sum()) for ties in observed)
    tries = float(np.clip(wanted / (2 * agents), 1, MAX_TRIES))
    untied = min(3 * tries * agents, sum(ties.pairs for ties in observed))
    tied = sum(len(ties.old.keys) for ties in observed)
    return TieCode(
        states=both_ways([network for ties in observed for network in (ties.old, ties.new)]),
        changes=changes,
        groups=_homophilous_fields(schema, observed),
        tries=tries,
        sampled_shares=[min(1, wanted / untied), min(1, wanted / max(tied, 1))],
        agents=max(int(ties.step.after.here.sum(axis=1).max()) for ties in observed),
    )


def _homophilous_fields(schema: Schema, observed: Sequence[ObservedTies]) -> list[str]:
    """The fields within whose groups many new ties form, and far more than by chance."""
    formed = sum(len(ties.formed) for ties in observed)
    counts = {}
    for field in schema.fields:
        if field.kind == "real" or field.world or field.name in schema.axes:
            continue
        within = by_chance = 0.0
        for ties in observed:
            after = ties.step.after
            groups, runs = Groups.of(after, field.name), Groups.of(after, WHOLE_RUN)
            first, second = np.divmod(ties.formed, ties.new.units)
            within += (groups.of_agent.ravel()[first] == groups.of_agent.ravel()[second]).sum()
            sizes = [
                each.to_agents(each.sum(after.here)).ravel()[first] - 1 for each in (groups, runs)
            ]
            by_chance += (sizes[0] / sizes[1]).sum()
        if within > max(formed / HOMOPHILY, HOMOPHILY * by_chance):
            counts[field.name] = within
    return sorted(counts, key=lambda name: -counts[name])[:MAX_GROUPINGS]


def keeps_count(observed: Sequence[ObservedTies]) -> bool:
    """Whether ties formed in many steps, and yet their number never changed."""
    steps_with_new_ties = 0
    for ties in observed:
        step = ties.step
        old, new = (
            Ties.of(state).degree.reshape(state.runs, -1).sum(axis=1)
            for state in (step.before, step.after)
        )
        if (old != new).any():
            return False
        steps_with_new_ties += len(np.unique(ties.formed // ties.new.units // step.after.agents))
    return steps_with_new_ties >= MIN_REWIRING_STATES


def corrections(
    code: TieCode, samples: Sequence[Sample], odds_of: Callable[[Pairs], np.ndarray]
) -> list[list[float]]:
    """Calibration factors on the odds, which make each change's expected count the observed one.

    A network's errors in a rate are small, but would add up to a denser or a thinner graph. The
    factors are fitted for each stratum of pairs, by iterative proportional fitting.
    """
    if sum(len(each.change) for each in samples) < MAX_UNITS / 2:  # Then take both orientations.
        reversal = np.searchsorted(code.changes, reversed_codes(np.array(code.changes)))
        swapped = [Sample(pairs.swapped(), reversal[change]) for pairs, change in samples]
        samples = [*samples, *swapped]
    odds = np.concatenate([odds_of(each.pairs) for each in samples])
    change = np.concatenate([each.change for each in samples])
    strata = np.concatenate([code.stratum_of(each.pairs) for each in samples])
    factors = np.ones((code.strata, len(code.changes)))
    for stratum in np.unique(strata):
        own, factor = odds[strata == stratum], factors[stratum]
        happened = np.bincount(change[strata == stratum], minlength=len(factor)).astype(float)
        happened[0] = max(happened[0], 1e-6)  # Odds are against no change, so that cannot be 0.
        for _ in range(SCALING_ITERATIONS):
            expected = factor * ((1 / (own @ factor)) @ own)
            factor *= happened / np.maximum(expected, 1e-30)
    return factors.tolist()


def share_by_chance(schema: Schema, code: TieCode, samples: Sequence[Sample]) -> float:
    """The standardised ratio of the rates at which strangers and acquaintances become tied.

    Pairs are stratified by the categories in which they agree. Acquaintances agree more often, so
    homophily would otherwise pass for an effect of acquaintance.
    """
    formed, all_pairs = np.zeros((2, 2 << MAX_GROUPINGS))  # Odd strata are those of strangers.
    for pairs, change in samples:
        is_untied, has_changed = pairs.codes == 0, change != 0
        weight = np.where(has_changed, 1, 1 / np.maximum(code.share_in_training(pairs), 1e-30))
        stratum = (2 * _agreement(schema, pairs) + pairs.are_strangers)[is_untied]
        formed += np.bincount(stratum, has_changed[is_untied], len(formed))
        all_pairs += np.bincount(stratum, weight[is_untied], len(formed))
    rate_of_strangers = formed[1::2] / np.maximum(all_pairs[1::2], 1)
    return min(1, float(rate_of_strangers @ all_pairs[::2] / max(formed[::2].sum(), 1e-30)))


def _agreement(schema: Schema, pairs: Pairs) -> np.ndarray:
    """A number for each pair, with a bit for each category in which its two agents agree."""
    categories = [each for each in schema.fields if each.categorical and not each.world]
    agreement = np.zeros(len(pairs.first), int)
    for category in categories[:MAX_GROUPINGS]:
        values = pairs.candidates.step.after[category.name].ravel()
        agreement = 2 * agreement + (values[pairs.first] == values[pairs.second])
    return agreement


def enough_tries(samples: Sequence[Sample], chances_of: Callable[[Pairs], np.ndarray]) -> float:
    """The tries that a forecast needs. A pair with π < p misses the share 1 - π / p of its ties."""
    formed = [pairs.take((pairs.codes == 0) & (change != 0)) for pairs, change in samples]
    chances = [np.maximum(chances_of(pairs)[:, 1:].sum(axis=1), 1e-30) for pairs in formed]
    tries = 1
    while tries < MAX_TRIES:
        missed = 0.0
        for pairs, chance in zip(formed, chances, strict=True):
            sampler = replace(pairs.candidates, tries=tries)
            inclusion = sampler.inclusion_chance(pairs.first, pairs.second, pairs.common_neighbours)
            missed += (1 - inclusion / chance).clip(min=0).sum()
        if missed <= MAX_MISSED * sum(map(len, chances)):
            break
        tries *= 2
    return tries
