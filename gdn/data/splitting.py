"""Which transitions of a table train, which stop the training, and which test."""

import math

import numpy as np

from abms.errors import require
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.from_tables import transitions_of
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData
from gdn.support.streams import Stream
from gdn.tables.panel import Panel

VALIDATION_SHARE = 0.15
MIN_TRANSITIONS = 4


def split(panel: Panel, config: Config) -> tuple[TrainingData, list[Ramification], str]:
    """The training data, the test data, and what was held out in words.

    Whole blocks are held out if there are enough, else the last steps, else some agents.
    """
    rows, known, plan = panel.rows, panel.known, config.evaluation
    require(
        panel.schema.dynamic, f"{panel.name}: no field ever changes, so there is nothing to learn."
    )
    require(
        known.sum() >= MIN_TRANSITIONS,
        f"{panel.name} has {known.sum()} transitions; training and testing need {MIN_TRANSITIONS}.",
    )
    rng = stream(config.seed, Stream.TABLE_SPLIT)

    def ranked(group: np.ndarray, shuffle: bool) -> tuple[np.ndarray, int]:
        used = np.unique(group[known])
        rank = np.minimum(np.searchsorted(used, group), len(used) - 1)
        return (rng.permutation(len(used))[rank] if shuffle else rank), len(used)

    block, blocks = ranked(panel.blocks[rows.run[rows.snapshot]], shuffle=True)
    step, steps = ranked(rows.tick[rows.snapshot], shuffle=False)
    if blocks >= plan.folds:
        test = block % plan.folds == plan.fold
        rest = np.unique(block[known & ~test])
        validation = np.isin(
            block, rng.permutation(rest)[: math.ceil(VALIDATION_SHARE * len(rest))]
        )
        what = f"values of '{config.table.block}'" if config.table.block else "runs"
        words = f"{blocks - len(rest):,} of {blocks:,} {what}"
    elif steps >= 2:
        kept = steps - math.ceil(steps / plan.folds)
        test = step >= kept
        validation = ~test & (step >= kept - int(VALIDATION_SHARE * kept))
        words = f"the last {steps - kept:,} of {steps:,} steps"
    else:
        member, members = ranked(rows.member, shuffle=True)
        test, validation = member < math.ceil(members / plan.folds), np.zeros(len(known), bool)
        words = f"{math.ceil(members / plan.folds):,} of {members:,} agents"
    if not (known & ~test & ~validation).any():
        validation[:] = False
    parts = (transitions_of(panel, ~test & ~validation), transitions_of(panel, validation))
    defaults = {name: float(np.median(values)) for name, values in panel.parameters.items()}
    data = TrainingData(panel.schema, panel.graph, *parts, panel.start(), defaults)
    return data, transitions_of(panel, test), words
