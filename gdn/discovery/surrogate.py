"""From transitions to a trained surrogate."""

import time
from dataclasses import replace
from pathlib import Path

from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.data.value_sets import in_words, value_sets_of
from gdn.discovery.search import Search
from gdn.discovery.stages import stages_around
from gdn.mechanisms.table import MECHANISMS
from gdn.support.files import CHECKPOINT_FORMAT
from gdn.support.progress import say
from gdn.surrogate.legacy.checkpoints import BEGAN_IN_FORMAT, format_when_begun
from gdn.surrogate.model import Surrogate
from gdn.training.checkpoint import Checkpoint
from gdn.training.fingerprint import fingerprints
from gdn.training.fitting import Training, log_nothing
from gdn.training.learner import Log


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
    resumes = resume and checkpoint is not None and checkpoint.exists()
    first_format = format_when_begun(checkpoint) if checkpoint and resumes else CHECKPOINT_FORMAT
    if config.model.learns_mechanisms and config.model.switch("population") != "off":
        # In a large group, its totals and a sample of its members stand in for all the edges.
        states = [block.states for block in data.blocks]
        data = replace(data, graph=data.graph.thinned(data.schema, states))
    if config.model.learns_mechanisms and config.model.switch("labels") != "off":
        data = _with_value_sets(data)
    search = Search(
        current=Training.from_scratch(data, config, as_in_format_1=first_format == 1),
        data=data,
        config=config,
        mechanisms=MECHANISMS,
        log=log,
    )
    if checkpoint is not None:
        search.checkpoint = Checkpoint(
            path=checkpoint,
            fingerprints=fingerprints(search.current, data, config),
            design={BEGAN_IN_FORMAT: first_format},
        )
    if resumes:
        search.resume()
    else:
        search.begin()
    seconds_before_resuming = search.current.progress.seconds

    stages = stages_around(search.run(), search.data, config)
    return Surrogate(
        config=config,
        stages=stages,
        start=data.start,
        defaults=data.defaults,
        first_states=data.first_states,
        metrics={"seconds": {"train": seconds_before_resuming + time.perf_counter() - began}},
        history=search.current.progress.history,
        record=data.record,
    )


def _with_value_sets(data: TrainingData) -> TrainingData:
    schema = data.schema
    value_sets = value_sets_of(schema, data.timeline)
    for field in (*schema.fields, *schema.cells):
        if field.name in value_sets and not field.static:
            say(in_words(field.name, value_sets[field.name]))
    return replace(data, value_sets=value_sets)
