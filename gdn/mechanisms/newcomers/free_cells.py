"""A free cell for each newcomer to an exclusive grid."""

from collections.abc import Callable

import numpy as np

from abms import Population, Schema

MAX_REDRAWS = 12
Fields = dict[str, np.ndarray]


def on_free_cells(
    schema: Schema,
    state: Population,
    *,
    run: np.ndarray,
    draw: Callable[[np.ndarray], Fields],
    rng: np.random.Generator,
) -> tuple[Fields, np.ndarray]:
    """The fields of newcomers to these runs of `state`, and which of them found a cell.

    `draw` gives fields for the newcomers that it is called with. One whose cell is taken draws
    again, and at last takes the nearest free cell. Only a full grid has no room.
    """
    fields, has_room = draw(np.arange(len(run))), np.ones(len(run), bool)
    space = schema.space
    if space is None or not space.exclusive or space.size is None:
        return fields, has_room
    shape = (state.runs, *map(int, space.size))

    def keys_of(runs: np.ndarray, position: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index((runs, *(position - space.corner).astype(int).T), shape)

    position = state.stack(schema.axes)
    is_placed = state.here & ~np.isnan(position[..., 0])
    taken = keys_of(np.nonzero(is_placed)[0], position[is_placed])
    waiting = rng.permutation(len(run))
    for redraws in range(MAX_REDRAWS + 1):
        if redraws:
            for name, values in draw(waiting).items():
                fields[name][waiting] = values
        waiting = waiting[~np.isnan(fields[schema.axes[0]][waiting])]
        keys = keys_of(run[waiting], np.stack([fields[axis][waiting] for axis in schema.axes], 1))
        is_accepted = np.zeros(len(waiting), bool)
        is_accepted[np.unique(keys, return_index=True)[1]] = True
        is_accepted &= ~np.isin(keys, taken)
        taken, waiting = np.r_[taken, keys[is_accepted]], waiting[~is_accepted]
        if not len(waiting):
            return fields, has_room

    cells_per_run = int(np.prod(shape[1:]))
    for each_run in np.unique(run[waiting]):
        own = taken[taken // cells_per_run == each_run] % cells_per_run
        free = np.stack(np.unravel_index(np.setdiff1d(np.arange(cells_per_run), own), shape[1:]), 1)
        free = rng.permutation(free) + space.corner
        for newcomer in waiting[run[waiting] == each_run]:
            has_room[newcomer] = len(free) > 0
            if len(free):
                wanted = [fields[axis][newcomer] for axis in schema.axes]
                nearest = (space.shortest(free - wanted) ** 2).sum(axis=1).argmin()
                for axis, coordinate in zip(schema.axes, free[nearest], strict=True):
                    fields[axis][newcomer] = coordinate
                free = np.delete(free, nearest, axis=0)
    return fields, has_room
