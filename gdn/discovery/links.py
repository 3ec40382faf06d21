"""Learning how ties form and break."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms.errors import require
from abms.schema import MAX_DYNAMIC_CATEGORIES, Schema
from abms.simulator import stream
from gdn.config.sections import Config, ModelConfig
from gdn.data.training_data import TrainingData
from gdn.data.whole_steps import thinned, whole_steps
from gdn.discovery.small import FEW_UNITS, data_of_units, trained_on_units
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups
from gdn.encoding.ties.code import CHANGE, TieCode
from gdn.encoding.ties.network import Network, reversed_codes
from gdn.encoding.ties.observed import ObservedTies
from gdn.encoding.ties.pairs import Pairs
from gdn.encoding.units import UnitExamples, as_population, parameters_of
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.surrogate.stages.links import LinkStage
from gdn.surrogate.stages.stage import Stage

LINK_SHARE = 0.4
"""Its updates, as a share of `training.updates`."""
MOST_LINKS = 4_000_000
"""Of larger data, a share of the states is learned from."""
UNTIED_PAIRS, TIED_PAIRS = 200_000, 150_000
"""About so many of the pairs that stay as they were."""
TRIES = (1, 2, 4, 8, 16, 32, 64)
MISSED_TIES = 0.003
"""A forecast makes the fewest tries with which it misses at most this share of the new ties."""
MOST_GROUPINGS, WITHIN_GROUP, GROUP_FACTOR = 2, 0.2, 5
"""Ties tend to form within groups if this share do, and so many times as many as by chance."""
DECAY_EVENTS, MOST_DECAY = 250, 3
"""The weight decay is the first over the number of changes. A few then leave the rates constant."""
STEADY_STATES = 12
MOST_LIKENESSES = 4
SCALINGS, ALL_BUT_NEVER = 50, 1e-6


def link_stages(agents: Predictor, data: TrainingData, config: Config) -> list[Stage]:
    steps = [whole_steps(part, data.schema) for part in (data.training, data.validation)]
    sizes = [
        s.after.links[..., 0].size + s.known.size
        for s in steps[0] + steps[1]
        if s.after.links is not None
    ]
    if not sizes:
        return []
    rng, features = stream(config.seed, Stream.PAIRS), agents.features
    parts = [
        [ObservedTies.of(each) for each in thinned(part, MOST_LINKS / sum(sizes), rng)]
        for part in steps
    ]
    observed = [*parts[0], *parts[1]]
    if not any(len(ties.changes.keys) for ties in observed):
        return []
    code = _code_of(data.schema, observed)
    samples = [(ties, ties.sample(features, code, rng)) for ties in observed]

    def examples(some: Sequence[tuple[ObservedTies, Pairs]]) -> list[UnitExamples]:
        return [_examples(agents, code, ties, pairs) for ties, pairs in some if len(pairs.first)]

    units = data_of_units(
        data, examples(samples[: len(parts[0])]), examples(samples[len(parts[0]) :])
    )
    model = ModelConfig(head="direct", memory="off")
    decay = min(DECAY_EVENTS / sum(len(ties.changes.keys) for ties in observed), MOST_DECAY)
    predictor = trained_on_units(units, config, model, share=LINK_SHARE, weight_decay=decay)
    stage = LinkStage(predictor, agents=agents, code=code)
    stage = replace(
        stage,
        corrections=_corrections(stage, samples),
        by_chance=_by_chance(data.schema, code, samples),
    )
    keeps_count = _count_is_steady(observed)
    reason = "Ties form and break" + (", and their number stays the same." if keeps_count else ".")
    return [
        replace(stage, tries=_enough_tries(stage, samples), keeps_count=keeps_count, reason=reason)
    ]


def _code_of(schema: Schema, observed: Sequence[ObservedTies]) -> TieCode:
    def both_ways(networks: Sequence[Network]) -> list[int]:
        codes = np.unique(np.concatenate([[0], *(network.codes for network in networks)]))
        return np.union1d(codes, reversed_codes(codes)).tolist()

    changes = both_ways([ties.changes for ties in observed])
    require(
        len(changes) <= MAX_DYNAMIC_CATEGORIES,
        f"The links between two agents change in {len(changes):,} ways; the limit is "
        f"{MAX_DYNAMIC_CATEGORIES:,}. Use fewer types of edge.",
    )
    agents = sum(int((ties.step.after.here & ties.step.known).sum()) for ties in observed)
    tries = float(np.clip(UNTIED_PAIRS / (2 * agents), TRIES[0], TRIES[-1]))
    looked_at = min(3 * tries * agents, sum(ties.pairs for ties in observed))
    tied = sum(len(ties.old.keys) for ties in observed)
    return TieCode(
        states=both_ways([network for ties in observed for network in (ties.old, ties.new)]),
        changes=changes,
        groups=_groupings(schema, observed),
        tries=tries,
        thinning=[min(1, UNTIED_PAIRS / looked_at), min(1, TIED_PAIRS / max(tied, 1))],
        agents=max(int(ties.step.after.here.sum(axis=1).max()) for ties in observed),
    )


def _groupings(schema: Schema, observed: Sequence[ObservedTies]) -> list[str]:
    """The fields within whose groups new ties form far more often than by chance."""
    formed = sum(len(ties.formed) for ties in observed)
    shares = {}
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
        if within > max(WITHIN_GROUP * formed, GROUP_FACTOR * by_chance):
            shares[field.name] = within
    return sorted(shares, key=lambda name: -shares[name])[:MOST_GROUPINGS]


def _examples(agents: Predictor, code: TieCode, ties: ObservedTies, pairs: Pairs) -> UnitExamples:
    columns = code.columns(agents.features, pairs)
    units = as_population(columns, parameters_of(ties.step.before, pairs.run))
    change = np.searchsorted(code.changes, ties.flips(pairs)).astype(np.int16)
    return UnitExamples.of(columns, units, {CHANGE: change}, row=ties.step.row[pairs.run])


def _corrections(
    stage: LinkStage, samples: Sequence[tuple[ObservedTies, Pairs]]
) -> list[list[float]]:
    """With these, each change is expected as often in each kind of pair as it happened.

    A network's errors in a rate are small, but would add up to a denser or a thinner graph. They
    are fitted by iterative scaling. A small sample is taken both ways round.
    """
    code = stage.code
    samples = [(ties, pairs) for ties, pairs in samples if len(pairs.first)]
    if sum(len(pairs.first) for _, pairs in samples) < FEW_UNITS:
        samples += [(ties, replace(p, first=p.second, second=p.first)) for ties, p in samples]
    odds = np.concatenate([stage.odds_in_training(pairs) for _, pairs in samples])
    change = np.searchsorted(
        code.changes, np.concatenate([ties.flips(pairs) for ties, pairs in samples])
    )
    kinds = np.concatenate([code.kinds_of(pairs) for _, pairs in samples])
    factors = np.ones((code.kinds, len(code.changes)))
    for kind in np.unique(kinds):
        own, factor = odds[kinds == kind], factors[kind]
        happened = np.bincount(change[kinds == kind], minlength=len(factor)).astype(float)
        happened[0] = max(happened[0], ALL_BUT_NEVER)  # The odds are against no change.
        for _ in range(SCALINGS):
            expected = factor * ((1 / (own @ factor)) @ own)
            factor *= happened / np.maximum(expected, 1e-30)
    return factors.tolist()


def _by_chance(
    schema: Schema, code: TieCode, samples: Sequence[tuple[ObservedTies, Pairs]]
) -> float:
    """The rate at which strangers become tied, over that of acquaintances who are as alike.

    Acquaintances are more often of one class, which would pass for an effect of acquaintance.
    """
    formed, pairs_in_all = np.zeros((2, 2 << MOST_LIKENESSES))
    for ties, pairs in samples:
        is_untied, has_changed = pairs.codes == 0, ties.flips(pairs) != 0
        stands_for = np.where(has_changed, 1, 1 / np.maximum(code.share_in_training(pairs), 1e-30))
        kind = (2 * _likeness(schema, ties, pairs) + pairs.are_strangers)[is_untied]
        formed += np.bincount(kind, has_changed[is_untied], len(formed))
        pairs_in_all += np.bincount(kind, stands_for[is_untied], len(formed))
    rate_of_strangers = formed[1::2] / np.maximum(pairs_in_all[1::2], 1)
    return min(1, float(rate_of_strangers @ pairs_in_all[::2] / max(formed[::2].sum(), 1e-30)))


def _likeness(schema: Schema, ties: ObservedTies, pairs: Pairs) -> np.ndarray:
    """A number for each pair, with a bit for each category in which its two agents agree."""
    categories = [each for each in schema.fields if each.categorical and not each.world]
    likeness = np.zeros(len(pairs.first), int)
    for category in categories[:MOST_LIKENESSES]:
        values = ties.step.after[category.name].ravel()
        likeness = 2 * likeness + (values[pairs.first] == values[pairs.second])
    return likeness


def _enough_tries(stage: LinkStage, samples: Sequence[tuple[ObservedTies, Pairs]]) -> float:
    """A pair that is looked at less often than it should become tied is sometimes missed."""
    formed = []
    for ties, pairs in samples:
        is_new = (pairs.codes == 0) & (ties.flips(pairs) != 0)
        new = replace(pairs, first=pairs.first[is_new], second=pairs.second[is_new])
        formed.append((new, np.maximum(stage.chances(new)[:, 1:].sum(axis=1), 1e-30)))
    count = sum(len(chance) for _, chance in formed)
    for tries in TRIES:
        missed = 0.0
        for new, chance in formed:
            look = replace(new.candidates, tries=tries).chance_of_a_look(
                new.first, new.second, new.shared
            )
            missed += (1 - look / chance).clip(min=0).sum()
        if missed <= MISSED_TIES * count:
            break
    return tries


def _count_is_steady(observed: Sequence[ObservedTies]) -> bool:
    """Whether ties formed in many steps, and yet their number never changed."""
    steps_with_new_ties = 0
    for ties in observed:
        step = ties.step
        old, new = (
            Network.of(state).degree.reshape(state.runs, -1).sum(axis=1)
            for state in (step.before, step.after)
        )
        if (old != new).any():
            return False
        steps_with_new_ties += len(np.unique(ties.formed // ties.new.units // step.after.agents))
    return steps_with_new_ties >= STEADY_STATES
