"""The transitions in a table."""

import numpy as np

from gdn.data.carried import with_next
from gdn.data.ramification import Ramification
from gdn.data.record import TableRecord
from gdn.data.splitting import Split
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData
from gdn.tables.panel import Panel


def from_table(panel: Panel, split: Split, record: TableRecord | None = None) -> TrainingData:
    """The transitions outside the test part. A parameter's default is its median."""
    return TrainingData(
        schema=panel.schema,
        graph=panel.graph,
        training=transitions_of(panel, split.training),
        validation=transitions_of(panel, split.validation),
        timeline=Timeline.of_table(panel, panel.blocks),
        start=panel.start(),
        defaults={name: float(np.median(values)) for name, values in panel.parameters.items()},
        record=record,
    )


def transitions_of(panel: Panel, chosen: np.ndarray) -> list[Ramification]:
    """What followed the `chosen` rows, `(rows,)` of booleans.

    Snapshots are padded to one size, so they come in blocks whose sizes differ by under a factor
    of two.
    """
    schema, rows, chosen = panel.schema, panel.rows, chosen & panel.known
    snapshots = np.flatnonzero(np.bincount(rows.snapshot[chosen], minlength=1))
    size_class = np.ceil(np.log2(np.diff(rows.first_row)[snapshots]))
    blocks = []
    for each in np.unique(size_class):
        of_block = snapshots[size_class == each]
        grid = panel.grid(of_block)
        following = rows.following[grid]
        next_row = np.where(following >= 0, following, grid)
        # The world goes on for an agent who leaves, too.
        next_snapshot = np.minimum(of_block + 1, rows.snapshots - 1)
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
                stays=(following >= 0)[:, None] if schema.leaving else None,
                known=chosen[grid] & (grid >= 0),
                rows=grid,
            )
        )
    return blocks


def last_snapshots(panel: Panel) -> np.ndarray:
    """Each run's last snapshot, `(runs,)`."""
    return np.flatnonzero(np.r_[np.diff(panel.rows.run) > 0, True])
