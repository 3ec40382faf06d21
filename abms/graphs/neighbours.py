"""Searches for pairs of agents, in time linear in agents and pairs.

Each returns `(source, target)`, where agent `i` of run `r` is numbered `r * agents + i`.
A `position` is `(runs, agents, axes)`, and NaN for an agent without one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.schema import EARTH_RADIUS, Space

Pairs = tuple[np.ndarray, np.ndarray]
MAX_EDGES = 100_000_000

# A table of all cells pays off only up to this many cells per agent, plus the spare ones.
_MAX_CELLS_PER_AGENT = 64
_SPARE_CELLS = 4096
# The most pairs for which a grid search makes room before it has counted them.
_MAX_GUESSED_PAIRS = 4_000_000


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
    # Memory that is never written costs nothing, so a guess at the count saves a second search.
    pairs = np.empty((2, min(len(shifts) * cells[..., 0].size, _MAX_GUESSED_PAIRS)), np.int64)
    count = _search_cells(cells, size[0], size[1], shifts, space.wrap, pairs)
    check_edge_count(count)
    if count > pairs.shape[1]:
        pairs = np.empty((2, count), np.int64)
        _search_cells(cells, size[0], size[1], shifts, space.wrap, pairs)
    return pairs[0, :count], pairs[1, :count]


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

    cells: `(runs, agents, 2)`, counted from the grid's corner; NaN without a position.
    shifts: `(shifts, 2)`. With `wrap`, they must be non-negative and less than the grid's size.
    out: `(2, pairs)` to be filled with sources and targets, as far as it has room.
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
                if wrap:  # The same as `%`, without a division.
                    x -= width if x >= width else 0
                    y -= height if y >= height else 0
                elif not (0 <= x < width and 0 <= y < height):
                    continue
                source = first_in_cell[x, y]
                while source >= 0:
                    if source != target:
                        if count < out.shape[1]:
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


def _trees(position: np.ndarray, space: Space) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield the agents with a position and a k-d tree of them, for each run with at least two."""
    from scipy.spatial import cKDTree  # Slow to load, and most graphs do without it.

    torus = np.array(space.size) if space.wrap else None
    all_points = _on_globe(position) if space.geographic else position - space.corner
    for run, points in enumerate(all_points):
        placed = np.flatnonzero(~np.isnan(points).any(axis=1))
        if len(placed) < 2:
            continue
        points = points[placed]
        if torus is not None:
            # SciPy needs points below the size, and `%` can round up to the size itself.
            points = np.minimum(points % torus, np.nextafter(torus, 0))
        yield placed + run * position.shape[1], cKDTree(points, boxsize=torus)


def _on_globe(degrees: np.ndarray) -> np.ndarray:
    """Longitude and latitude `(..., 2)` as points in space, `(..., 3)` in metres."""
    east, north = np.moveaxis(np.radians(degrees), -1, 0)
    directions = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return EARTH_RADIUS * np.stack(directions, axis=-1)


def in_group(
    group: np.ndarray,
    *,
    sampled_neighbours: int | None = None,
    ranked_by: Sequence[np.ndarray] = (),
) -> Pairs:
    """Agents of one run with the same value of `group`, `(runs, agents)`, NaN for no group.

    In a group larger than `sampled_neighbours`, only that many members are sources, so that the
    edges grow linearly. They are a systematic sample, sorted by `ranked_by` (last key first).
    """
    members = np.flatnonzero(~np.isnan(group))
    run = members // group.shape[1]
    value = group.ravel()[members]
    can_be_large = sampled_neighbours is not None and group.shape[1] > sampled_neighbours
    ranks = [key.ravel()[members] for key in ranked_by] if can_be_large else []
    # Sorted by run and value, each group is one contiguous slice of `members`.
    order = np.lexsort((*ranks, value, run))
    members = members[order]
    group_changes = (np.diff(run[order]) != 0) | (np.diff(value[order]) != 0)
    starts = np.flatnonzero(np.r_[True, group_changes])
    sizes = np.diff(np.r_[starts, len(members)])
    counts = sizes if sampled_neighbours is None else np.minimum(sizes, sampled_neighbours)
    check_edge_count(float(sizes @ (counts - 1)))
    # Cut each group's slice into `counts` equal parts, and sample the middle of each part.
    sample_group = np.repeat(np.arange(len(sizes)), counts)
    part = ranges(np.zeros_like(counts), counts)
    offset = (2 * part + 1) * sizes[sample_group] // (2 * counts[sample_group])
    sample = members[starts[sample_group] + offset]
    # Pair each member with the whole sample of its group, then drop its pair with itself.
    count_by_member = np.repeat(counts, sizes)
    source = sample[ranges(np.repeat(np.cumsum(counts) - counts, sizes), count_by_member)]
    target = np.repeat(members, count_by_member)
    distinct = source != target
    return source[distinct], target[distinct]


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Several ranges end to end.

    >>> ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    starts_in_result = np.cumsum(lengths) - lengths
    return np.repeat(starts - starts_in_result, lengths) + np.arange(lengths.sum())
