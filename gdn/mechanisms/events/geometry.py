"""The space in which events happen: a grid, a plane, the nodes of a network, or none.

All are made of cells. Those of a plane serve only to find who is near.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from abms import Graph, Schema
from abms.graphs.rules import HexRule

Metric = Literal["manhattan", "chebyshev", "euclidean", "hex"]
MAX_CELLS_OF_A_PLANE = 65_536


class Surroundings(NamedTuple):
    """The `cells` around cell `c` are those from `start[c]` to `start[c + 1]`, nearest first."""

    start: np.ndarray
    cells: np.ndarray
    distances: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """`reach` is the largest radius of any view. `hex_axis` and `hex_lean` are a `HexRule`'s.

    is_directed: whether some actors look or move more to one side than to the other.
    """

    kind: Literal["none", "grid", "plane", "network"]
    size: Sequence[float] = ()
    origin: Sequence[float] = ()
    wraps: bool = False
    metric: Metric = "euclidean"
    hex_axis: int = 0
    hex_lean: int = 0
    reach: float = 0
    is_directed: bool = False

    @classmethod
    def of(cls, schema: Schema, graph: Graph, *, on_nodes: bool) -> "Geometry":
        space = schema.space
        if not (space and space.size):
            return cls(kind="network" if on_nodes else "none")
        geometry = cls(
            kind="grid" if schema.on_grid else "plane",
            size=list(space.size),
            origin=space.corner.tolist(),
            wraps=space.wrap,
        )
        for rule in graph.rules_of(HexRule):
            return replace(geometry, metric="hex", hex_axis=rule.axis, hex_lean=rule.lean)
        return geometry

    @property
    def possible_metrics(self) -> list[Metric]:
        is_square_grid = self.kind == "grid" and self.metric != "hex"
        return ["manhattan", "chebyshev", "euclidean"] if is_square_grid else [self.metric]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis. On a plane, none is narrower than the reach."""
        if self.kind != "plane":
            return tuple(int(length) for length in self.size)
        most = int(MAX_CELLS_OF_A_PLANE ** (1 / len(self.size))) if self.reach > 0 else 1
        return tuple(int(np.clip(each // max(self.reach, 1e-9), 1, most)) for each in self.size)

    @property
    def cells(self) -> int:
        """The number of cells, unless it is a network, whose runs may differ."""
        return math.prod(self.shape) if self.size else 0

    def coordinates(self) -> np.ndarray:
        """`(cells, axes)`: where each cell lies in the order of cells."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    def random_positions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        positions = np.array(self.origin) + rng.random((count, len(self.size))) * self.size
        return np.floor(positions) if self.kind == "grid" else positions

    def offsets(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        offset = other - one
        return offset - self.wraps * np.array(self.size) * np.floor(offset / self.size + 0.5)

    def distances(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Between positions `(..., axes)` on a grid or a plane."""
        offset = self.offsets(one, other)
        if self.metric != "hex":
            order = {"manhattan": 1, "chebyshev": np.inf, "euclidean": 2}[self.metric]
            return np.linalg.norm(offset, order, axis=-1)
        across, along = np.abs(offset[..., self.hex_axis]), offset[..., 1 - self.hex_axis]
        shift = self.hex_lean / 2 * (one[..., self.hex_axis] % 2 - other[..., self.hex_axis] % 2)
        return across + np.maximum(0, np.abs(along + shift) - across / 2)

    def surroundings(self) -> Surroundings:
        """The cells within reach of each cell of a grid, or beside each cell of a plane."""
        shape, here = np.array(self.shape), self.coordinates()[:, None]
        steps = 1 if self.kind == "plane" else int(max(self.reach, 0))
        if self.wraps:  # On a small torus, no cell is listed twice.
            spans = [range(-min(steps, n // 2), min(steps, (n - 1) // 2) + 1) for n in shape]
        else:
            spans = [range(-min(steps, n - 1), min(steps, n - 1) + 1) for n in shape]
        there = here + np.array(list(itertools.product(*spans)))
        there = there % shape if self.wraps else there
        distances = self.distances(here, there) * (self.kind == "grid")
        distances[((there < 0) | (there >= shape)).any(axis=-1)] = np.inf
        order = np.argsort(distances, axis=1, kind="stable")
        cells = np.ravel_multi_index(tuple(np.moveaxis(there, -1, 0)), self.shape, mode="clip")
        cells, distances = (np.take_along_axis(each, order, 1) for each in (cells, distances))
        kept = distances <= max(self.reach, 0)
        return Surroundings(
            start=np.r_[0, kept.sum(axis=1).cumsum()],
            cells=cells[kept].astype(np.int32),
            distances=distances[kept],
        )
