"""Who looks at whom: how far actors reach, and which of those that they touch are strangers.

A stranger is neither linked to the actor nor near it, and is taken to be picked at random.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abms.population import INNER
from abms.recording import NODE_LINKS, Op
from gdn.mechanisms.events.columns import Columns
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.rules import EMPTY_CELL, FIRST_CLASS
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.sequences import as_of, numbered

RANDOM_PAIRS = 20_000
"""The distances between so many random positions show what picking at random looks like."""
SHELLS_OF_A_PLANE = 40
CROWDED = 2
"""A distance is within reach if it is touched so many times as often as picks at random would."""
MAX_LEANING = 0.3
"""Actors favour a side if this much larger a share of their touches goes there than opposite."""
NOT_ADJACENT = 2
"""The distance between any two nodes that have no link."""


@dataclass(frozen=True)
class Whereabouts:
    """Positions and links as they were before each of the `rows` of a log."""

    history: History
    rows: pd.DataFrame
    columns: Columns
    geometry: Geometry

    def positions(self, unit: np.ndarray, row: np.ndarray) -> np.ndarray:
        """`(units, axes)`"""
        rows, axes = self.rows, []
        for axis, column in enumerate(self.columns.axes):
            first = self.history.first_values(self.columns.schema, self.columns.names[column])
            if self.geometry.kind == "plane":
                moves = rows[(rows["op"] == Op.WRITE) & (rows["column"] == column)]
                to = moves["value"].to_numpy()
            else:
                first[self.history.types == EMPTY_CELL] = self._of_cells(axis)
                moves = rows[rows["op"] == Op.MOVE]
                to = np.append(first, np.nan)[moves["value"].to_numpy().astype(int)]
            axes.append(as_of(pd.Series(to, [moves["unit"], moves.index]), unit, row, first[unit]))
        return np.stack(axes, axis=1)

    def _of_cells(self, axis: int) -> np.ndarray:
        if self.geometry.kind == "network":
            return np.concatenate([np.arange(cells) for cells in self.history.cells])
        of_a_run = self.geometry.origin[axis] + self.geometry.coordinates()[:, axis]
        return np.tile(of_a_run, len(self.history.starts))

    def is_linked(self, agent: np.ndarray, other: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Whether the `other` is a neighbour of the `agent`."""
        history, size = self.history, len(self.history.units)
        at_start = [
            (start.links[0, :, :2].astype(np.int64) + first) @ [1, size]
            for start, first in zip(history.starts, history.firsts + 1 + history.cells, strict=True)
            if start.links is not None
        ]
        if self.geometry.kind == "network" or not at_start:
            return np.zeros(len(row), bool)
        ties = self.rows[self.rows["op"].isin([Op.TIE, Op.UNTIE])]
        changed = ties["unit"].to_numpy(np.int64) * size + ties["value"].to_numpy(np.int64)
        is_made = pd.Series((ties["op"] == Op.TIE).to_numpy(), [changed, ties.index])
        pair = agent * size + other
        return as_of(is_made, pair, row, np.isin(pair, np.concatenate(at_start)))

    def distances(
        self, geometry: Geometry, actor: np.ndarray, own: np.ndarray, theirs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Between these positions, and between those of random pairs."""
        rng = np.random.default_rng(0)
        if geometry.kind != "network":
            one, other = (geometry.random_positions(RANDOM_PAIRS, rng) for _ in range(2))
            return geometry.distances(own, theirs), geometry.distances(one, other)
        history, size = self.history, int(self.history.cells.max())
        links = [
            start.hidden[INNER + NODE_LINKS][0, 0] @ [1, size] + number * size**2
            for number, start in enumerate(history.starts)
        ]
        run, node = history.units["run"].to_numpy()[actor], own[:, 0]

        def hops(other: np.ndarray) -> np.ndarray:
            is_linked = np.isin((run * size + node) * size + other, np.concatenate(links))
            apart = np.where(is_linked, node != other, NOT_ADJACENT)
            return np.where(np.isnan(node + other), np.nan, apart)

        return hops(theirs[:, 0]), hops(rng.integers(history.cells[run]))[~np.isnan(node)]


def reach_of(touches: pd.DataFrame, where: Whereabouts) -> tuple[np.ndarray, np.ndarray, Geometry]:
    """Whether each `target` is linked to its `actor`, and its distance if it is in reach.

    Each touch has its `row` in the log, and a `group` of like actors. The geometry comes back with
    the metric that fits them best.
    """
    actor, target, row = (touches[name].to_numpy(np.int64) for name in ("actor", "target", "row"))
    is_linked = where.is_linked(actor, target, row)
    least, within_reach, fitted = np.inf, np.full(len(row), np.nan), where.geometry
    if not where.columns.axes or touches.empty:
        return is_linked, within_reach, fitted
    own, theirs = where.positions(actor, row), where.positions(target, row)
    group = numbered(touches["group"], where.history.types[target] >= FIRST_CLASS)
    for metric in where.geometry.possible_metrics:
        geometry = replace(where.geometry, metric=metric)
        distance, by_chance = where.distances(geometry, actor, own, theirs)
        is_counted = ~is_linked & ~np.isnan(distance)
        of_groups = (distance[is_counted & (group == each)] for each in range(group.max() + 1))
        radii = np.array([_radius(each, by_chance, geometry) for each in of_groups])
        # The fewer units a touch could have gone to, the better.
        is_near = distance <= radii[group]
        shares = np.array([np.mean(by_chance <= radius) for radius in radii]) + 1 / RANDOM_PAIRS
        if (cost := np.log(shares)[group[is_counted & is_near]].sum()) < least:
            least, within_reach = cost, np.where(is_near, distance, np.nan)
            fitted = replace(geometry, reach=float(radii.max()))
    if fitted.kind == "grid" and (is_near := within_reach > 0).any():
        sides = pd.DataFrame(np.sign(fitted.offsets(own[is_near], theirs[is_near])))
        leaning = sides.groupby(group[is_near]).mean().abs().to_numpy().max()
        fitted = replace(fitted, is_directed=bool(leaning > MAX_LEANING))
    return is_linked, within_reach, fitted


def _radius(distances: np.ndarray, by_chance: np.ndarray, geometry: Geometry) -> float:
    """How far touches are more common than picks at random make them; -1 if nowhere."""
    if not len(distances):
        return -1
    far = NOT_ADJACENT if geometry.kind == "network" else np.quantile(by_chance, 0.75)
    if not (distances >= far).any():
        return float(distances.max())
    at_random = (distances >= far).sum() / max(np.mean(by_chance >= far), 1 / RANDOM_PAIRS)
    outer = np.unique(np.r_[by_chance, distances])
    if geometry.kind == "plane":
        outer = np.linspace(0, outer[-1], SHELLS_OF_A_PLANE + 1)[1:]
    seen, expected = (
        np.bincount(np.searchsorted(outer, each), minlength=len(outer))[: len(outer)]
        for each in (distances, by_chance)
    )
    expected = at_random * (expected + 1) / len(by_chance)
    is_crowded = seen > CROWDED * expected + 4 * np.sqrt(expected) + 2
    return float(outer[is_crowded & (outer < far)].max(initial=-1))
