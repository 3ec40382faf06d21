"""Letting a scored model of a table learn from the held-out rows as well."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData
from gdn.discovery.side_stages import stages_around
from gdn.discovery.surrogate import train
from gdn.encoding.inputs.features import Features
from gdn.encoding.transitions import UnknownOutcome
from gdn.support.progress import say
from gdn.surrogate.model import Surrogate
from gdn.surrogate.stages.stage import Stage
from gdn.training.fitting import Training, with_training
from gdn.training.rehearsal import as_heard

UPDATES_SHARE, RATE_SHARE = 0.25, 0.5
"""A refit takes at most this share of the updates that were needed, at this share of the rate."""
FEWEST_NEEDED = 800
INTERVAL = 100
"""Updates between validations, unless the data is small."""


def refit(model: Surrogate, data: TrainingData, held_out: Sequence[Ramification]) -> Surrogate:
    """A surrogate that has learned from `data` and `held_out`. It keeps `model` as `before_refit`.

    The agents' weights are trained a little further on all rows, and the small stages anew. But if
    the held-out rows have a kind of outcome that the model cannot draw, all is trained anew.
    """
    began = time.perf_counter()
    config = with_training(model.config, devices=1, nodes=1)
    all_rows = replace(data, graph=model.graph, validation=[*data.validation, *held_out])
    try:
        stages = _trained_further(model, all_rows, config)
    except UnknownOutcome:
        say("The held-out rows have a new kind of outcome, so a new model learns from all rows.")
        stages = train(replace(data, training=[*data.training, *held_out]), config).stages
    seconds = {**model.metrics["seconds"], "refit": time.perf_counter() - began}
    return replace(
        model,
        stages=stages,
        before_refit=model.stages,
        metrics={**model.metrics, "seconds": seconds},
    )


def _trained_further(model: Surrogate, data: TrainingData, config: Config) -> Sequence[Stage]:
    """The model has learned from `data.training`; all of `data.validation` is new to it."""
    states = [*(block.states for block in data.blocks), data.start.population]
    of_all_rows = Features.fit(data.schema, data.graph, states, parameters=list(data.defaults))
    predictor = replace(model.predictor, features=model.features.with_ranges_of(of_all_rows))
    data = as_heard(data, predictor, config.seed)

    # A random part of the new rows stops the refit.
    new = replace(data, training=data.validation, validation=[]).with_validation(config.seed)
    needed = min(config.training.updates, max(model.history.update[-1], FEWEST_NEEDED))
    schedule = with_training(
        config,
        updates=math.ceil(UPDATES_SHARE * needed),
        learning_rate=RATE_SHARE * config.training.learning_rate,
    )
    training = Training.going_on(
        predictor, replace(new, training=[*data.training, *new.training]), schedule
    )
    training.least_interval = INTERVAL
    training.run()
    return stages_around(
        training.best(),
        replace(data, training=data.blocks, validation=[]),
        config,
        unseen=data.validation,
    )
