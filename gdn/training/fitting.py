"""From transitions to a trained surrogate."""

import json
import logging
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import lightning
import numpy as np
import torch

from abms.errors import require
from abms.simulator import stream
from gdn.config.loading import to_dict
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.encoding.examples import Examples, encode
from gdn.encoding.features import Features
from gdn.support.files import digest
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.network import Network
from gdn.training.datamodule import Transitions
from gdn.training.learner import Learner

VALIDATIONS = 20
EARLY_STOPPING_EVERY = 20


def train(
    data: TrainingData,
    config: Config,
    *,
    checkpoint: Path | None = None,
    resume: bool = False,
    log: Callable[[dict[str, float]], None] = lambda row: None,
) -> Surrogate:
    """Train a surrogate. `checkpoint` is written at each validation, and read if `resume`."""
    began, model, updates = time.perf_counter(), config.model, config.training.updates
    blocks, paper = [*data.training, *data.validation], model.head == "paper"
    require(
        model.graph != "flat"
        or {b.states.agents for b in blocks} == {data.start.population.agents},
        "model.graph 'flat' needs the same number of agents at every step.",
    )
    states = [block.states for block in blocks]
    features = Features.fit(data.schema, data.graph, states, list(data.defaults), absolute=paper)
    features = features.within(config.ramification.box)
    examples, codec = encode(blocks, features, data.graph, model)
    training, validation = _split(examples, data, config.seed)
    with torch.random.fork_rng([]):
        torch.manual_seed(config.seed)
        network = Network(model, features, codec, data.graph, data.start.population.agents)
    # Without branches, each context has few outcomes, and a network can learn them by heart.
    early_stopping = blocks[0].branches == 1
    about = json.dumps(to_dict(config, ("model", "training")))
    fingerprint = digest(about, {"context": examples.context, "first": examples.classes[:, 0]})
    learner = Learner(network, config, early_stopping, checkpoint, fingerprint, log)
    if resume and checkpoint is not None and checkpoint.exists():
        learner.resume(checkpoint)
        say(f"Resuming from update {learner.done:,} of {updates:,}.")
    earlier = learner.seconds
    if not learner.finished:
        small = early_stopping and training.transitions < 50_000
        every = min(EARLY_STOPPING_EVERY if small else 1000, math.ceil(updates / VALIDATIONS))
        size = None if paper else config.training.batch
        batches = Transitions(training, validation, size, range(learner.done, updates), config.seed)
        _run(learner, batches, config, every)
    if learner.best:
        network.load_state_dict(learner.best)
    metrics = {"seconds": {"train": earlier + time.perf_counter() - began}}
    parts = (data.graph, features, codec, network.cpu().eval(), data.start, data.defaults)
    return Surrogate(config, *parts, metrics, learner.history)


def _split(examples: Examples, data: TrainingData, seed: int) -> tuple[Examples, Examples]:
    """Hold out the data's own validation part, else a tenth of the branches, else of the cells."""
    branches = examples.classes.shape[1]
    if branches > 1:
        cut = branches - math.ceil(branches / 10)
        return examples.of_branches(slice(cut)), examples.of_branches(slice(cut, None))
    require(len(examples.cells) > 1, "One transition is too few to learn from.")
    held = examples.cells >= sum(int(block.usable.sum()) for block in data.training)
    if not held.any() or held.all():
        held = stream(seed, Stream.VALIDATION_SPLIT).permutation(len(held)) < math.ceil(
            len(held) / 10
        )
    return examples.of_cells(np.flatnonzero(~held)), examples.of_cells(np.flatnonzero(held))


def _run(learner: Learner, batches: Transitions, config: Config, every: int) -> None:
    training = config.training
    require(
        training.accelerator != "gpu" or torch.cuda.is_available() or torch.mps.is_available(),
        "training.accelerator is 'gpu', but torch finds none. Use 'auto' or 'cpu'.",
    )
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # Lightning's own "auto" would also take Apple's MPS, which must be asked for with "gpu".
    automatic = "cuda" if torch.cuda.is_available() else "cpu"
    accelerator = automatic if training.accelerator == "auto" else training.accelerator
    several = training.devices * training.nodes > 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = lightning.Trainer(
            accelerator=accelerator,
            devices=training.devices,
            num_nodes=training.nodes,
            strategy="ddp_find_unused_parameters_true" if several else "auto",
            max_epochs=1,
            val_check_interval=every,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
        )
        try:
            trainer.fit(learner, datamodule=batches)
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit.
                raise KeyboardInterrupt from None
            raise
    if not trainer.is_global_zero:
        raise SystemExit(0)  # The first process evaluates and writes the files.
