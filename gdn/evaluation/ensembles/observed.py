"""What followed some snapshots of a table, as the populations of a run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abms.graphs.links import Links
from abms.population import Population
from gdn.data.carried import with_next
from gdn.mechanisms.newcomers.origins import own_fields
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel


def what_happened(
    model: Surrogate,
    panel: Panel,
    state: Population,
    *,
    starts: np.ndarray,
    recorded_steps: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[Population]:
    """The snapshots `starts`, which are `state`, and the population after each step.

    Where the record of an agent or of a run breaks off, the surrogate carries it on. Leaving those
    out instead would keep only the agents and runs that lasted, and fail a right model.
    """
    known, schema = panel.known, panel.schema
    snapshots, rows = starts, panel.grid(starts)
    yield state
    for step in range(steps):
        goes_on = step < recorded_steps
        earlier = snapshots
        snapshots = np.where(goes_on, panel.rows.next_snapshot[earlier], earlier)
        of_world = np.where(goes_on, panel.rows.first_row[snapshots], -1)[:, None]
        is_recorded = (rows >= 0) & known[rows] & goes_on[:, None]
        rows = np.where(is_recorded, panel.rows.following[rows], -1)

        drawn = state
        if (state.here & ~is_recorded).any() or not goes_on.all():
            given = {field.name: of_world if field.world else rows for field in schema.given}
            drawn = model.step(with_next(state, _recorded(panel, given, otherwise=state)), rng)
        state, rows = state.widened(drawn.agents), _widened(rows, drawn.agents, -1)
        source = {field.name: of_world if field.world else rows for field in schema.changing}
        # Only a run whose record has ended gets the surrogate's newcomers.
        is_carried = drawn.here & (state.here | ~goes_on[:, None])
        after = replace(
            drawn,
            values={**drawn.values, **_recorded(panel, source, otherwise=drawn)},
            present=np.where(_widened(is_recorded, drawn.agents, False), rows >= 0, is_carried),
            time=state.time + 1,
        )
        after, rows = _with_recorded_newcomers(panel, state, after, rows, earlier, goes_on)
        if panel.has_changing_edges or schema.changing_cells:
            recorded = panel.population_of_rows(snapshots, rows)
            after = _with_recorded_structure(recorded, after, goes_on)
        state = model.with_step_remembered(state, after)
        yield state


def _widened(array: np.ndarray, agents: int, filler: int) -> np.ndarray:
    return np.pad(array, ((0, 0), (0, agents - array.shape[1])), constant_values=filler)


def _recorded(
    panel: Panel, rows: dict[str, np.ndarray], *, otherwise: Population
) -> dict[str, np.ndarray]:
    """Each field's values in its `rows`, and those of `otherwise` where a row is -1."""
    return {
        name: np.where(source >= 0, panel.values[name][source], otherwise[name])
        for name, source in rows.items()
    }


def _with_recorded_newcomers(
    panel: Panel,
    before: Population,
    after: Population,
    rows: np.ndarray,
    snapshots: np.ndarray,
    goes_on: np.ndarray,
) -> tuple[Population, np.ndarray]:
    """`after` and its agents' `rows`, with those who enter just after these snapshots."""
    run, row = panel.newcomers(snapshots)
    run, row = run[goes_on[run]], row[goes_on[run]]
    if not len(run):
        return after, rows
    place = after.places_for_newcomers(before, run)
    values = {field.name: panel.values[field.name][row] for field in own_fields(panel.schema)}
    after = after.with_newcomers(before, run=run, values=values)
    rows = _widened(rows, after.agents, -1)
    rows[run, place] = row
    return after, rows


def _with_recorded_structure(
    recorded: Population, after: Population, goes_on: np.ndarray
) -> Population:
    """The `recorded` cells and links, and those of `after` for agents and runs with no record."""
    cells = {
        name: np.where(goes_on.reshape(-1, *[1] * (each.ndim - 1)), each, after.cells[name])
        for name, each in recorded.cells.items()
    }
    if recorded.links is None:
        return replace(after, cells=cells)
    drawn = Links.of(after)
    has_record = recorded.here[drawn.run, drawn.source] & recorded.here[drawn.run, drawn.target]
    both = zip(Links.of(recorded), drawn.take(~has_record), strict=True)
    return replace(
        after, cells=cells, links=Links._make(map(np.concatenate, both)).padded(after.runs)
    )
