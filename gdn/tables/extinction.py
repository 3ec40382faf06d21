"""Runs that die out. A step with no agents has no rows, so the last deaths must be inferred."""

from dataclasses import replace

import numpy as np

from gdn.config.sections import TableConfig
from gdn.support.progress import counted
from gdn.tables.rows import STEP_TOLERANCE, Rows

MIN_EXTINCTION_CHANCE = 1e-4
"""If all of a run's agents leaving at once is less likely, its recording is taken to have ended."""
MAX_TIMES_EXPECTED = 5
"""If more than this multiple of the expected number of runs stop early, none counts as extinct."""
EXTRA_EXTINCTIONS = 2
"""This many runs are allowed on top of that multiple, as the expected number may be near 0."""


def mark_extinctions(rows: Rows, options: TableConfig, notices: list[str]) -> Rows:
    """Return the rows with `leaves` set for the last agents of each run that died out."""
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
        leaving_rate = rows.leaves.sum() / max(rows.snapshot_sizes[rows.has_next_step].sum(), 1)
        chance = leaving_rate ** rows.snapshot_sizes.astype(float)
        max_extinctions = MAX_TIMES_EXPECTED * chance[table_goes_on].sum() + EXTRA_EXTINCTIONS
        dies_out &= (chance >= MIN_EXTINCTION_CHANCE) & (dies_out.sum() <= max_extinctions)
    if not dies_out.any():
        return rows
    notices.append(
        f"Taken as dying out: {counted(dies_out.sum(), 'time')}, a run's last agents are "
        "followed by a step with no rows. If that was not recorded, set table.extinction to false."
    )
    return replace(rows, leaves=rows.leaves | dies_out[rows.snapshot])
