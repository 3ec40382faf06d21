"""The transitions in a table."""

import numpy as np

from gdn.data.ramification import Ramification
from gdn.data.record import TableRecord
from gdn.data.splitting import Split
from gdn.data.training_data import TrainingData
from gdn.tables.panel import Panel


def from_table(panel: Panel, split: Split, record: TableRecord | None = None) -> TrainingData:
    """The transitions outside the test part. A parameter's default is its median."""
    return TrainingData(
        schema=panel.schema,
        graph=panel.graph,
        training=transitions_of(panel, split.training),
        validation=transitions_of(panel, split.validation),
        start=panel.start(),
        defaults={name: float(np.median(values)) for name, values in panel.parameters.items()},
        record=record,
    )


def transitions_of(panel: Panel, chosen: np.ndarray) -> list[Ramification]:
    """What followed the `chosen` rows, `(rows,)` of booleans.

    Snapshots are padded to one size, so they come in blocks whose sizes differ by under a factor
    of two.
    """
    rows, chosen = panel.rows, chosen & panel.known
    snapshots = np.flatnonzero(np.bincount(rows.snapshot[chosen], minlength=1))
    size_class = np.ceil(np.log2(np.diff(rows.first_row)[snapshots]))
    blocks = []
    for each in np.unique(size_class):
        of_block = snapshots[size_class == each]
        grid = panel.grid(of_block)
        following = rows.following[grid]
        next_row = np.where(following >= 0, following, grid)[:, None]
        blocks.append(
            Ramification(
                states=panel.population(of_block, grid),
                successors={f.name: panel.values[f.name][next_row] for f in panel.schema.dynamic},
                stays=(following >= 0)[:, None] if panel.schema.leaving else None,
                known=chosen[grid] & (grid >= 0),
                rows=grid,
            )
        )
    return blocks
