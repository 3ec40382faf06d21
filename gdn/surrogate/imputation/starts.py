"""The state from which a forecast continues a table, if some agents were last seen earlier."""

from dataclasses import replace

import numpy as np

from abms import Population
from abms.simulator import stream
from gdn.data.carried import PREFIX, carrying
from gdn.support.streams import Stream
from gdn.surrogate.contents import ModelContents
from gdn.surrogate.history import recalled_from_table
from gdn.tables.naming import OWN_CLOCK
from gdn.tables.panel import Panel

BEHIND = PREFIX + "behind"
"""The hidden array that says how many steps each agent has yet to take, to reach its run's time."""
SWEEPS = 2


def completed_by(model: ModelContents, panel: Panel) -> Panel:
    """One draw of the unseen values. An ablation has no chances, so it keeps placeholders."""
    if panel.is_seen.all() or not model.predictor.model.learns_mechanisms:
        return panel
    from gdn.surrogate.imputation.sampler import Sampler  # Late: it loads SciPy.

    sampler = Sampler(
        model.predictor,
        panel,
        chains=1,
        first_values=panel.first_values,
        defaults=model.defaults,
        rng=stream(model.config.seed, Stream.IMPUTATION, 1),
    )
    for _ in range(SWEEPS):
        sampler.sweep()
    return sampler.panels()[0]


def last_state_of(model: ModelContents, panel: Panel) -> Population:
    """An agent who missed the last steps has its last observed values, and is `BEHIND`.

    So each run of a forecast draws those steps anew.
    """
    rows, snapshots, grid = panel.rows, panel.rows.last_snapshots, panel.last_rows
    state = panel.empty_extinct_runs(recalled_from_table(model, panel, snapshots, grid))
    if panel.absences.has_own_clocks:
        return carrying(state, {OWN_CLOCK: _steps_since(panel, grid)})
    if panel.is_recorded[grid[grid >= 0]].all():
        return state
    last_seen = rows.nearest_where(panel.is_recorded)[0][grid]
    last_seen = np.where((grid >= 0) & (last_seen >= 0), last_seen, grid)
    values = {name: panel.values[name][last_seen] for name in panel.unseen}
    state = replace(state, values={**state.values, **values})
    return carrying(state, {BEHIND: _steps_since(panel, last_seen)})


def _steps_since(panel: Panel, grid: np.ndarray) -> np.ndarray:
    """From these rows, `(runs, agents)`, to the last step of their runs."""
    rows = panel.rows
    steps = rows.tick[rows.last_snapshots, None] - rows.tick[rows.snapshot[grid]]
    return np.where(grid >= 0, steps.round(), 0).astype(np.int64)
