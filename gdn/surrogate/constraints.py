"""What independent draws cannot guarantee: one agent per cell, and conserved totals."""

from collections.abc import Callable

import numba
import numpy as np

from abms.population import Population
from gdn.encoding.codec import Codec, Values

TRIES = 100
POOL_PER_MOVER, POOL_LIMITS = 8, (48, 2048)
KEEP, STAY = -1, -2
Codes = tuple[np.ndarray, np.ndarray]


def place_movers(
    codec: Codec,
    before: Population,
    base: Values,
    index: np.ndarray,
    codes: Codes,
    draw: Callable[[np.ndarray], Codes],
    rng: np.random.Generator,
) -> tuple[Codes, np.ndarray]:
    """Let agents move one at a time in random order, each redrawing until its cell is free.

    Redraws come from a pool drawn for the agent's own context (`index`), so they follow its own
    distribution given that it moves. Returns the new codes, and the agents who found no cell in
    `TRIES` moves.
    """
    schema, space = codec.schema, codec.schema.space
    assert space is not None and space.size is not None

    def moves(codes: Codes) -> np.ndarray:
        leaves, numbers = codec.split(*codes)
        number, classes, reals = next(n for n in numbers if n[0].names[0] in schema.axes)
        change = number.change(classes, reals)
        if schema.leaving:
            change[leaves[0] == 1] = np.nan
        return change

    here = before.here.ravel()
    start = np.stack([base[axis] for axis in schema.axes], axis=1) - space.corner
    placed = here & ~np.isnan(before[schema.axes[0]].ravel())
    first = np.where(here[:, None], moves(codes), np.nan)
    moving = ~np.isnan(first[:, 0]) & (first.any(axis=1) | ~placed)
    movers = np.bincount(index[moving], minlength=index.max() + 1)
    sizes = np.where(movers > 0, np.clip(POOL_PER_MOVER * movers, *POOL_LIMITS), 0)
    pool = draw(np.repeat(np.arange(len(sizes)), sizes))
    grid = (np.array(space.size, np.int64), space.wrap, before.agents)
    pools = (index, moves(pool), np.cumsum(sizes) - sizes, sizes)
    choice = _place(start, placed, moving, first, *pools, *grid, rng)
    redrawn = choice >= 0
    for own, pooled in zip(codes, pool, strict=True):
        own[redrawn] = pooled[choice[redrawn]]
    return codes, choice == STAY


@numba.njit(cache=True, inline="always")
def _cell(
    start: np.ndarray, i: int, move: np.ndarray, row: int, size: np.ndarray, wrap: bool
) -> int:
    cell = 0
    for axis in range(len(size)):
        at = int(start[i, axis] + move[row, axis])
        cell = cell * size[axis] + (at % size[axis] if wrap else min(max(at, 0), size[axis] - 1))
    return cell


@numba.njit(cache=True)
def _place(
    start: np.ndarray,
    placed: np.ndarray,
    moving: np.ndarray,
    first: np.ndarray,
    context: np.ndarray,
    pool: np.ndarray,
    pool_start: np.ndarray,
    pool_size: np.ndarray,
    size: np.ndarray,
    wrap: bool,
    agents: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each agent: `KEEP` its first draw, take this row of the pool, or `STAY`."""
    choice = np.full(len(start), KEEP)
    count = np.empty(size.prod(), np.int16)
    still = np.zeros((1, len(size)))
    for offset in range(0, len(start), agents):
        count[:] = 0
        for i in range(offset, offset + agents):
            if placed[i] and not np.isnan(first[i, 0]):
                count[_cell(start, i, still, 0, size, wrap)] += 1
        movers = offset + np.flatnonzero(moving[offset : offset + agents])
        for turn in range(len(movers)):
            pick = turn + int(rng.random() * (len(movers) - turn))
            i, movers[pick] = movers[pick], movers[turn]
            cell = _cell(start, i, first, i, size, wrap)
            tries = 1
            while count[cell] and tries < TRIES:
                tries += 1
                row = pool_start[context[i]] + int(rng.random() * pool_size[context[i]])
                if not np.isnan(pool[row, 0]):
                    cell, choice[i] = _cell(start, i, pool, row, size, wrap), row
            if count[cell]:
                choice[i] = STAY
                continue
            count[cell] += 1
            if placed[i]:
                count[_cell(start, i, still, 0, size, wrap)] -= 1
    return choice


def rescale(before: np.ndarray, after: np.ndarray, integer: bool) -> np.ndarray:
    """Scale `after`, `(agents, fields)`, to the sums of `before`.

    Integers are rounded by largest remainder. Parts count as non-negative.

    >>> rescale(np.array([[5.0, 5.0]]), np.array([[3.0, 9.0]]), integer=True).tolist()
    [[3.0, 7.0]]
    """
    total, parts = before.sum(axis=1, keepdims=True), np.maximum(after, 0)
    drawn = parts.sum(axis=1, keepdims=True)
    scaled = np.where(drawn > 0, parts * (total / np.where(drawn > 0, drawn, 1)), before)
    if integer:
        whole = np.floor(scaled)
        rank = np.argsort(np.argsort(whole - scaled, axis=1, kind="stable"), axis=1)
        scaled = whole + (rank < total - whole.sum(axis=1, keepdims=True))
    return np.where(np.isnan(total + drawn), after, scaled)
