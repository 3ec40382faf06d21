"""Filling a table's gaps before a surrogate learns from it, by Monte Carlo EM.

A small predictor with an exact likelihood learns from the table as it is filled so far. The gaps
are then redrawn from it, given all that was seen, and so on (Wei and Tanner 1990). It has no
memory, and never learns from the test part. The surrogate learns from several fillings, as in
multiple imputation.
"""

import math
from dataclasses import replace

import numpy as np

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.constraints.together import Constraints
from gdn.data.from_tables import from_table
from gdn.data.splitting import Split
from gdn.data.value_sets import value_sets_of
from gdn.discovery.regression import (
    regression_alone,
    starts_from_regression,
    with_regression,
)
from gdn.predictor.predictor import Predictor
from gdn.support.budget import note_cut, seconds_left, share_of_time
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.imputation.sampler import Sampler
from gdn.tables.panel import Panel
from gdn.training.fitting import Training

MAX_ROUNDS = 8
REMAINING_BIAS = 0.05
"""A round leaves at most the unseen share of the error before it. They go on until this is left."""
MIN_SEEN_SHARE = 0.25
"""If this share of the transitions was seen whole, the first round learns from those alone."""
MAX_COPIES, MAX_COPIED_ROWS = 4, 200_000
UPDATES_SHARE = 0.2
"""Each round makes this share of `training.updates`."""


def completed_panels(
    panel: Panel, split: Split, constraints: Constraints, config: Config
) -> list[Panel]:
    """One or more copies of the panel, each with its unseen values drawn."""
    is_whole = panel.is_seen & panel.is_seen[panel.rows.following]
    seen_share = float(is_whole[panel.is_within_record & panel.known].mean())
    rounds = math.ceil(math.log(REMAINING_BIAS) / math.log(np.clip(1 - seen_share, 1e-9, 0.99)))
    copies = int(np.clip(MAX_COPIED_ROWS // len(is_whole), 1, MAX_COPIES))
    copies = copies if seen_share < 0.9 and (split.validation & panel.known).any() else 1
    panels, sampler, of_round = [panel], None, split
    if seen_share >= MIN_SEEN_SHARE and (split.training & is_whole & panel.known).sum() > 1:
        of_round = replace(
            split, test=split.test | ~is_whole, validation=split.validation & is_whole
        )
    for rounds_left in bar(range(min(rounds, MAX_ROUNDS), 0, -1), "filling the gaps"):
        if sampler and not seconds_left():
            note_cut("the filling of gaps")
            break
        with share_of_time(0.5 / rounds_left):  # Drawing the gaps takes about as long.
            predictor = replace(_trained(panels, of_round, config), rules=constraints.rules)
        sampler = sampler or Sampler(
            predictor,
            panel,
            chains=copies,
            first_values=panel.first_values,
            rng=stream(config.seed, Stream.IMPUTATION),
        )
        sampler.predictor = predictor
        sampler.sweep()
        panels, of_round = sampler.panels(), split
    return panels


def _trained(panels: list[Panel], split: Split, config: Config) -> Predictor:
    model = replace(
        config.model, head="direct", graph="messages", width=config.model.width // 2 + 4
    )
    training = replace(
        config.training,
        updates=math.ceil(UPDATES_SHARE * config.training.updates),
        learning_rate=2 * config.training.learning_rate,
        devices=1,
        nodes=1,
    )
    config = replace(config, model=model, training=training)
    data = from_table(panels[0], split, copies=panels[1:])
    states = [block.states for block in data.blocks]
    data = replace(
        data,
        graph=data.graph.thinned(data.schema, states),
        value_sets=value_sets_of(data.schema, data.timeline),
    )
    learning = Training.from_scratch(data, config)
    if starts_from_regression(data, config):
        fitted = with_regression(learning.predictor, data, config.seed)
        learning.predictor = regression_alone(fitted)
    learning.run()
    return learning.best()
