"""Training the small network of a stage other than the agents'."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from abms.graphs.graph import Graph
from abms.schema import Field, Schema, Space
from gdn.config.sections import Config, ModelConfig, TrainingConfig
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units
from gdn.discovery.search import Search
from gdn.encoding.inputs.features import Features
from gdn.encoding.units import OF_THE_RUN, UnitExamples
from gdn.predictor.finding import MIN_STATES
from gdn.predictor.predictor import Predictor
from gdn.tables.naming import Start
from gdn.training.fitting import Training

WIDTH, BATCH = 32, 256
LARGE_BATCH, LARGE_RATE = 1024, 0.015
FEWEST_UPDATES = 300
MIN_UNITS = 4
FEW_UNITS, FEW_UNITS_DECAY = 20_000, 0.3
"""Fewer units than the first are soon learned by heart, and get this weight decay."""


def head_of(config: Config) -> Literal["diffusion", "direct"]:
    return "diffusion" if config.model.head == "diffusion" else "direct"


def trained_small(
    data: TrainingData,
    config: Config,
    model: ModelConfig,
    *,
    share: float,
    owner: str = "world",
    optimiser: TrainingConfig | None = None,
) -> Predictor:
    """In one process, with no checkpoint, and for this `share` of `training.updates`.

    owner: whose memory it is, if the `model` may have one.
    """
    updates = config.training.updates
    config = replace(
        config,
        model=replace(model, width=WIDTH, population="off", shocks="off", rounds="off"),
        training=replace(
            optimiser or TrainingConfig(batch=BATCH),
            updates=max(round(share * updates), min(updates, FEWEST_UPDATES)),
            accelerator="cpu",
        ),
    )
    search = Search(champion=Training.afresh(data, config), data=data, config=config, owner=owner)
    search.begin()
    return search.run()


def trained_on_units(
    units: TrainingData,
    config: Config,
    model: ModelConfig,
    *,
    share: float,
    owner: str = "",
    weight_decay: float | None = None,
) -> Predictor:
    """For a later stage. Its events may be rare, so its batches are large, and its steps too."""
    if weight_decay is None:
        weight_decay = FEW_UNITS_DECAY if count_units(units.blocks) < FEW_UNITS else 0.0
    optimiser = TrainingConfig(
        batch=LARGE_BATCH, learning_rate=LARGE_RATE, weight_decay=weight_decay
    )
    predictor = trained_small(units, config, model, share=share, owner=owner, optimiser=optimiser)
    return replace(predictor, features=_cut_at_ranges(predictor.features))


def _cut_at_ranges(features: Features) -> Features:
    """A run's totals vary little in training, so what they do beyond that would be arbitrary."""
    numbers = dict(features.numbers)
    for name, scale in features.numbers.items():
        if name.endswith(OF_THE_RUN):
            floor, ceiling = scale.standardised(np.array([scale.low, scale.high])).tolist()
            numbers[name] = replace(scale, floor=floor, ceiling=ceiling)
    return replace(features, numbers=numbers)


def data_of_units(
    data: TrainingData,
    training: Sequence[UnitExamples],
    validation: Sequence[UnitExamples],
    *,
    graph: Graph | None = None,
    space: Space | None = None,
) -> TrainingData:
    """A later stage's examples, which come from the agents' `data`, with the inputs that can tell.

    An input that never varies would get random weights. And over a few states, a run's totals only
    name the state.
    """
    parts = [[each for each in part if each.block.usable.any()] for part in (training, validation)]
    if min(count_units([each.block for each in part]) for part in parts) < MIN_UNITS:
        parts = [[*parts[0], *parts[1]], []]
    examples = [*parts[0], *parts[1]]
    blocks = [each.block for each in examples]
    has_many_states = sum(each.states for each in examples) >= MIN_STATES
    given = {field.name + OF_THE_RUN for field in data.schema.given}
    needed = {*data.schema.names} if graph and graph.rules else set()
    fields = []
    for field in examples[0].fields:
        if not field.static or field.name in needed:
            fields.append(field)
        elif has_many_states or not field.name.endswith(OF_THE_RUN) or field.name in given:
            fields += _if_it_varies(field, blocks)
    return TrainingData(
        schema=Schema(fields, space=space),
        graph=graph or Graph(),
        training=blocks[: len(parts[0])],
        validation=blocks[len(parts[0]) :],
        timeline=data.timeline,
        start=Start.of(blocks[0].states.take([0])),
        defaults=data.defaults,
    )


def _if_it_varies(field: Field, blocks: Sequence[Ramification]) -> list[Field]:
    values = np.concatenate([block.states[field.name][block.states.here] for block in blocks])
    absent = field.absent(values)
    if absent.all() or (values == values[0]).all():
        return []
    return [replace(field, optional=bool(absent.any()))]
