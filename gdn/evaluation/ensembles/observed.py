"""What followed some snapshots of a table, as the populations of a run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abms import Population
from abms.graphs.links import Links
from gdn.data.carried import with_next
from gdn.mechanisms.newcomers.origins import own_fields
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel


def observed_run(
    model: Surrogate,
    panel: Panel,
    state: Population,
    *,
    starts: np.ndarray,
    recorded_steps: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[Population]:
    """Yield `state`, which holds the snapshots `starts`, and the population after each step.

    Where the record of an agent or of a run ends early, the surrogate imputes the rest. Leaving
    those out would keep only the survivors, and that bias would fail a correct model.
    """
    known, schema = panel.known, panel.schema
    snapshots, rows = starts, panel.grid(starts)
    yield state
    for step in range(steps):
        is_running = step < recorded_steps
        earlier = snapshots
        snapshots = np.where(is_running, panel.rows.next_snapshot[earlier], earlier)
        world_row = np.where(is_running, panel.rows.first_row[snapshots], -1)[:, None]
        is_recorded = (rows >= 0) & known[rows] & is_running[:, None]
        rows = np.where(is_recorded, panel.rows.following[rows], -1)

        drawn = state
        if (state.here & ~is_recorded).any() or not is_running.all():
            given = {field.name: world_row if field.world else rows for field in schema.given}
            drawn = model.step(with_next(state, _read_rows(panel, given, otherwise=state)), rng)
        state, rows = state.widened(drawn.agents), _pad_agents(rows, drawn.agents, -1)
        source = {field.name: world_row if field.world else rows for field in schema.changing}
        # Only a run whose record has ended gets the surrogate's newcomers.
        is_imputed = drawn.here & (state.here | ~is_running[:, None])
        after = replace(
            drawn,
            values={**drawn.values, **_read_rows(panel, source, otherwise=drawn)},
            present=np.where(_pad_agents(is_recorded, drawn.agents, False), rows >= 0, is_imputed),
            time=state.time + 1,
        )
        after, rows = _with_recorded_newcomers(panel, state, after, rows, earlier, is_running)
        if panel.has_changing_edges or schema.changing_cells:
            recorded = panel.population_of_rows(snapshots, rows)
            after = _with_recorded_structure(recorded, after, is_running)
        state = model.with_step_remembered(state, after)
        yield state


def _pad_agents(array: np.ndarray, agents: int, filler: int) -> np.ndarray:
    return np.pad(array, ((0, 0), (0, agents - array.shape[1])), constant_values=filler)


def _read_rows(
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
    is_running: np.ndarray,
) -> tuple[Population, np.ndarray]:
    """`after` and its agents' `rows`, with those who enter just after these snapshots."""
    run, row = panel.newcomers(snapshots)
    run, row = run[is_running[run]], row[is_running[run]]
    if not len(run):
        return after, rows
    place = after.places_for_newcomers(before, run)
    values = {field.name: panel.values[field.name][row] for field in own_fields(panel.schema)}
    after = after.with_newcomers(before, run=run, values=values)
    rows = _pad_agents(rows, after.agents, -1)
    rows[run, place] = row
    return after, rows


def _with_recorded_structure(
    recorded: Population, after: Population, is_running: np.ndarray
) -> Population:
    """The `recorded` cells and links, and those of `after` for agents and runs with no record."""
    cells = {
        name: np.where(is_running.reshape(-1, *[1] * (each.ndim - 1)), each, after.cells[name])
        for name, each in recorded.cells.items()
    }
    if recorded.links is None:
        return replace(after, cells=cells)
    drawn = Links.of(after)
    has_record = recorded.here[drawn.run, drawn.source] & recorded.here[drawn.run, drawn.target]
    both = zip(Links.of(recorded), drawn.take(~has_record), strict=True)
    links = Links._make(map(np.concatenate, both)).padded(after.runs)
    return replace(after, cells=cells, links=links)
