"""Adding the stages beside the agents' own, and training each one's network."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from abms import Field, Graph, Schema
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import SMALL_DATA, TrainingData, count_units
from gdn.discovery.search import Search
from gdn.mechanisms.agents.stage import AgentStage
from gdn.mechanisms.base.channel import channels_of
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MIN_EXAMPLES
from gdn.mechanisms.base.stage import Stage, Steps
from gdn.mechanisms.base.units import RUN, run_field_id
from gdn.mechanisms.table import MECHANISMS, is_open, names_of
from gdn.predictor.finding import MIN_STATES
from gdn.predictor.predictor import Predictor
from gdn.support.budget import share_of_time
from gdn.support.second_process import side_by_side
from gdn.support.streams import Stream
from gdn.tables.naming import Start
from gdn.training.fitting import SMALL_DATA_DECAY, Training
from gdn.training.schedule import MIN_FLAT_UPDATES

SCALE = 2
"""A stage's network is narrower than the agents' by this factor, and makes that many times fewer
updates. Its batches and its learning rate are larger by the same factor, as its events are rare."""


def stages_around(agents: Predictor, data: TrainingData, config: Config) -> list[Stage]:
    """All stages of a step, given the agents' predictor and data that carries what it reads."""
    own = AgentStage(agents=agents)
    proposed: list[Stage] = []
    for mechanism in MECHANISMS:
        in_use = names_of([*channels_of(agents), *proposed])
        evidence = Evidence(predictor=agents, data=data, config=config, in_use=in_use)
        for kind in mechanism.stages if is_open(mechanism, evidence) else ():
            proposed += kind.propose(evidence)
    learned = with_networks_trained(proposed, partial(_learned, data=data, config=config))
    return sorted([own, *learned], key=lambda stage: stage.phase)


def with_networks_trained(
    stages: Sequence[Stage], train: Callable[[Stage], Stage | None]
) -> list[Stage]:
    """Each stage that has a network as `train` returns it, if it does. They share the time."""
    to_train = [stage for stage in stages if stage.has_network]
    tasks = [
        partial(_in_share_of_time, train, stage, share=1 / (len(to_train) - number))
        for number, stage in enumerate(to_train)
    ]
    trained = dict(zip(to_train, side_by_side(tasks), strict=True))
    # One from a second process has a copy of the agents' predictor.
    results = [(trained.get(stage, stage), stage.agents) for stage in stages]
    return [replace(stage, agents=agents) for stage, agents in results if stage is not None]


def _in_share_of_time(
    train: Callable[[Stage], Stage | None], stage: Stage, *, share: float
) -> Stage | None:
    with share_of_time(share):
        return train(stage)


def _learned(stage: Stage, data: TrainingData, config: Config) -> Stage | None:
    """The stage with its network trained; None if it has no units."""
    steps, rng = stage.steps(data, config.seed), stream(config.seed, Stream.STAGE_EXAMPLES)
    fields, training, validation = examples_of(stage, steps, data, rng)
    if not (training or validation):
        return None
    if min(count_units(training), count_units(validation)) < MIN_EXAMPLES:
        training, validation = [*training, *validation], []
    fields = _useful(fields, stage, [*training, *validation])
    schema = Schema(fields, space=data.schema.space if stage.has_positions else None)
    units = unit_data(stage, schema, data, training, validation)
    own = stage_config(stage, config, steps, units)
    search = Search(
        current=Training.from_scratch(units, own),
        data=units,
        config=own,
        mechanisms=[each for each in MECHANISMS if each.name == "memory" and stage.has_memory],
        owner=stage.kind,
    )
    search.begin()
    return replace(stage, trained=with_run_inputs_clipped(search.run())).calibrated(steps, rng)


def examples_of(
    stage: Stage, steps: Steps, data: TrainingData, rng: np.random.Generator
) -> tuple[list[Field], list[Ramification], list[Ramification]]:
    """The fields of the stage's units, and their transitions that train and that validate."""
    fields, training = stage.examples(steps.training, data.timeline, rng)
    same_fields, validation = stage.examples(steps.validation, data.timeline, rng)
    return fields or same_fields, training, validation


def unit_data(
    stage: Stage,
    schema: Schema,
    data: TrainingData,
    training: list[Ramification],
    validation: list[Ramification],
) -> TrainingData:
    """The transitions of a stage's units, which were made from the agents' `data`."""
    users_fields = {field.name for field in (*data.schema.fields, *data.schema.cells)}
    return TrainingData(
        schema=schema,
        graph=stage.agents.graph if stage.has_graph else Graph(),
        training=training,
        validation=validation,
        timeline=stage.timeline_of(data.timeline),
        start=Start.of([*training, *validation][0].states.take([0])),
        defaults=data.defaults,
        as_levels=stage.as_levels,
        value_sets=data.value_sets,
        derived=[name for name in schema.names if name not in users_fields],
    )


def stage_config(stage: Stage, config: Config, steps: Steps, units: TrainingData) -> Config:
    """The user's settings, scaled to a small network that trains in one process."""
    model, training = config.model, config.training
    model = replace(
        model,
        head="diffusion" if model.head == "diffusion" and not stage.needs_direct_head else "direct",
        graph="messages",
        width=max(model.width // SCALE, 8),
        memory=model.memory if model.learns_mechanisms else "off",
        shocks="off",
    )
    decay = stage.weight_decay(steps)
    if decay is None:
        decay = SMALL_DATA_DECAY if count_units(units.blocks) < SMALL_DATA else 0.0
    training = replace(
        training,
        updates=max(training.updates // SCALE, min(training.updates, MIN_FLAT_UPDATES)),
        batch=SCALE * training.batch,
        learning_rate=SCALE * training.learning_rate,
        weight_decay=max(training.weight_decay, decay),
        devices=1,
        nodes=1,
    )
    return replace(config, model=model, training=training)


def with_run_inputs_clipped(predictor: Predictor) -> Predictor:
    """Clip a run's totals to their training range, which is too narrow to extrapolate from."""
    numbers = dict(predictor.features.numbers)
    for name, scale in numbers.items():
        if name.startswith(RUN):
            uncut = replace(scale, floor=None, ceiling=None)
            floor, ceiling = uncut.standardised(np.array([scale.low, scale.high])).tolist()
            numbers[name] = replace(scale, floor=floor, ceiling=ceiling)
    return replace(predictor, features=replace(predictor.features, numbers=numbers))


def _useful(fields: Sequence[Field], stage: Stage, blocks: Sequence[Ramification]) -> list[Field]:
    """The outcomes, the fields that the graph or the space needs, and the inputs that can inform.

    An input that never varies would get random weights. And with few states, a run's totals would
    only let the network memorise each state.
    """
    schema = stage.agents.schema
    needed = {*schema.axes} if stage.has_positions else set()
    needed |= {*schema.names} if stage.has_graph and stage.agents.graph.rules else set()
    given = [run_field_id(field.name) for field in schema.given]
    has_many_states = sum(len(np.unique(block.row_grid[:, 0])) for block in blocks) >= MIN_STATES
    useful = []
    for field in fields:
        if not field.static or field.name in needed:
            useful.append(field)
        elif has_many_states or not field.name.startswith(RUN) or field.name in given:
            values = np.concatenate([each.states[field.name][each.states.here] for each in blocks])
            absent = field.absent(values)
            if not (absent.all() or (values == values[0]).all()):
                useful.append(replace(field, optional=bool(absent.any())))
    return useful
