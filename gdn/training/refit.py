"""Letting a scored model of a table learn from the held-out rows as well."""

import copy
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms.simulator import stream
from gdn.config.recipes import recipe_of
from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData
from gdn.encoding.features import Features
from gdn.encoding.transitions import UnknownOutcome, encode
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage
from gdn.training.checkpoint import Progress
from gdn.training.datamodule import Transitions
from gdn.training.fitting import SMALL_DATA, SMALL_DATA_INTERVAL, train_predictor
from gdn.training.learner import Learner
from gdn.training.trainer import run_trainer

UPDATES_SHARE, RATE_SHARE = 0.25, 0.5
"""A refit takes at most this share of `training.updates`, at this share of the learning rate."""
VALIDATION_SHARE = 0.1
"""Of the rows that are new to the model, these stop the refit."""
OVERFITTING = 0.005
"""A rise in the validation loss, in nats, that is more than noise."""
INTERVAL = 100
"""Updates between validations, unless the data is small."""


def refit(model: Surrogate, data: TrainingData, held_out: Sequence[Ramification]) -> Surrogate:
    """A surrogate that has learned from `data` and `held_out`. It keeps `model` as `before_refit`.

    The weights are trained a little further on all rows. But if the held-out rows have a kind of
    outcome that the model cannot draw, a new model is trained, with a codec that has it.
    """
    began = time.perf_counter()
    config = replace(model.config, training=replace(model.config.training, devices=1, nodes=1))
    try:
        predictor = _trained_further(
            model, replace(data, validation=[*data.validation, *held_out]), config
        )
    except UnknownOutcome:
        say("The held-out rows have a new kind of outcome, so a new model learns from all rows.")
        all_data = replace(data, training=[*data.training, *held_out])
        predictor, _ = train_predictor(
            all_data, config, checkpoint=None, resume=False, log=lambda row: None
        )
    seconds = {**model.metrics["seconds"], "refit": time.perf_counter() - began}
    return replace(
        model,
        stages=[AgentStage(predictor)],
        before_refit=model.predictor,
        metrics={**model.metrics, "seconds": seconds},
    )


def _trained_further(model: Surrogate, data: TrainingData, config: Config) -> Predictor:
    """The model has learned from `data.training`; all of `data.validation` is new to it."""
    scored, recipe = model.predictor, recipe_of(config.model)
    examples, _ = encode(
        data.blocks, scored.features, data.graph, config.model, fitted=scored.codec
    )
    states = [block.states for block in data.blocks]
    of_all_rows = Features.fit(data.schema, data.graph, states, parameters=list(data.defaults))
    predictor = replace(
        scored,
        features=scored.features.with_ranges_of(of_all_rows),
        network=copy.deepcopy(scored.network).train(),
    )

    new_units = examples.units[sum(int(block.usable.sum()) for block in data.training) :]
    rng = stream(config.seed, Stream.REFIT_VALIDATION)
    validates = rng.permutation(new_units)[: math.ceil(VALIDATION_SHARE * len(new_units))]
    updates = math.ceil(UPDATES_SHARE * config.training.updates)
    learner = Learner(
        predictor.network,
        config=replace(
            config.training,
            updates=updates,
            learning_rate=RATE_SHARE * config.training.learning_rate,
        ),
        recipe=recipe,
        progress=Progress(),
        early_stopping=True,
        checkpoint=None,
        log_row=lambda row: None,
    )
    batches = Transitions(
        training=examples.of_units(np.setdiff1d(examples.units, validates, assume_unique=True)),
        validation=examples.of_units(np.sort(validates)),
        size=None if recipe.whole_population_batches else config.training.batch,
        updates=range(updates),
        seed=config.seed,
    )
    is_small = examples.transitions < SMALL_DATA
    run_trainer(
        learner, batches, validate_every=min(updates, SMALL_DATA_INTERVAL if is_small else INTERVAL)
    )
    # The last weights have settled under the falling rate. So few rows validate that an earlier,
    # noisier set often scores a little better by chance.
    losses = learner.progress.history.validation
    if learner.progress.done < updates or losses[-1] > min(losses) + OVERFITTING:
        predictor.network.load_state_dict(learner.progress.best)
    predictor.network.cpu().eval()
    return predictor
