"""Refitting: fine-tuning a table's model on the held-out rows too, once it has been evaluated.

A refit changes weights only. The stages, their settings and every network's inputs stay as they
were when the model got its verdict.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.constraints.pairs import Pairs
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units
from gdn.discovery.regression import is_regression_alone, regression_alone, with_regression
from gdn.discovery.stages import (
    examples_of,
    stage_config,
    unit_data,
    with_networks_trained,
    with_run_inputs_clipped,
)
from gdn.encoding.inputs.features import Features
from gdn.encoding.transitions import UnknownOutcome, encode
from gdn.mechanisms.base.stage import Stage
from gdn.predictor.predictor import Predictor
from gdn.support.budget import share_of_time
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.training.augmentation import augmented, with_channel_values
from gdn.training.fitting import Training, with_training
from gdn.training.refits import with_refits
from gdn.training.schedule import WARM_UP

UPDATES_SHARE = 0.25
"""A refit makes this share of the updates that the training needed."""
RATE_SHARE = 0.5
"""Its peak learning rate is this share of the training's."""
RESTART_SHARE_OF_LIMIT = 0.6
"""A network that starts anew gets as much of a time limit as the one that was checked can have had,
even if that overruns the limit. With less, the verdict would not hold for it."""


def refit(
    model: Surrogate, data: TrainingData, held_out: Sequence[Ramification], new_pairs: Pairs
) -> Surrogate:
    """A surrogate that has also learned from `held_out`. It keeps `model` as `before_refit`.

    new_pairs: what was observed of those transitions.
    """
    began, config = time.perf_counter(), with_training(model.config, devices=1, nodes=1)
    data = replace(data, graph=model.graph, validation=[*data.validation, *held_out])
    evaluated = _with_wider_ranges(model.predictor, data)
    data = with_channel_values(data, evaluated, config.seed)
    with share_of_time(1 / len(model.predictors)):
        agents = _refitted(evaluated, data, config, needed=model.history.update[-1])
    agents = replace(agents, rules=evaluated.constraints.narrowed([new_pairs]).rules)
    if broken := sorted(set(evaluated.constraints.sentences) - set(agents.constraints.sentences)):
        say(f"The held-out rows break these rules, so they are dropped: {'; '.join(broken)}.")
    if model.network.refits is not None:
        agents = with_refits(agents, data, config.seed)
    # A stage may read the agents' embeddings, which change wholly if their network is retrained.
    restarts = agents.codec is not evaluated.codec
    stages = [stage.with_agents(agents) for stage in model.stages]
    refitted = partial(_refitted_stage, data=data, config=config, restarts=restarts)
    stages = with_networks_trained(stages, refitted)
    seconds = {**model.metrics["seconds"], "refit": time.perf_counter() - began}
    return replace(
        model,
        stages=stages,
        before_refit=model.stages,
        metrics={**model.metrics, "seconds": seconds},
    )


def _refitted_stage(stage: Stage, data: TrainingData, config: Config, restarts: bool) -> Stage:
    if stage.trained is None:
        return stage
    steps = stage.steps_to_refit(stage.steps(data, config.seed))
    rng = stream(config.seed, Stream.STAGE_EXAMPLES, 1)
    _, old, new = examples_of(stage, steps, data, rng)
    if count_units(new) < 2 and not restarts:
        return stage
    units = unit_data(stage, stage.trained.schema, data, old, new)
    evaluated = with_run_inputs_clipped(_with_wider_ranges(stage.trained, units))
    units = with_channel_values(units, evaluated, config.seed)
    own = stage_config(stage, config, steps, units)
    trained = _restarted(evaluated, units, own) if restarts else _refitted(evaluated, units, own)
    return replace(stage, trained=trained).calibrated(steps, rng)


def _refitted(
    predictor: Predictor, data: TrainingData, config: Config, needed: int | None = None
) -> Predictor:
    """Fine-tuned. It was trained on `data.training`, and `data.validation` is new to it.

    needed: the updates that its training took, if that stopped early.
    """
    # A random part of the new rows decides when to stop.
    new = replace(data, training=data.validation, validation=[]).with_validation(config.seed)
    updates = config.training.updates
    length = max(UPDATES_SHARE * (needed or updates), min(UPDATES_SHARE * updates, 2 * WARM_UP))
    schedule = with_training(
        config, updates=math.ceil(length), learning_rate=RATE_SHARE * config.training.learning_rate
    )
    all_rows = replace(new, training=[*data.training, *new.training])
    try:
        if is_regression_alone(predictor):
            return _with_regression_alone(predictor, data, config)
        if predictor.network.regression is not None:
            examples = augmented(all_rows, predictor, config.seed)
            predictor = with_regression(predictor, examples, config.seed)
        training = Training.continuing(predictor, all_rows, schedule)
    except UnknownOutcome:
        say("The held-out rows have a new kind of outcome, so a network learns all rows again.")
        return _restarted(predictor, data, config)
    training.min_interval = WARM_UP
    training.run()
    return training.best()


def _with_regression_alone(predictor: Predictor, data: TrainingData, config: Config) -> Predictor:
    """Fitted to all rows, as nothing needs to be validated."""
    examples = augmented(replace(data, training=data.blocks), predictor, config.seed)
    return regression_alone(with_regression(predictor, examples, config.seed))


def _restarted(predictor: Predictor, data: TrainingData, config: Config) -> Predictor:
    """Trained from new weights, with the same inputs and a code for every outcome in the data."""
    data = replace(data, training=data.blocks, validation=[])
    features, graph, model = predictor.features, predictor.graph, predictor.model
    _, codec = encode(data.blocks, features, graph, model, as_levels=data.as_levels)
    untrained = Predictor.untrained(
        model,
        graph=graph,
        features=features,
        codec=codec,
        agents=predictor.agents,
        seed=config.seed,
    )
    if predictor.network.regression is not None:
        untrained = _with_regression_alone(untrained, data, config)
        if is_regression_alone(predictor):
            return untrained
    with share_of_time(1, at_least=RESTART_SHARE_OF_LIMIT * (config.training.seconds or 0)):
        training = Training.continuing(untrained, data, config)
        training.run()
    return training.best()


def _with_wider_ranges(predictor: Predictor, data: TrainingData) -> Predictor:
    """With the new rows' values counted as seen in training. How they are scaled stays the same."""
    states = [*(block.states for block in data.blocks), data.start.population]
    of_all_rows = Features.fit(data.schema, data.graph, states, parameters=list(data.defaults))
    return replace(predictor, features=predictor.features.with_ranges_of(of_all_rows))
