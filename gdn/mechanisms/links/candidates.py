"""Sampling candidates for new ties, so that the cost is linear in agents and ties.

Each agent makes a Poisson number of tries in each of a few ways: anyone in its run, favouring
high degree; a neighbour's neighbour; a member of its group. A pair that is tried λ times on average
has the inclusion probability π = 1 − exp(−λ). For kin and nearest neighbours in space, π = 1. A
candidate then becomes tied with probability p / π, which in all gives its true probability p.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abms import Schema
from abms.graphs.neighbours import in_group, nearest
from gdn.data.whole_steps import WholeStep
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups
from gdn.mechanisms.links.ties import CommonNeighbours, Ties, keys_of

SEEKER_FACTOR = 8
"""A newcomer, and an agent who has just lost a tie, make this many times as many tries."""
AGENTS_PER_TRY = 8
"""In a run with at most this many agents per try, all pairs are candidates."""
NEAREST_PER_TRY = 4
"""Per try, this many of an agent's nearest neighbours in space are always candidates."""


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """A sampler of one step's untied pairs, among the known agents who are present after it.

    old: the ties before the step.
    lost: `(units,)`, how many of them each agent has lost in it.
    groups: the fields within whose groups ties tend to form.
    tries: the mean number of partners that an agent samples in each way.
    """

    schema: Schema
    step: WholeStep
    old: Ties
    lost: np.ndarray
    groups: Sequence[str]
    tries: float

    @cached_property
    def is_eligible(self) -> np.ndarray:
        """`(units,)`: the known agents who are there after the step."""
        return (self.step.after.here & self.step.known).ravel()

    @cached_property
    def run(self) -> np.ndarray:
        return np.repeat(np.arange(self.step.after.runs), self.step.after.agents)

    @cached_property
    def run_size(self) -> np.ndarray:
        """`(units,)`: the number of agents in each one's run."""
        return self.step.after.here.sum(axis=1)[self.run]

    @cached_property
    def kin(self) -> Ties:
        """Each child of this step with its parent."""
        parent = self.step.after.parent_places.ravel()
        child = np.flatnonzero(self.step.entered.ravel() & (parent >= 0))
        parent_unit = self.run[child] * self.step.after.agents + parent[child]
        keys = keys_of(child, parent_unit, self.old.units)
        return Ties.of_pairs(self.old.units, keys, np.full(len(keys), 0b11))

    @cached_property
    def paths(self) -> Ties:
        """The old ties plus `kin`, so that a child is two hops from its parent's neighbours."""
        old, kin = self.old, self.kin
        if not len(kin.keys):
            return old
        return Ties.of_pairs(old.units, np.r_[old.keys, kin.keys], np.r_[old.codes, kin.codes])

    @cached_property
    def _tries(self) -> np.ndarray:
        is_seeking = self.step.entered.ravel() | (self.lost > 0)
        return self.tries * np.where(is_seeking, SEEKER_FACTOR, 1) * self.is_eligible

    @cached_property
    def _pools(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the runs and each grouping: every unit's group, and its chance to be picked there."""
        after, degree = self.step.after, self.paths.degree.reshape(self.step.after.here.shape)
        pools = []
        for name in (WHOLE_RUN, *self.groups):
            groups = Groups.of(after, name)
            relative_degree = degree / np.maximum(groups.to_agents(groups.mean(degree)), 1)
            weight = after.here * (1 + relative_degree)
            chance = weight / np.maximum(groups.to_agents(groups.sum(weight)), 1)
            pools.append((groups.of_agent.ravel(), chance.ravel()))
        return pools

    @cached_property
    def _near(self) -> Ties:
        """The pairs that are always candidates: kin, and nearest neighbours in space."""
        keys = [self.kin.keys]
        if self.schema.space:
            after, count = self.step.after, int(np.ceil(NEAREST_PER_TRY * self.tries))
            position = np.where(after.here[..., None], after.stack(self.schema.axes), np.nan)
            keys.append(keys_of(*nearest(position, self.schema.space, count), self.old.units))
        joined = np.concatenate(keys)
        return Ties.of_pairs(self.old.units, joined, np.ones(len(joined), np.int64))

    def drawn(self, rng: np.random.Generator) -> np.ndarray:
        """The keys of one random sample of candidates."""
        units = self.old.units
        is_small = self.run_size <= AGENTS_PER_TRY * self.tries
        in_small_run = np.where(self.is_eligible & is_small, 0, np.nan)
        one, other = in_group(in_small_run.reshape(self.step.after.runs, -1))
        keys = [self._near.keys, (one * units + other)[one < other]]
        for group, chance in self._pools:
            seeker = np.repeat(np.arange(units), rng.poisson(self._tries * ~is_small))
            keys.append(keys_of(seeker, _pick(group, chance, among=group[seeker], rng=rng), units))
        walks = rng.poisson(self._tries * ~is_small * (self.paths.degree > 0))
        seeker = np.repeat(np.arange(units), walks)
        reached = self.paths.neighbour_of(self.paths.neighbour_of(seeker, rng), rng)
        keys.append(keys_of(seeker, reached, units))

        ordered = np.sort(np.concatenate(keys))
        distinct = ordered[np.diff(ordered, prepend=-1) > 0]
        first, second = np.divmod(distinct, units)
        is_valid = (first != second) & self.is_eligible[first] & self.is_eligible[second]
        return distinct[is_valid & (self.old.codes_at(distinct) == 0)]

    def inclusion_chance(
        self,
        first: np.ndarray,
        second: np.ndarray,
        common: CommonNeighbours,
        *,
        growth: np.ndarray | float = 1,
    ) -> np.ndarray:
        """These pairs' inclusion probability π, if their runs were `growth` times smaller."""
        tries, degree = self._tries, np.maximum(self.paths.degree, 1)
        rate = (tries[first] / degree[first] + tries[second] / degree[second]) * common.closeness
        for number, (group, chance) in enumerate(self._pools):
            of_pool = tries[first] * chance[second] + tries[second] * chance[first]
            rate += of_pool * (group[first] == group[second]) * (1 if number else growth)
        is_small = self.run_size[first] / growth <= AGENTS_PER_TRY * self.tries
        return np.where(is_small | self.is_near(first, second), 1, -np.expm1(-rate))

    def is_near(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._near.codes_at(keys_of(first, second, self.old.units)) > 0

    def are_strangers(
        self, first: np.ndarray, second: np.ndarray, common: CommonNeighbours
    ) -> np.ndarray:
        """Whether the two have nothing in common but their run."""
        in_one_group = [group[first] == group[second] for group, _ in self._pools[1:]]
        return ~np.any([common.neighbours > 0, self.is_near(first, second), *in_one_group], axis=0)


def _pick(
    group: np.ndarray, chance: np.ndarray, *, among: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A unit from each of the groups `among`. The chances of a group's units sum to 1."""
    members = np.flatnonzero(chance > 0)
    members = members[np.argsort(group[members], kind="stable")]
    running_sum = np.cumsum(chance[members])
    first = np.searchsorted(group[members], among)
    last = np.searchsorted(group[members], among, side="right") - 1
    picked = np.searchsorted(running_sum, running_sum[last] - rng.random(len(among)))
    return members[picked.clip(first, last)]
