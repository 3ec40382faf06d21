"""From transitions to a trained surrogate."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.constraints.pairs import pairs_in
from gdn.data.constraints.together import Constraints
from gdn.data.training_data import TrainingData, count_units
from gdn.data.value_sets import in_words, value_sets_of
from gdn.discovery.admission import is_admitted
from gdn.discovery.search import Search
from gdn.discovery.stages import stages_around
from gdn.mechanisms.base.channel import Proposal
from gdn.mechanisms.table import MECHANISMS
from gdn.predictor.predictor import Predictor
from gdn.support.budget import share_of_time
from gdn.support.files import CHECKPOINT_FORMAT
from gdn.support.folds import Fitted
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.support.threads import threads_for
from gdn.surrogate.legacy.checkpoints import BEGAN_IN_FORMAT, format_when_begun
from gdn.surrogate.model import Surrogate
from gdn.training.checkpoint import Checkpoint
from gdn.training.fingerprint import fingerprints
from gdn.training.fitting import Training, log_nothing
from gdn.training.learner import Log
from gdn.training.refits import shows_doubt, with_refits
from gdn.training.slopes import MIN_SETTINGS
from gdn.training.step_slopes import MAX_SETTINGS, with_sparse_slopes

AGENTS_SHARE, AGENTS_SHARE_BESIDE_OTHERS = 0.9, 0.6
"""The share of a time limit for the agents' network. Any shocks need a network of their own."""


def train(
    data: TrainingData,
    config: Config,
    *,
    checkpoint: Path | None = None,
    resume: bool = False,
    log: Log = log_nothing,
) -> Surrogate:
    """Train a surrogate. `checkpoint` is written at each validation, and read if `resume`."""
    return train_with_folds(data, config, checkpoint=checkpoint, resume=resume, log=log).to_all


def train_with_folds(
    data: TrainingData,
    config: Config,
    *,
    checkpoint: Path | None = None,
    resume: bool = False,
    log: Log = log_nothing,
) -> Fitted[Surrogate]:
    """Like `train`. If its parameters act through slopes, some fits also leave out runs."""
    began = time.perf_counter()
    resumes = resume and checkpoint is not None and checkpoint.exists()
    first_format = format_when_begun(checkpoint) if checkpoint and resumes else CHECKPOINT_FORMAT
    if config.model.learns_mechanisms and config.model.switch("population") != "off":
        # In a large group, its totals and a sample of its members stand in for all the edges.
        states = [block.states for block in data.blocks]
        data = replace(data, graph=data.graph.thinned(data.schema, states))
    if config.model.learns_mechanisms and config.model.switch("labels") != "off":
        data = _with_value_sets(data)
    constraints = data.constraints or _constraints_in(data, config)
    if constraints.in_words:
        say(f"{constraints.in_words} To drop one, name it in model.relax.")
    has_other_networks = data.schema.entering or data.schema.world or data.training[0].following
    with share_of_time(AGENTS_SHARE_BESIDE_OTHERS if has_other_networks else AGENTS_SHARE):
        search = _search_of(data, config, checkpoint, first_format, log)
        if resumes:
            search.resume()
        else:
            search.begin()
        seconds_before_resuming = search.current.progress.seconds
        predictor = replace(search.run(), rules=constraints.rules)
    if shows_doubt(search.data, config):
        predictor = with_refits(predictor, search.data, config.seed)
    stages = stages_around(predictor, search.data, config)
    # Other stages may read the parameters from the agents' embeddings.
    may_take_slopes = len(stages) == 1 and first_format == CHECKPOINT_FORMAT
    agents = _with_slopes(stages[0].agents, search) if may_take_slopes else None
    surrogate = Surrogate(
        config=config,
        stages=stages,
        start=data.start,
        defaults=data.defaults,
        first_states=data.first_states,
        metrics={"seconds": {"train": seconds_before_resuming + time.perf_counter() - began}},
        history=search.current.progress.history,
        record=data.record,
    )
    if agents is None:
        return Fitted(surrogate)
    return agents.map(lambda each: replace(surrogate, stages=[stages[0].with_agents(each)]))


def _search_of(
    data: TrainingData, config: Config, checkpoint: Path | None, first_format: int, log: Log
) -> Search:
    training = Training.from_scratch(data, config, as_in_format_1=first_format == 1)
    search = Search(current=training, data=data, config=config, mechanisms=MECHANISMS, log=log)
    if checkpoint is not None:
        search.checkpoint = Checkpoint(
            path=checkpoint,
            fingerprints=fingerprints(training, data, config),
            design={BEGAN_IN_FORMAT: first_format},
        )
    return search


def _constraints_in(data: TrainingData, config: Config) -> Constraints:
    chunks = partial(pairs_in, data.schema, data.blocks)
    count = count_units(data.blocks) * data.branches if data.schema.dynamic else 0
    return Constraints.found(data.schema, chunks, config, count=count)


def _with_slopes(plain: Predictor, search: Search) -> Fitted[Predictor] | None:
    """With sparse slopes in the parameters of a simulator's box, unless plain inputs do better."""
    data, config = search.data, search.config
    has_classes = max(plain.codec.layout.token_sizes) > 1
    if data.record or not (data.defaults and has_classes and config.model.learns_mechanisms):
        return None
    first_states = data.training[0].states.take(slice(data.timeline.of_states.run.max() + 1))
    parameters = {name: first_states.parameters[name] for name in data.defaults}
    if not MIN_SETTINGS <= len(set(zip(*parameters.values(), strict=True))) <= MAX_SETTINGS:
        return None
    with threads_for(plain.network.size, is_training=True):
        sloped = with_sparse_slopes(
            plain,
            search.current.examples,
            parameters,
            updates=config.training.updates,
            rng=stream(config.seed, Stream.SLOPES),
        )
    is_as_good = is_admitted(
        Proposal(accepts_equal=True),
        candidate=sloped.to_all,
        current=plain,
        data=data,
        seed=config.seed,
    )
    return sloped if is_as_good else None


def _with_value_sets(data: TrainingData) -> TrainingData:
    schema = data.schema
    value_sets = value_sets_of(schema, data.timeline)
    for field in (*schema.fields, *schema.cells):
        if field.name in value_sets and not field.static:
            say(in_words(field.name, value_sets[field.name]))
    return replace(data, value_sets=value_sets)
