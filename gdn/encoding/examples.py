"""Ramifications, encoded once, and the batches drawn from them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from gdn.config.sections import ModelConfig
from gdn.data.ramification import Ramification
from gdn.encoding.codec import Codec, Outcomes
from gdn.encoding.contexts import Contexts, Subgraph, join, run_chunks, situation_of
from gdn.encoding.features import Features
from gdn.support.storage import allocate

CHUNK_TRANSITIONS = 200_000
BATCH_EDGES = 40
"""A batch is cut down so that it holds about this many edges per context asked for."""
PLENTY = 500
"""Past this many transitions, a context's weight grows with their square root only."""


class Batch(NamedTuple):
    """Contexts with what followed them.

    weight: `(contexts,)`, summing to 1.
    shares: `(contexts, classes of all tokens)`, how often each class followed.
    classes, reals: `(contexts, draws, ...)`, some of the outcomes.
    """

    graph: Subgraph
    weight: np.ndarray
    shares: np.ndarray
    classes: np.ndarray
    reals: np.ndarray


@dataclass(frozen=True)
class Examples:
    """Coded outcomes `(cells, branches, ...)`, where a cell is one agent in one state.

    `context` and `state` are those of each cell. Only the listed `cells` belong to this set.
    """

    contexts: Contexts
    context: np.ndarray
    state: np.ndarray
    classes: np.ndarray
    reals: np.ndarray
    sizes: list[int]
    cells: np.ndarray
    layers: int

    @property
    def transitions(self) -> int:
        return len(self.cells) * self.classes.shape[1]

    def of_branches(self, branches: slice) -> "Examples":
        return replace(self, classes=self.classes[:, branches], reals=self.reals[:, branches])

    def of_cells(self, chosen: np.ndarray) -> "Examples":
        return replace(self, cells=self.cells[chosen])

    @cached_property
    def _groups(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Cells by context; then the contexts in use, each with its first cell and its count."""
        cells = self.cells[np.argsort(self.context[self.cells], kind="stable")]
        return cells, *np.unique(self.context[cells], return_index=True, return_counts=True)

    @cached_property
    def _shares(self) -> np.ndarray:
        cells, used, _, count = self._groups
        group, starts = np.repeat(np.arange(len(used)), count), np.cumsum([0, *self.sizes])
        shares = allocate((len(used), starts[-1]), np.float32)
        size = max(1, CHUNK_TRANSITIONS // self.classes.shape[1])
        shares[:] = 0
        for first in range(0, len(cells), size):
            own = group[first : first + size]
            slot = (own - own[0])[:, None, None] * starts[-1] + starts[:-1]
            slot = slot + self.classes[cells[first : first + size]]
            rows = shares[own[0] : own[-1] + 1]
            rows += np.bincount(slot.ravel(), minlength=rows.size).reshape(rows.shape)
        shares /= (count * self.classes.shape[1])[:, None]
        return shares

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each context's weight, their running sum, and the mean degree under them."""
        _, used, _, count = self._groups
        seen = count * float(self.classes.shape[1])
        weight = seen / np.sqrt(1 + seen / PLENTY)
        weight /= weight.sum()
        return weight, np.cumsum(weight), float(weight @ self.contexts.degree[used])

    def batch(self, size: int, rng: np.random.Generator) -> Batch:
        """All contexts if there are at most `size`, else a sample with their neighbourhoods."""
        cells, used, first, count = self._groups
        weight, running, degree = self._weights
        draws = 4 * size
        size = int(np.clip(BATCH_EDGES * size / max(degree, 1) ** self.layers, 8, max(size, 8)))
        if len(used) <= size:
            chosen = np.arange(len(used))
        else:
            points = (np.arange(size) + rng.random(size)) / size
            picks = np.minimum(np.searchsorted(running, points), len(used) - 1)
            chosen, times = np.unique(picks, return_counts=True)
            weight = times / size
        most = int(count[chosen].max()) * self.classes.shape[1]
        shape = (len(chosen), int(np.clip(draws // len(chosen), 1, min(most, 32))))
        cell = cells[first[chosen, None] + rng.integers(count[chosen, None], size=shape)]
        branch = rng.integers(self.classes.shape[1], size=shape)
        return self._batch(used[chosen], weight, self._shares[chosen], cell, branch)

    def population_batch(self, rng: np.random.Generator) -> Batch:
        """The paper's batch: every agent of one state, in one branch."""
        cell = self.cells[self.state[self.cells] == self.state[rng.choice(self.cells)]][:, None]
        branch = np.full(cell.shape, rng.integers(self.classes.shape[1]))
        weight = np.full(len(cell), 1 / len(cell))
        return self._batch(self.context[cell[:, 0]], weight, np.zeros((len(cell), 0)), cell, branch)

    def _batch(
        self,
        contexts: np.ndarray,
        weight: np.ndarray,
        shares: np.ndarray,
        cell: np.ndarray,
        branch: np.ndarray,
    ) -> Batch:
        return Batch(
            self.contexts.subgraph(contexts, self.layers),
            weight.astype(np.float32),
            np.asarray(shares, np.float32),
            np.asarray(self.classes[cell, branch], np.int64),
            np.asarray(self.reals[cell, branch]),
        )


def encode(
    data: Sequence[Ramification], features: Features, graph: Graph, model: ModelConfig
) -> tuple[Examples, Codec]:
    """Fit a codec to the data and encode it. Cells keep the order of the data."""
    paper = model.head == "paper"
    codec = Codec.blank(features, relative=not paper)
    pieces = [
        block.take(chunk)
        for block in data
        for chunk in run_chunks(block.states.runs, block.states.agents, features.degree)
    ]
    graphs, context, state, bases = [], [], [], []
    nodes = states = 0
    for piece in pieces:
        seen = situation_of(piece.states, features, graph, model, merge=not paper)
        cells = np.flatnonzero(piece.usable)
        graphs.append(seen.contexts)
        context.append(seen.index[cells] + nodes)
        state.append((cells // piece.states.agents + states).astype(np.int32))
        bases.append({k: v[cells] for k, v in codec.base(piece.states, seen.anchor).items()})
        nodes, states = nodes + len(seen.contexts), states + piece.states.runs
    contexts, index = join(graphs), np.concatenate(context)
    require(len(index), "No agent is seen at two steps in a row, so there is nothing to learn.")
    if not paper:
        contexts, renumbered = contexts.merged()
        index = renumbered[index]
    branches = data[0].branches
    size = max(1, CHUNK_TRANSITIONS // branches)

    def outcomes() -> Iterator[Outcomes]:
        for piece, base in zip(pieces, bases, strict=True):
            cells = np.flatnonzero(piece.usable)
            for first in range(0, len(cells), size):
                own = {name: values[first : first + size, None] for name, values in base.items()}
                yield Outcomes(own, *piece.outcomes(features.schema, cells[first : first + size]))

    codec = codec.fit(outcomes())
    classes = allocate((len(index), branches, len(codec.sizes)), np.int16)
    reals = allocate((len(index), branches, len(codec.real_layout())), np.float32)
    joinable = model.join_classes and not paper and codec.can_join
    counts: Counter[int] = Counter()
    done = 0
    for chunk in outcomes():
        coded, drawn = codec.encode(chunk)
        require((coded >= 0).all(), "A field that is not declared optional has an absent value.")
        classes[done : done + len(coded)], reals[done : done + len(coded)] = coded, drawn
        done += len(coded)
        if joinable:
            seen_now = np.bincount(codec.combination(coded).ravel())
            counts.update({int(k): int(seen_now[k]) for k in np.flatnonzero(seen_now)})
    if joinable and (codec := codec.join(counts)).joined:
        for first in range(0, len(index), size):
            classes[first : first + size, :, :1] = codec.tokens(classes[first : first + size])
        classes = classes[..., :1]
    coded_data = (np.concatenate(state), classes, reals, codec.sizes, np.arange(len(index)))
    return Examples(contexts, index, *coded_data, model.layers), codec
