"""Searches for pairs of agents, in time linear in agents and pairs.

Each returns `(source, target)`, where agent `i` of run `r` is numbered `r * agents + i`.
A `position` is `(runs, agents, axes)`, and NaN for an agent who is nowhere.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.schema import EARTH_RADIUS, Space

Pairs = tuple[np.ndarray, np.ndarray]
MAX_EDGES = 100_000_000

# A table of all cells pays only on a grid with at most so many cells per agent, plus a few.
_MAX_CELLS_PER_AGENT = 64
_SPARE_CELLS = 4096


def check_edge_count(count: float) -> None:
    """Refuse a graph that would not fit into memory, before it is built."""
    require(
        count <= MAX_EDGES,
        f"The graph would have {count:,.0f} edges; the limit is {MAX_EDGES:,}. "
        "Use a smaller radius, smaller groups or the nearest agents.",
    )


def on_grid(position: np.ndarray, space: Space, reach: int, diagonal: bool) -> Pairs:
    """Agents at most `reach` cells apart, with or without `diagonal` steps."""
    max_cells = _MAX_CELLS_PER_AGENT * position.shape[1] + _SPARE_CELLS
    if space.size is None or len(space.axes) != 2 or math.prod(space.size) > max_cells:
        return within(position, space, radius=reach, norm=math.inf if diagonal else 1)
    size = np.array(space.size, np.int64)
    shifts = _shifts(reach, diagonal)
    if space.wrap:  # On a small torus, two shifts can reach the same cell.
        shifts = np.unique(shifts % size, axis=0)
    cells = position - space.corner

    def search(out: np.ndarray) -> int:
        return _search_cells(
            cells, width=size[0], height=size[1], shifts=shifts, wrap=space.wrap, out=out
        )

    count = search(out=np.empty((2, 0), np.int64))
    check_edge_count(count)
    pairs = np.empty((2, count), np.int64)
    search(out=pairs)
    return pairs[0], pairs[1]


def _shifts(reach: int, diagonal: bool) -> np.ndarray:
    """The steps `(shifts, 2)` from a cell to each cell within `reach`, itself included."""
    span = range(-reach, reach + 1)
    square = [(dx, dy) for dx in span for dy in span]
    if diagonal:
        return np.array(square)
    return np.array([(dx, dy) for dx, dy in square if abs(dx) + abs(dy) <= reach])


@compiled()
def _search_cells(
    cells: np.ndarray, width: int, height: int, shifts: np.ndarray, wrap: bool, out: np.ndarray
) -> int:
    """Count the pairs of agents whose cells are one of `shifts` apart.

    cells: `(runs, agents, 2)`, counted from the grid's corner; NaN for an agent who is nowhere.
    shifts: `(shifts, 2)`. With `wrap`, they must be non-negative and less than the grid's size.
    out: `(2, pairs)` to be filled with sources and targets, or `(2, 0)` to count only.
    """
    runs, agents, _ = cells.shape
    # The agents in each cell form a linked list, which ends with -1.
    first_in_cell = np.empty((width, height), np.int32)
    next_in_cell = np.empty(agents, np.int32)
    count = 0
    for run in range(runs):
        first_in_cell[:] = -1
        for agent in range(agents):
            if not np.isnan(cells[run, agent, 0]):
                x = int(cells[run, agent, 0])
                y = int(cells[run, agent, 1])
                next_in_cell[agent] = first_in_cell[x, y]
                first_in_cell[x, y] = agent
        for target in range(agents):
            if np.isnan(cells[run, target, 0]):
                continue
            for shift in range(len(shifts)):
                x = int(cells[run, target, 0]) + shifts[shift, 0]
                y = int(cells[run, target, 1]) + shifts[shift, 1]
                if wrap:  # As `%`, without a division.
                    x -= width if x >= width else 0
                    y -= height if y >= height else 0
                elif not (0 <= x < width and 0 <= y < height):
                    continue
                source = first_in_cell[x, y]
                while source >= 0:
                    if source != target:
                        if out.shape[1]:
                            out[0, count] = run * agents + source
                            out[1, count] = run * agents + target
                        count += 1
                    source = next_in_cell[source]
    return count


def within(position: np.ndarray, space: Space, radius: float, norm: float = 2) -> Pairs:
    """Agents at most `radius` apart in the given p-norm."""
    if space.geographic:  # The trees measure chords through the Earth.
        radius = 2 * EARTH_RADIUS * math.sin(min(radius / EARTH_RADIUS, math.pi) / 2)
    pairs_of_runs = [np.empty((0, 2), np.int64)]
    for agents, tree in _trees(position, space):
        if len(agents) ** 2 > MAX_EDGES:
            check_edge_count(tree.count_neighbors(tree, radius, p=norm))
        pairs_of_runs.append(agents[tree.query_pairs(radius, p=norm, output_type="ndarray")])
    # The tree gives each pair once, and influence runs both ways.
    first, second = np.concatenate(pairs_of_runs).T
    return np.concatenate([first, second]), np.concatenate([second, first])


def nearest(position: np.ndarray, space: Space, k: int) -> Pairs:
    """Edges into each agent from its `k` nearest others."""
    check_edge_count(position[..., 0].size * min(k, position.shape[1]))
    sources = [np.empty(0, np.int64)]
    targets = [np.empty(0, np.int64)]
    for agents, tree in _trees(position, space):
        count = min(k, len(agents) - 1)
        _, hits = tree.query(tree.data, count + 1)
        # One hit too many is asked for, and the agent itself is dropped. Among many agents on one
        # spot it need not be a hit at all; the last hit is dropped then.
        dropped = hits == np.arange(len(agents))[:, None]
        dropped[~dropped.any(axis=1), -1] = True
        sources.append(agents[hits[~dropped]])
        targets.append(np.repeat(agents, count))
    return np.concatenate(sources), np.concatenate(targets)


class _RunTree(NamedTuple):
    """A k-d `tree` of one run. Its k-th point is the agent numbered `agents[k]`."""

    agents: np.ndarray
    tree: Any


def _trees(position: np.ndarray, space: Space) -> list[_RunTree]:
    """A tree for each run in which at least two agents have a position."""
    from scipy.spatial import cKDTree  # Slow to load, and most graphs do without it.

    torus = np.array(space.size) if space.wrap else None
    trees = []
    for run, points in enumerate(
        _on_globe(position) if space.geographic else position - space.corner
    ):
        placed = np.flatnonzero(~np.isnan(points).any(axis=1))
        if len(placed) < 2:
            continue
        points = points[placed]
        if torus is not None:
            # SciPy needs points below the size, and `%` can round up to the size itself.
            points = np.minimum(points % torus, np.nextafter(torus, 0))
        agents = placed + run * position.shape[1]
        trees.append(_RunTree(agents=agents, tree=cKDTree(points, boxsize=torus)))
    return trees


def _on_globe(degrees: np.ndarray) -> np.ndarray:
    """Longitude and latitude `(..., 2)` as points in space, `(..., 3)` in metres."""
    east, north = np.moveaxis(np.radians(degrees), -1, 0)
    directions = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return EARTH_RADIUS * np.stack(directions, axis=-1)


def in_group(
    group: np.ndarray, *, speakers: int | None = None, ranked_by: Sequence[np.ndarray] = ()
) -> Pairs:
    """Agents of one run with the same value of `group`, `(runs, agents)`, NaN for no group.

    A group with more members than `speakers` is heard through so many, so that the edges grow
    linearly. They are evenly spaced in the order of `ranked_by`, whose last array counts most.
    """
    members = np.flatnonzero(~np.isnan(group))
    run = members // group.shape[1]
    value = group.ravel()[members]
    can_be_large = speakers is not None and group.shape[1] > speakers
    ranks = [key.ravel()[members] for key in ranked_by] if can_be_large else []
    # Sorted by run and value, each group is one stretch of `members`.
    order = np.lexsort((*ranks, value, run))
    members = members[order]
    group_changes = (np.diff(run[order]) != 0) | (np.diff(value[order]) != 0)
    starts = np.flatnonzero(np.r_[True, group_changes])
    sizes = np.diff(np.r_[starts, len(members)])
    heard = sizes if speakers is None else np.minimum(sizes, speakers)
    check_edge_count(float(sizes @ (heard - 1)))
    # Each group's speakers stand at the middles of `heard` equal parts of its stretch.
    of_speaker = np.repeat(np.arange(len(sizes)), heard)
    part = ranges(np.zeros_like(heard), heard)
    place = (2 * part + 1) * sizes[of_speaker] // (2 * heard[of_speaker])
    speaking = members[starts[of_speaker] + place]
    # Pair each member with all speakers of its group, then drop its pair with itself.
    heard_by_member = np.repeat(heard, sizes)
    source = speaking[ranges(np.repeat(np.cumsum(heard) - heard, sizes), heard_by_member)]
    target = np.repeat(members, heard_by_member)
    distinct = source != target
    return source[distinct], target[distinct]


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Several ranges end to end.

    >>> ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    starts_in_result = np.cumsum(lengths) - lengths
    return np.repeat(starts - starts_in_result, lengths) + np.arange(lengths.sum())
