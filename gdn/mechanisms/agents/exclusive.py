"""Keeping at most one agent in each cell of a grid, by rejection sampling of their moves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abms import Population
from abms.compiled import compiled
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Codes, Values

MAX_TRIES = 100
"""An agent that has drawn this many occupied cells is stuck: it stays where it is."""
MAX_POOL_SIZE = 2048


class Pool(NamedTuple):
    """The spare draws for agents with equal inputs: `per_mover` each, and at least `minimum`."""

    per_mover: int
    minimum: int


POOLS = (Pool(3, 3), Pool(8, 10), Pool(8, 48))
"""Most movers need few draws. Where each has its own context, large pools for all would be slow."""
KEEPS_FIRST_DRAW = -1
STUCK = -2


def place_movers(
    codec: Codec,
    before: Population,
    *,
    base: Values,
    context: np.ndarray,
    codes: Codes,
    redraw: Callable[[np.ndarray], Codes],
    rng: np.random.Generator,
    pools: Sequence[Pool] = POOLS,
) -> tuple[Codes, np.ndarray]:
    """Let agents move one at a time in random order, each redrawing until its cell is free.

    base: each agent's values, to which a drawn change is added.
    context: each agent's context. Agents whose network inputs are equal share one.
    codes: each agent's first draw.
    redraw: gives one new draw for each of the contexts listed.
    pools: movers who find no cell with one of these try again with the next.

    Redraws come from a pool drawn for the agent's own context, so they follow its own
    distribution given that it moves. Returns the new codes, and which agents found no cell in
    `MAX_TRIES` moves.
    """
    schema, space = codec.schema, codec.schema.space
    assert space is not None and space.size is not None
    here = before.here.ravel()
    has_cell = here & ~np.isnan(before[schema.axes[0]].ravel())
    first_move = np.where(here[:, None], _moves(codec, codes), np.nan)
    moving = ~np.isnan(first_move[:, 0]) & (first_move.any(axis=1) | ~has_cell)
    start = np.stack([base[axis] for axis in schema.axes], axis=1) - space.corner
    move_so_far = np.zeros_like(first_move)

    for per_mover, minimum in pools:
        movers = np.bincount(context[moving], minlength=context.max() + 1)
        pool_size = np.where(movers > 0, np.clip(per_mover * movers, minimum, MAX_POOL_SIZE), 0)
        pool = redraw(np.repeat(np.arange(len(pool_size)), pool_size))
        choice = _place(
            start=start + move_so_far,
            has_cell=has_cell,
            moving=moving,
            first_move=first_move,
            context=context,
            pool_moves=_moves(codec, pool),
            pool_start=np.cumsum(pool_size) - pool_size,
            pool_size=pool_size,
            size=np.array(space.size, np.int64),
            wrap=space.wrap,
            agents=before.agents,
            rng=rng,
        )
        redrawn = choice >= 0
        codes.classes[redrawn] = pool.classes[choice[redrawn]]
        codes.reals[redrawn] = pool.reals[choice[redrawn]]
        placed, moving = moving & (choice != STUCK), choice == STUCK
        if not moving.any():
            break
        move_so_far[placed] = _moves(codec, codes)[placed]
        has_cell = has_cell | placed
    return codes, moving


def _moves(codec: Codec, codes: Codes) -> np.ndarray:
    """The change of position, `(draws, axes)`; NaN for an agent who leaves the grid."""
    parts = codec.split(codes)
    move = next(
        number.decoded_change(of_number)
        for number, of_number in parts.numbers
        if number.names[0] in codec.schema.axes
    )
    if parts.stays is not None:
        move[~parts.stays] = np.nan
    return move


@compiled(inline="always")
def _cell(
    start: np.ndarray, agent: int, moves: np.ndarray, row: int, size: np.ndarray, wrap: bool
) -> int:
    """The flat index of the cell at `start[agent] + moves[row]`. Passing slices is slower."""
    cell = 0
    for axis in range(len(size)):
        at = int(start[agent, axis] + moves[row, axis])
        cell = cell * size[axis] + (at % size[axis] if wrap else min(max(at, 0), size[axis] - 1))
    return cell


@compiled()
def _place(
    start: np.ndarray,
    has_cell: np.ndarray,
    moving: np.ndarray,
    first_move: np.ndarray,
    context: np.ndarray,
    pool_moves: np.ndarray,
    pool_start: np.ndarray,
    pool_size: np.ndarray,
    size: np.ndarray,
    wrap: bool,
    agents: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each agent: `KEEPS_FIRST_DRAW`, `STUCK`, or the row of the pool that it takes."""
    choice = np.full(len(start), KEEPS_FIRST_DRAW)
    occupants = np.empty(size.prod(), np.int16)
    no_move = np.zeros((1, len(size)))
    for run_start in range(0, len(start), agents):
        occupants[:] = 0
        for agent in range(run_start, run_start + agents):
            if has_cell[agent] and not np.isnan(first_move[agent, 0]):
                occupants[_cell(start, agent, no_move, 0, size, wrap)] += 1
        movers = run_start + np.flatnonzero(moving[run_start : run_start + agents])
        for turn in range(len(movers)):
            # A Fisher-Yates shuffle, one mover at a time.
            pick = turn + int(rng.random() * (len(movers) - turn))
            agent = movers[pick]
            movers[pick] = movers[turn]
            cell = _cell(start, agent, first_move, agent, size, wrap)
            tries = 1
            while occupants[cell] and tries < MAX_TRIES:
                tries += 1
                row = pool_start[context[agent]] + int(rng.random() * pool_size[context[agent]])
                if not np.isnan(pool_moves[row, 0]):
                    cell = _cell(start, agent, pool_moves, row, size, wrap)
                    choice[agent] = row
            if occupants[cell]:
                choice[agent] = STUCK
                continue
            occupants[cell] += 1
            if has_cell[agent]:
                occupants[_cell(start, agent, no_move, 0, size, wrap)] -= 1
    return choice
