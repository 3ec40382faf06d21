"""The transitions in a table, as ramifications: states with their successors, here one each."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from abms import Population
from abms.graphs.neighbours import ranges
from gdn.config.sections import Config
from gdn.data.carried import with_next
from gdn.data.constraints.kinds import Absorbing
from gdn.data.constraints.pairs import Pairs
from gdn.data.constraints.together import Constraints
from gdn.data.first_states import first_states_of_table
from gdn.data.ramification import Ramification, needs_stays
from gdn.data.record import TableRecord
from gdn.data.splitting import Split
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData
from gdn.tables.panel import Panel


def from_table(
    panel: Panel, split: Split, record: TableRecord | None = None, *, copies: Sequence[Panel] = ()
) -> TrainingData:
    """The transitions outside the test part. A parameter's default is its median.

    copies: the same panel with its gaps filled in other ways.
    """
    defaults = {name: float(np.median(values)) for name, values in panel.parameters.items()}
    timeline = Timeline.of_table(panel, panel.blocks)
    if split.is_by_agent:
        timeline = replace(timeline, block=panel.rows.member)
    learned = panel.is_within_record
    return TrainingData(
        schema=panel.schema,
        graph=panel.graph,
        training=transitions_of_copies([panel, *copies], split.training),
        validation=transitions_of_copies([panel, *copies], split.validation),
        timeline=timeline.with_copies([each.values for each in copies]) if copies else timeline,
        start=panel.start(),
        defaults=defaults,
        first_states=first_states_of_table(panel, defaults),
        record=record,
        holds_out_agents=split.is_by_agent,
        copies=1 + len(copies),
        observed_share=float(panel.is_recorded[learned].mean()) if learned.any() else 1.0,
    )


def transitions_of_copies(panels: Sequence[Panel], chosen: np.ndarray) -> list[Ramification]:
    """Those to learn from. The rows of each copy follow those of the one before."""
    return [
        replace(block, rows=np.where(block.row_grid >= 0, block.row_grid + first_row, -1))
        for panel, first_row in zip(panels, count(0, len(chosen)), strict=False)
        for block in transitions_of(panel, chosen & panel.is_within_record)
    ]


def pairs_of(panel: Panel, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `chosen` rows that were observed, and their agents' next observed rows."""
    following = panel.rows.following
    later = panel.rows.nearest_where(panel.is_recorded)[1][following] if panel.unseen else following
    rows = np.flatnonzero(chosen & panel.is_recorded & (following >= 0) & (later >= 0))
    return rows, later[rows]


def observed_values(panel: Panel, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The fields in these rows, absent where they were not observed."""
    values = {name: each[rows] for name, each in panel.values.items()}
    for name, is_unseen in panel.unseen.items():
        values[name][is_unseen[rows]] = -1 if panel.schema[name].categorical else np.nan
    return values


def observed_pairs(panel: Panel, chosen: np.ndarray) -> Pairs:
    rows, later = pairs_of(panel, chosen)
    return Pairs(
        before=observed_values(panel, rows),
        after=observed_values(panel, later),
        is_one_step=panel.rows.following[rows] == later,
    )


def constraints_of_table(panel: Panel, chosen: np.ndarray, config: Config) -> Constraints:
    """Those that hold from the `chosen` rows on. Nothing changes in a final class."""
    names, pairs = [each.name for each in panel.schema.dynamic], observed_pairs(panel, chosen)
    final = [
        Absorbing(field=name, code=code, frozen=[n for n in names if n != name], is_declared=True)
        for name, codes in panel.absences.final.items()
        for code in codes
    ]
    return Constraints.found(panel.schema, lambda: [pairs], config, count=len(pairs), known=final)


def transitions_of(panel: Panel, chosen: np.ndarray) -> list[Ramification]:
    """The transitions that start from the `chosen` rows, which are booleans `(rows,)`.

    Snapshots are padded to one size, so they come in blocks whose sizes differ by under a factor
    of two.
    """
    schema, rows, chosen = panel.schema, panel.rows, chosen & panel.known
    snapshots = np.flatnonzero(np.bincount(rows.snapshot[chosen], minlength=1))
    size_class = np.ceil(np.log2(np.diff(rows.first_row)[snapshots]))
    has_later_stages = schema.entering or schema.changing_cells or panel.has_changing_edges
    blocks = []
    for each in np.unique(size_class):
        of_block = snapshots[size_class == each]
        grid = panel.grid(of_block)
        following = rows.following[grid]
        next_row = np.where(following >= 0, following, grid)
        # World fields have a next value even for an agent who leaves.
        next_snapshot = rows.next_snapshot[of_block]
        next_of_world = np.broadcast_to(rows.first_row[next_snapshot, None], grid.shape)
        after = {
            field.name: panel.values[field.name][next_of_world if field.world else next_row]
            for field in schema.changing
        }
        given = {field.name: after[field.name] for field in schema.given}
        blocks.append(
            Ramification(
                states=with_next(panel.population(of_block, grid), given),
                successors={f.name: after[f.name][:, None] for f in schema.dynamic + schema.world},
                stays=(following >= 0)[:, None] if needs_stays(schema) else None,
                known=chosen[grid] & (grid >= 0),
                rows=grid,
                following=_following(panel, of_block, grid) if has_later_stages else None,
            )
        )
    return blocks


def _following(panel: Panel, snapshots: np.ndarray, grid: np.ndarray) -> Population:
    """The next snapshots, with their agents in the places of `grid`, and newcomers after those."""
    state, newcomer = panel.newcomers(snapshots)
    counts = np.bincount(state, minlength=len(snapshots))
    place = grid.shape[1] + ranges(np.zeros_like(counts), counts)
    stayers = np.where(grid >= 0, panel.rows.following[grid], -1)
    next_grid = np.pad(stayers, ((0, 0), (0, counts.max())), constant_values=-1)
    next_grid[state, place] = newcomer
    after = panel.population_of_rows(panel.rows.next_snapshot[snapshots], next_grid)
    if panel.lineage is None:
        return after
    parent_row, parents = panel.lineage.parent_row[newcomer], np.full(next_grid.shape, -1)
    parents[state, place] = np.where(parent_row >= 0, parent_row - grid[state, 0], -1)
    return replace(after, parents=parents)
