"""Runs that die out. A step with no agents has no rows, so the last deaths must be inferred."""

from dataclasses import replace

import numpy as np

from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.rows import STEP_TOLERANCE, Rows

LEAST_CHANCE = 1e-4
"""If its agents would all leave at once less often than this, a run's record has only stopped."""
TIMES_EXPECTED, SPARE = 5, 2
"""Far more runs than are expected to die out must have ended for another reason."""


def with_extinctions(rows: Rows, options: TableConfig, notices: list[str]) -> Rows:
    """The rows, in which the last agents of a run that died out `leave`."""
    if not options.leaving or options.extinction is False:
        return rows
    last_snapshot = np.zeros(rows.agents, np.int64)
    np.maximum.at(last_snapshot, rows.member, rows.snapshot)
    is_seen_again = np.bincount(rows.snapshot, last_snapshot[rows.member] > rows.snapshot) > 0
    table_goes_on = rows.tick < rows.tick.max() - 1 + STEP_TOLERANCE
    dies_out = table_goes_on & ~rows.has_next_step & ~is_seen_again
    if options.extinction is None:
        # Unless another run has the next step, nothing may have been recorded then.
        dies_out &= np.isin(np.round(rows.tick) + 1, np.round(rows.tick))
        leaving = rows.leaves.sum() / max(rows.snapshot_sizes[rows.has_next_step].sum(), 1)
        chance = leaving ** rows.snapshot_sizes.astype(float)
        is_plausible = dies_out.sum() <= TIMES_EXPECTED * chance[table_goes_on].sum() + SPARE
        dies_out &= (chance >= LEAST_CHANCE) & is_plausible
    if not dies_out.any():
        return rows
    notices.append(
        f"Taken as dying out: {counted(dies_out.sum(), 'time')}, a run's last agents are "
        "followed by a step with no rows. If that was not recorded, set table.extinction to false."
    )
    return replace(rows, leaves=rows.leaves | dies_out[rows.snapshot])
