"""Encoded transitions, and the batches drawn from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abms.graphs.neighbours import ranges
from gdn.encoding.contexts.graph import Contexts, NeighbourSampling, Subgraph
from gdn.support.storage import allocate

CHUNK_TRANSITIONS = 200_000
BATCH_EDGES = 40
"""On a dense graph, a batch shrinks to about this many edges per context that was asked for."""
MIN_BATCH = 8
MAX_BATCH_EDGES = 160
"""Neighbours are sampled if a minimal batch has more edges than this per context asked for."""
MIN_SAMPLED_NEIGHBOURS = 16
DRAWS_PER_CONTEXT = 4
MAX_DRAWS_PER_CONTEXT = 32
"""A batch of fewer contexts than were asked for has more outcomes of each, up to this many."""
MAX_CLUSTER_SIZE = 8
"""A cluster is one sampled context and some of its neighbours."""
FULL_WEIGHT_TRANSITIONS = 500
"""Past this many transitions, a context's weight grows with their square root only."""
RARE_SHARE = 0.02
"""A class that is rarer than this is oversampled up to this share of the draws."""
MAX_TOTAL_RARE_SHARE = 0.5
"""The share that oversampling may add for all rare classes together."""
MAX_OVERSAMPLING = 50


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Contexts (agents' inputs and neighbourhoods), the targets of `graph`, with their outcomes.

    weight: `(contexts,)`, summing to 1.
    shares: `(contexts, classes of all tokens)`, how often each class followed.
    classes, reals: `(contexts, draws, ...)`, some of the outcomes.
    widths: their `Codes.widths`, if they have any.
    """

    graph: Subgraph[np.ndarray]
    weight: np.ndarray
    shares: np.ndarray
    classes: np.ndarray
    reals: np.ndarray
    widths: np.ndarray | None = None


class _ContextGroups(NamedTuple):
    """The units sorted by context. Group `g` is `units[first[g] : first[g] + size[g]]`."""

    units: np.ndarray
    context: np.ndarray
    first: np.ndarray
    size: np.ndarray


class _Weights(NamedTuple):
    """Each group's `weight` in the loss, and the contexts' weighted mean degree.

    oversampling: the factor by which a group is drawn more often than its weight says.
    cumulative_chance: the cumulative sum of the groups' probabilities of being drawn.
    """

    weight: np.ndarray
    oversampling: np.ndarray
    cumulative_chance: np.ndarray
    mean_degree: float


@dataclass(frozen=True, kw_only=True)
class Examples:
    """Coded outcomes of units, where a unit is one agent in one state.

    contexts: the graph of distinct contexts. A context is an agent's inputs and neighbourhood.
    context, state: `(units,)`, each unit's node in `contexts`, and the state that it is in.
    classes, reals: `(units, branches, ...)`, the codes.
    widths: their `Codes.widths`, if they have any.
    token_sizes: the number of classes of each token.
    units: the units that belong to this set. Subsets share the arrays above.
    layers: how many hops of a context's neighbourhood a batch holds.
    in_clusters: whether a batch takes neighbours together. They share most of their
        neighbourhoods, so it costs a third as much where few agents share a context.
    oversamples_rare: whether contexts with a rare outcome are oversampled, and weighted down
        (importance sampling). The loss has the same mean, and less variance.
    """

    contexts: Contexts
    context: np.ndarray
    state: np.ndarray
    classes: np.ndarray
    reals: np.ndarray
    widths: np.ndarray | None = None
    token_sizes: Sequence[int]
    units: np.ndarray
    layers: int
    in_clusters: bool = False
    oversamples_rare: bool = False

    @property
    def branches(self) -> int:
        return self.classes.shape[1]

    @property
    def transitions(self) -> int:
        return len(self.units) * self.branches

    def of_branches(self, branches: slice) -> "Examples":
        return replace(
            self,
            classes=self.classes[:, branches],
            reals=self.reals[:, branches],
            widths=None if self.widths is None else self.widths[:, branches],
        )

    def of_units(self, chosen: np.ndarray) -> "Examples":
        return replace(self, units=self.units[chosen])

    @cached_property
    def _groups(self) -> _ContextGroups:
        units = self.units[np.argsort(self.context[self.units], kind="stable")]
        context, first, size = np.unique(self.context[units], return_index=True, return_counts=True)
        return _ContextGroups(units=units, context=context, first=first, size=size)

    @cached_property
    def _shares(self) -> np.ndarray:
        """How often each class followed in each group, `(groups, classes of all tokens)`."""
        groups = self._groups
        group_of_unit = np.repeat(np.arange(len(groups.size)), groups.size)
        first_class = np.cumsum([0, *self.token_sizes[:-1]])
        class_count = sum(self.token_sizes)
        shares = allocate((len(groups.size), class_count), np.float32)
        shares[:] = 0
        chunk_size = max(1, CHUNK_TRANSITIONS // self.branches)
        for first in range(0, len(groups.units), chunk_size):
            chunk = slice(first, first + chunk_size)
            group = group_of_unit[chunk]
            rows = shares[group[0] : group[-1] + 1]
            row_start = (group - group[0])[:, None, None] * class_count
            entry = row_start + first_class + self.classes[groups.units[chunk]]
            rows += np.bincount(entry.ravel(), minlength=rows.size).reshape(rows.shape)
        shares /= (groups.size * self.branches)[:, None]
        return shares

    @cached_property
    def _weights(self) -> _Weights:
        transitions = self._groups.size * float(self.branches)
        weight = transitions / np.sqrt(1 + transitions / FULL_WEIGHT_TRANSITIONS)
        weight /= weight.sum()
        mean_degree = float(weight @ self.contexts.degree[self._groups.context])
        oversampling = self._oversampling(weight) if self.oversamples_rare else np.ones(len(weight))
        return _Weights(weight, oversampling, np.cumsum(weight * oversampling), mean_degree)

    def _oversampling(self, weight: np.ndarray) -> np.ndarray:
        share = weight.astype(np.float32) @ self._shares
        wanted = min(RARE_SHARE, MAX_TOTAL_RARE_SHARE / np.count_nonzero(share))
        of_classes = np.clip(wanted / np.maximum(share, wanted / MAX_OVERSAMPLING), 1, None)
        oversampling = 1 + self._shares @ (of_classes - 1)
        return oversampling / (weight @ oversampling)

    def batch(self, size: int, rng: np.random.Generator) -> Batch:
        """Up to `size` contexts with their neighbourhoods; fewer on a dense graph."""
        groups = self._groups
        chosen, weight = self._choose_groups(size, rng)
        max_outcomes = int(groups.size[chosen].max()) * self.branches
        draws = DRAWS_PER_CONTEXT * size // len(chosen)
        shape = (len(chosen), int(np.clip(draws, 1, min(max_outcomes, MAX_DRAWS_PER_CONTEXT))))
        place_in_group = rng.integers(groups.size[chosen, None], size=shape)
        return self._batch_of(
            contexts=groups.context[chosen],
            weight=weight,
            shares=self._shares[chosen],
            unit=groups.units[groups.first[chosen, None] + place_in_group],
            branch=rng.integers(self.branches, size=shape),
            sampling=self._sampling(size, rng),
        )

    def _sampling(self, size: int, rng: np.random.Generator) -> NeighbourSampling | None:
        affordable = int((MAX_BATCH_EDGES * size / MIN_BATCH) ** (1 / self.layers))
        max_edges = max(MIN_SAMPLED_NEIGHBOURS, affordable)
        if self._weights.mean_degree > max_edges:
            return NeighbourSampling(max_edges=max_edges, phase=min(rng.random(), 0.999))
        return None

    def _choose_groups(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Distinct groups and their weights: all of them, or a stratified sample by weight."""
        weights = self._weights
        group_count = len(weights.weight)
        affordable = BATCH_EDGES * size / max(weights.mean_degree, 1) ** self.layers
        size = int(np.clip(affordable, MIN_BATCH, max(size, MIN_BATCH)))
        if group_count <= size:
            return np.arange(group_count), weights.weight
        cluster = int(min(1 + weights.mean_degree, MAX_CLUSTER_SIZE)) if self.in_clusters else 1
        size = max(size // cluster, MIN_BATCH)
        points = (np.arange(size) + rng.random(size)) / size
        picks = np.minimum(np.searchsorted(weights.cumulative_chance, points), group_count - 1)
        weight = 1 / weights.oversampling[picks]
        if cluster > 1:
            neighbours, pick = self._neighbour_groups(picks, cluster - 1, rng)
            picks, weight = np.r_[picks, neighbours], np.r_[weight, weight[pick]]
        chosen, number = np.unique(picks, return_inverse=True)
        return chosen, np.bincount(number, weight) / weight.sum()

    def _neighbour_groups(
        self, picks: np.ndarray, max_edges: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The groups of up to `max_edges` neighbours of each pick, and the pick of each one."""
        contexts, of_groups = self.contexts, self._groups.context
        first = contexts.first_edge[of_groups[picks]]
        degree = contexts.first_edge[of_groups[picks] + 1] - first
        count = np.minimum(degree, max_edges)
        neighbours = contexts.source[ranges(first + rng.integers(degree - count + 1), count)]
        group = np.minimum(np.searchsorted(of_groups, neighbours), len(of_groups) - 1)
        is_in_set = of_groups[group] == neighbours
        return group[is_in_set], np.repeat(np.arange(len(picks)), count)[is_in_set]

    def population_batch(self, rng: np.random.Generator) -> Batch:
        """The paper's batch: every agent of one state, in one branch."""
        state = self.state[rng.choice(self.units)]
        units = self.units[self.state[self.units] == state]
        return self._batch_of(
            contexts=self.context[units],
            weight=np.full(len(units), 1 / len(units)),
            shares=np.zeros((len(units), 0)),
            unit=units[:, None],
            branch=np.full((len(units), 1), rng.integers(self.branches)),
        )

    def _batch_of(
        self,
        *,
        contexts: np.ndarray,
        weight: np.ndarray,
        shares: np.ndarray,
        unit: np.ndarray,
        branch: np.ndarray,
        sampling: NeighbourSampling | None = None,
    ) -> Batch:
        """`unit` and `branch`, each `(contexts, draws)`, pick the outcomes."""
        return Batch(
            graph=self.contexts.subgraph(contexts, self.layers, sampling),
            weight=weight.astype(np.float32),
            shares=np.asarray(shares, np.float32),
            classes=np.asarray(self.classes[unit, branch], np.int64),
            reals=np.asarray(self.reals[unit, branch]),
            widths=None if self.widths is None else np.asarray(self.widths[unit, branch]),
        )
