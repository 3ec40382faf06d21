"""Encoded transitions, and the batches drawn from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abms.graphs.neighbours import ranges
from gdn.encoding.contexts.graph import Contexts, Sampling, Subgraph
from gdn.support.storage import allocate

CHUNK_TRANSITIONS = 200_000
BATCH_EDGES = 40
"""A batch is cut down so that it holds about this many edges for each context asked for."""
MIN_BATCH = 8
MOST_EDGES = 160
"""Where even so few contexts would pass this many for each asked for, neighbours are sampled."""
FEWEST_NEIGHBOURS = 16
DRAWS_PER_CONTEXT = 4
MAX_DRAWS_PER_CONTEXT = 32
"""A batch of fewer contexts than were asked for has more outcomes of each, up to this many."""
CLUSTER = 8
"""The most contexts in a cluster: one that is drawn, and some of its neighbours."""
PLENTY = 500
"""Past this many transitions, a context's weight grows with their square root only."""
RARE_SHARE, ALL_RARE_SHARE, MOST_FAVOUR = 0.02, 0.5, 50
"""A rare class is drawn as if it had the first share, while all such add at most the second."""


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Contexts, which are the targets of `graph`, with what followed them.

    weight: `(contexts,)`, summing to 1.
    shares: `(contexts, classes of all tokens)`, how often each class followed.
    classes, reals: `(contexts, draws, ...)`, some of the outcomes.
    widths: their `Codes.widths`, if they have any.
    """

    graph: Subgraph
    weight: np.ndarray
    shares: np.ndarray
    classes: np.ndarray
    reals: np.ndarray
    widths: np.ndarray | None = None


class _Groups(NamedTuple):
    """The units sorted by context. Group `g` is `units[first[g] : first[g] + size[g]]`."""

    units: np.ndarray
    context: np.ndarray
    first: np.ndarray
    size: np.ndarray


class _Weights(NamedTuple):
    """Each group's `weight` in the loss, and the contexts' mean degree under those.

    favour: how many times more often than by its weight a group is drawn.
    running_sum: of the chances to be drawn.
    """

    weight: np.ndarray
    favour: np.ndarray
    running_sum: np.ndarray
    mean_degree: float


@dataclass(frozen=True, kw_only=True)
class Examples:
    """Coded outcomes of units, where a unit is one agent in one state.

    context, state: `(units,)`, each unit's node in `contexts`, and the state that it is in.
    classes, reals: `(units, branches, ...)`, the codes.
    widths: their `Codes.widths`, if they have any.
    token_sizes: the number of classes of each token.
    units: the units that belong to this set. Subsets share the arrays above.
    layers: how many hops of a context's neighbourhood a batch holds.
    in_clusters: whether a batch takes neighbours together. They share most of their
        neighbourhoods, so it costs a third as much where few agents share a context.
    favours_rare: whether contexts with a rare outcome are drawn more often, and weigh that much
        less. The loss is the same on average, but no longer hangs on whether a batch has one.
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
    favours_rare: bool = False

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
    def _groups(self) -> _Groups:
        units = self.units[np.argsort(self.context[self.units], kind="stable")]
        context, first, size = np.unique(self.context[units], return_index=True, return_counts=True)
        return _Groups(units=units, context=context, first=first, size=size)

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
        weight = transitions / np.sqrt(1 + transitions / PLENTY)
        weight /= weight.sum()
        mean_degree = float(weight @ self.contexts.degree[self._groups.context])
        favour = self._favour(weight) if self.favours_rare else np.ones(len(weight))
        return _Weights(weight, favour, np.cumsum(weight * favour), mean_degree)

    def _favour(self, weight: np.ndarray) -> np.ndarray:
        share = weight.astype(np.float32) @ self._shares
        wanted = min(RARE_SHARE, ALL_RARE_SHARE / np.count_nonzero(share))
        of_classes = np.clip(wanted / np.maximum(share, wanted / MOST_FAVOUR), 1, None)
        favour = 1 + self._shares @ (of_classes - 1)
        return favour / (weight @ favour)

    def batch(self, size: int, rng: np.random.Generator) -> Batch:
        """Up to `size` contexts with their neighbourhoods; fewer on a dense graph."""
        groups = self._groups
        chosen, weight = self._choose_groups(size, rng)
        most_outcomes = int(groups.size[chosen].max()) * self.branches
        draws = DRAWS_PER_CONTEXT * size // len(chosen)
        shape = (len(chosen), int(np.clip(draws, 1, min(most_outcomes, MAX_DRAWS_PER_CONTEXT))))
        place_in_group = rng.integers(groups.size[chosen, None], size=shape)
        return self._batch_of(
            contexts=groups.context[chosen],
            weight=weight,
            shares=self._shares[chosen],
            unit=groups.units[groups.first[chosen, None] + place_in_group],
            branch=rng.integers(self.branches, size=shape),
            sampling=self._sampling(size, rng),
        )

    def _sampling(self, size: int, rng: np.random.Generator) -> Sampling | None:
        most = max(FEWEST_NEIGHBOURS, int((MOST_EDGES * size / MIN_BATCH) ** (1 / self.layers)))
        is_dense = self._weights.mean_degree > most
        return Sampling(most=most, phase=min(rng.random(), 0.999)) if is_dense else None

    def _choose_groups(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Distinct groups and their weights: all of them, or a stratified sample by weight."""
        weights = self._weights
        group_count = len(weights.weight)
        affordable = BATCH_EDGES * size / max(weights.mean_degree, 1) ** self.layers
        size = int(np.clip(affordable, MIN_BATCH, max(size, MIN_BATCH)))
        if group_count <= size:
            return np.arange(group_count), weights.weight
        cluster = int(min(1 + weights.mean_degree, CLUSTER)) if self.in_clusters else 1
        size = max(size // cluster, MIN_BATCH)
        points = (np.arange(size) + rng.random(size)) / size
        picks = np.minimum(np.searchsorted(weights.running_sum, points), group_count - 1)
        weight = 1 / weights.favour[picks]
        if cluster > 1:
            beside, pick = self._beside(picks, cluster - 1, rng)
            picks, weight = np.r_[picks, beside], np.r_[weight, weight[pick]]
        chosen, number = np.unique(picks, return_inverse=True)
        return chosen, np.bincount(number, weight) / weight.sum()

    def _beside(
        self, picks: np.ndarray, most: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The groups of up to `most` neighbours of each of these, and which pick each is beside."""
        contexts, of_groups = self.contexts, self._groups.context
        first = contexts.first_edge[of_groups[picks]]
        degree = contexts.first_edge[of_groups[picks] + 1] - first
        count = np.minimum(degree, most)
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
        sampling: Sampling | None = None,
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
