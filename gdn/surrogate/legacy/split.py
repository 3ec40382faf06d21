"""Finding the held-out rows of a model of format 1, which has no record of its table."""

from dataclasses import replace

import numpy as np

from gdn.data.splitting import split
from gdn.surrogate.learned import LearnedSimulator
from gdn.tables.panel import Panel


def held_out_rows(
    model: LearnedSimulator, panel: Panel, original: np.ndarray
) -> tuple[np.ndarray, str] | None:
    """The rows that training held out, and their description; None if this is another table.

    original: for each run, the run that it is a copy of.
    """
    stored, last = model.start, panel.start()
    ends_as_in_training = np.array_equal(stored.steps, last.steps) and all(
        np.array_equal(stored.population[name], last.population[name], equal_nan=True)
        for name in model.schema.names
    )
    if not ends_as_in_training:
        return None
    # The training's own config gives its split again. That split knew nothing of copies.
    config = replace(
        model.config, evaluation=replace(model.config.evaluation, hold_out_agents=False)
    )
    rows = split(panel, config, original=np.arange(panel.rows.runs))
    run = panel.rows.run_of_row
    is_whole_test_run = np.bincount(run, ~rows.test) == 0
    has_trained_copy = np.isin(original, original[~is_whole_test_run]) & is_whole_test_run
    test = rows.test & ~has_trained_copy[run]
    return (test, rows.description) if (test & panel.known).any() else None
