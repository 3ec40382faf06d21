"""Letting a scored model of a table learn from the held-out rows as well."""

import copy
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gdn.config.recipes import recipe_of
from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData
from gdn.encoding.features import Features
from gdn.encoding.transitions import UnknownOutcome, encode
from gdn.support.progress import say
from gdn.surrogate.model import Surrogate
from gdn.surrogate.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage
from gdn.training.checkpoint import Progress
from gdn.training.datamodule import Transitions
from gdn.training.fitting import train_predictor
from gdn.training.learner import WARM_UP, Learner
from gdn.training.trainer import run_trainer

MOST_UPDATES_SHARE = 0.25
"""A refit takes at most this share of `training.updates`."""


def refit(model: Surrogate, data: TrainingData, held_out: Sequence[Ramification]) -> Surrogate:
    """A surrogate that has learned from `data` and `held_out`. It keeps `model` as `before_refit`.

    The weights are trained a little further on all rows. But if the held-out rows have a kind of
    outcome that the model cannot draw, a new model is trained, with a codec that has it.
    """
    began = time.perf_counter()
    config = replace(model.config, training=replace(model.config.training, devices=1, nodes=1))
    all_data = replace(data, training=[*data.training, *held_out])
    try:
        predictor = _trained_further(model, all_data, config)
    except UnknownOutcome:
        say("The held-out rows have a new kind of outcome, so a new model learns from all rows.")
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

    # No rows are left to stop the training, so it takes no more updates than validated best, and
    # at no higher a rate than that training had reached.
    best_update = model.history.update[int(np.argmin(model.history.validation))]
    updates = max(1, min(best_update, int(MOST_UPDATES_SHARE * config.training.updates)))
    rate = config.training.learning_rate * min(1, updates / WARM_UP) / 2
    learner = Learner(
        predictor.network,
        config=replace(config.training, updates=updates, learning_rate=rate),
        recipe=recipe,
        progress=Progress(),
        early_stopping=False,
        checkpoint=None,
        log_row=lambda row: None,
    )
    batches = Transitions(
        training=examples,
        validation=examples,
        size=None if recipe.whole_population_batches else config.training.batch,
        updates=range(updates),
        seed=config.seed,
    )
    run_trainer(learner, batches, validate_every=updates)
    predictor.network.cpu().eval()
    return predictor
