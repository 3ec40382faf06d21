"""From transitions to a trained surrogate."""

import math
import time
from pathlib import Path

import numpy as np

from abms.errors import require
from abms.simulator import stream
from gdn.config.recipes import recipe_of
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.encoding.examples import Examples
from gdn.encoding.features import Features
from gdn.encoding.transitions import encode
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage
from gdn.training.checkpoint import Checkpoint, Progress
from gdn.training.datamodule import Transitions
from gdn.training.fingerprint import fingerprint, fingerprint_of_format_1
from gdn.training.learner import Learner, Log
from gdn.training.trainer import run_trainer

VALIDATION_PARTS = 10
"""One in so many branches or units validates, where the data has no validation part of its own."""
MIN_VALIDATIONS = 20
LONGEST_INTERVAL = 1000
SMALL_DATA, SMALL_DATA_INTERVAL = 50_000, 20
"""Fewer transitions than this are soon learned by heart, so they are validated this often."""


def train(
    data: TrainingData,
    config: Config,
    *,
    checkpoint: Path | None = None,
    resume: bool = False,
    log: Log = lambda row: None,
) -> Surrogate:
    """Train a surrogate. `checkpoint` is written at each validation, and read if `resume`."""
    predictor, progress = train_predictor(
        data, config, checkpoint=checkpoint, resume=resume, log=log
    )
    return Surrogate(
        config=config,
        stages=[AgentStage(predictor)],
        start=data.start,
        defaults=data.defaults,
        metrics={"seconds": {"train": progress.seconds}},
        history=progress.history,
        record=data.record,
    )


def train_predictor(
    data: TrainingData, config: Config, *, checkpoint: Path | None, resume: bool, log: Log
) -> tuple[Predictor, Progress]:
    """Train the predictor of one stage, whose units are the agents of `data`."""
    began = time.perf_counter()
    recipe = recipe_of(config.model)
    predictor, examples = _encoded(data, config)
    training, validation = _set_validation_aside(examples, data, config.seed)

    file = None
    progress = Progress()
    if checkpoint is not None:
        file = Checkpoint(
            path=checkpoint,
            fingerprint=fingerprint(
                config, data=data, predictor=predictor, examples=examples, validation=validation
            ),
            fingerprint_of_format_1=fingerprint_of_format_1(config, examples),
        )
        if resume and checkpoint.exists():
            progress = file.read()
            predictor.network.load_state_dict(progress.weights)
            say(f"Resuming from update {progress.done:,} of {config.training.updates:,}.")
    seconds_before_resuming = progress.seconds

    learner = Learner(
        predictor.network,
        config=config.training,
        recipe=recipe,
        progress=progress,
        # Without branches, each context has few outcomes, and a network can learn them by heart.
        early_stopping=examples.branches == 1,
        checkpoint=file,
        log_row=log,
    )
    if not learner.finished:
        batches = Transitions(
            training=training,
            validation=validation,
            size=None if recipe.whole_population_batches else config.training.batch,
            updates=range(progress.done, config.training.updates),
            seed=config.seed,
        )
        is_small = learner.early_stopping and training.transitions < SMALL_DATA
        interval = min(
            SMALL_DATA_INTERVAL if is_small else LONGEST_INTERVAL,
            math.ceil(config.training.updates / MIN_VALIDATIONS),
        )
        run_trainer(learner, batches, validate_every=interval)
    if progress.best:
        predictor.network.load_state_dict(progress.best)
    predictor.network.cpu().eval()
    progress.seconds = seconds_before_resuming + time.perf_counter() - began
    return predictor, progress


def _encoded(data: TrainingData, config: Config) -> tuple[Predictor, Examples]:
    """An untrained predictor whose features and codec fit the data, and the data in their terms."""
    states = [block.states for block in data.blocks]
    agents = data.start.population.agents
    require(
        config.model.graph != "flat" or all(state.agents == agents for state in states),
        "model.graph 'flat' needs the same number of agents at every step.",
    )
    features = Features.fit(
        data.schema,
        data.graph,
        states,
        parameters=list(data.defaults),
        absolute=recipe_of(config.model).reads_coordinates,
    ).within(config.ramification.box)
    examples, codec = encode(data.blocks, features, data.graph, config.model)
    predictor = Predictor.untrained(
        config.model,
        graph=data.graph,
        features=features,
        codec=codec,
        agents=agents,
        seed=config.seed,
    )
    return predictor, examples


def _set_validation_aside(
    examples: Examples, data: TrainingData, seed: int
) -> tuple[Examples, Examples]:
    """The training and validation examples: by branch, else as the data says, else at random."""
    if examples.branches > 1:
        cut = examples.branches - math.ceil(examples.branches / VALIDATION_PARTS)
        return examples.of_branches(slice(cut)), examples.of_branches(slice(cut, None))
    units = len(examples.units)
    require(units > 1, "One transition is too few to learn from.")
    # Units are in the order of `data.blocks`, where the validation blocks come last.
    validates = examples.units >= sum(int(block.usable.sum()) for block in data.training)
    if not validates.any() or validates.all():
        validates = stream(seed, Stream.VALIDATION_SPLIT).permutation(units) < math.ceil(
            units / VALIDATION_PARTS
        )
    training = examples.of_units(np.flatnonzero(~validates))
    return training, examples.of_units(np.flatnonzero(validates))
