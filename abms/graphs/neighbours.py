"""Searches for pairs of agents, in time linear in agents and pairs.

Each returns `(source, target)`, where agent `i` of run `r` is numbered `r * agents + i`.
"""

import math

import numba
import numpy as np

from abms.errors import require
from abms.schema import Space

Pairs = tuple[np.ndarray, np.ndarray]
MAX_EDGES = 100_000_000


def check_edge_count(count: float) -> None:
    require(
        count <= MAX_EDGES,
        f"The graph would have {count:,.0f} edges; the limit is {MAX_EDGES:,}. "
        "Use a smaller radius, smaller groups or the nearest agents.",
    )


def on_grid(position: np.ndarray, space: Space, reach: int, diagonal: bool) -> Pairs:
    """Agents at most `reach` cells apart. `position` is `(runs, agents, axes)`, NaN if absent."""
    sparse = space.size is None or math.prod(space.size) > 64 * position.shape[1] + 4096
    if space.size is None or sparse or len(space.axes) != 2:
        return within(position, space, reach, math.inf if diagonal else 1)
    size = np.array(space.size, np.int64)
    span = range(-reach, reach + 1)
    shifts = np.array([(a, b) for a in span for b in span if diagonal or abs(a) + abs(b) <= reach])
    if space.wrap:  # On a small torus, two shifts can reach the same cell.
        shifts = np.unique(shifts % size, axis=0)
    cells = (position - space.corner, size[0], size[1], shifts, space.wrap)
    count = _cell_lists(*cells, np.empty((2, 0), np.int64))
    check_edge_count(count)
    pairs = np.empty((2, count), np.int64)
    _cell_lists(*cells, pairs)
    return pairs[0], pairs[1]


@numba.njit(cache=True)
def _cell_lists(
    position: np.ndarray, width: int, height: int, shifts: np.ndarray, wrap: bool, out: np.ndarray
) -> int:
    """Count the pairs, and write them if `out` has room."""
    runs, agents, _ = position.shape
    first = np.empty((width, height), np.int32)
    following = np.empty(agents, np.int32)
    count = 0
    for run in range(runs):
        first[:] = -1
        for i in range(agents):
            if not np.isnan(position[run, i, 0]):
                x, y = int(position[run, i, 0]), int(position[run, i, 1])
                following[i] = first[x, y]
                first[x, y] = i
        for i in range(agents):
            if np.isnan(position[run, i, 0]):
                continue
            for s in range(len(shifts)):
                x = int(position[run, i, 0]) + shifts[s, 0]
                y = int(position[run, i, 1]) + shifts[s, 1]
                if wrap:
                    x -= width * (x >= width)
                    y -= height * (y >= height)
                elif not (0 <= x < width and 0 <= y < height):
                    continue
                j = first[x, y]
                while j >= 0:
                    if j != i:
                        if out.shape[1]:
                            out[0, count] = run * agents + j
                            out[1, count] = run * agents + i
                        count += 1
                    j = following[j]
    return count


def within(position: np.ndarray, space: Space, radius: float, norm: float = 2) -> Pairs:
    """Agents at most `radius` apart in the given p-norm."""
    found = [np.empty((0, 2), np.int64)]
    for ids, tree in _trees(position, space):
        if len(ids) ** 2 > MAX_EDGES:
            check_edge_count(tree.count_neighbors(tree, radius, p=norm))
        found.append(ids[tree.query_pairs(radius, p=norm, output_type="ndarray")])
    a, b = np.concatenate(found).T
    return np.concatenate([a, b]), np.concatenate([b, a])


def nearest(position: np.ndarray, space: Space, k: int) -> Pairs:
    """Edges into each agent from its `k` nearest others."""
    check_edge_count(position[..., 0].size * min(k, position.shape[1]))
    sources, targets = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for ids, tree in _trees(position, space):
        count = min(k, len(ids) - 1)
        near = tree.query(tree.data, count + 1)[1]
        # Among agents on one spot, the first hit need not be the agent itself.
        itself = near == np.arange(len(ids))[:, None]
        itself[~itself.any(axis=1), -1] = True
        sources.append(ids[near[~itself]])
        targets.append(np.repeat(ids, count))
    return np.concatenate(sources), np.concatenate(targets)


def _trees(position: np.ndarray, space: Space) -> list:
    from scipy.spatial import cKDTree

    trees = []
    for run, points in enumerate(position - space.corner):
        ids = np.flatnonzero(~np.isnan(points).any(axis=1))
        if len(ids) < 2:
            continue
        points, box = points[ids], None
        if space.wrap:
            box = np.array(space.size)
            points = np.minimum(points % box, np.nextafter(box, 0))
        trees.append((ids + run * position.shape[1], cKDTree(points, boxsize=box)))
    return trees


def in_group(group: np.ndarray) -> Pairs:
    """Agents of one run with the same value of `group`, `(runs, agents)`, NaN for no group."""
    ids = np.flatnonzero(~np.isnan(group))
    run, value = ids // group.shape[1], group.ravel()[ids]
    order = np.lexsort((value, run))
    ids, run, value = ids[order], run[order], value[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(run) != 0) | (np.diff(value) != 0)])
    sizes = np.diff(np.r_[starts, len(ids)])
    check_edge_count(float(sizes @ (sizes - 1)))
    source = ids[ranges(np.repeat(starts, sizes), np.repeat(sizes, sizes))]
    target = np.repeat(ids, np.repeat(sizes, sizes))
    return source[source != target], target[source != target]


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Several ranges end to end.

    >>> ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
