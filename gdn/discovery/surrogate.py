"""From transitions to a trained surrogate."""

import time
from dataclasses import replace
from pathlib import Path

from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.discovery.search import Search
from gdn.discovery.side_stages import stages_around
from gdn.surrogate.model import Surrogate
from gdn.training.checkpoint import Checkpoint
from gdn.training.fingerprint import fingerprint, fingerprint_of_format_1
from gdn.training.fitting import Training, log_nothing
from gdn.training.learner import Log
from gdn.training.older import IS_PLAIN, as_in_format_1


def train(
    data: TrainingData,
    config: Config,
    *,
    checkpoint: Path | None = None,
    resume: bool = False,
    log: Log = log_nothing,
) -> Surrogate:
    """Train a surrogate. `checkpoint` is written at each validation, and read if `resume`."""
    began = time.perf_counter()
    if config.model.learns_mechanisms and config.model.population != "off":
        states = [block.states for block in data.blocks]
        data = replace(data, graph=data.graph.thinned(data.schema, states))
    first = Training.afresh(data, config)
    is_plain = config == as_in_format_1(config)
    first.predictor.network.head.validates_as_it_trains = is_plain
    search = Search(champion=first, data=data, config=config, log=log)
    if checkpoint is not None:
        search.checkpoint = Checkpoint(
            path=checkpoint,
            fingerprint=fingerprint(
                config,
                data=data,
                predictor=first.predictor,
                examples=first.examples,
                validation=first.validation,
            ),
            fingerprint_of_format_1=fingerprint_of_format_1(config, first.examples),
            design={IS_PLAIN: is_plain},
        )
    del first  # Its examples are large, and a rival may take its place.
    if checkpoint is not None and resume and checkpoint.exists():
        search.resume(Checkpoint.design_in(checkpoint))
    else:
        search.begin()
    seconds_before_resuming = search.champion.progress.seconds

    stages = stages_around(search.run(), search.data, config)
    return Surrogate(
        config=config,
        stages=stages,
        start=data.start,
        defaults=data.defaults,
        metrics={"seconds": {"train": seconds_before_resuming + time.perf_counter() - began}},
        history=search.champion.progress.history,
        record=data.record,
    )
