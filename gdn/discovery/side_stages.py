"""Training the stages beside the agents' own: of the shocks and the world, and the later ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from abms.graphs.graph import Graph
from abms.population import concatenate
from abms.schema import Field, Schema
from abms.simulator import stream
from gdn.config.sections import Config, ModelConfig
from gdn.data.carried import PREFIX, without
from gdn.data.packing import unpack
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units, some_states
from gdn.discovery.cells import cell_stages
from gdn.discovery.conserved import conserved_stages
from gdn.discovery.entries import birth_stages, newcomer_stages
from gdn.discovery.landing import landing_stages
from gdn.discovery.links import link_stages
from gdn.discovery.small import head_of, trained_small
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.coarse import coarse_schema
from gdn.encoding.summaries.groups import Groups
from gdn.encoding.tails import has_heavy_tails
from gdn.predictor.predictor import Predictor
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.stages.agents import AgentStage
from gdn.surrogate.stages.shocks import ShockStage, shocked_units
from gdn.surrogate.stages.stage import Stage
from gdn.surrogate.stages.world import WorldStage, world_of
from gdn.tables.naming import Start
from gdn.training.rehearsal import BLIND_SHARE

WORLD_SHARE, SHOCK_SHARE = 0.4, 0.2
"""Their updates, as shares of `training.updates`."""
WORLD_UNITS = 5_000_000
"""The world learns from as many branches as hold this many agents."""
MIN_TRANSITIONS, FEWEST_UNSEEN = 4, 60
SELDOM_EXACT = 0.1
MANY_SHOCKS = 300
"""From fewer shocks than this, it cannot be learned how they depend on the state."""


def stages_around(
    predictor: Predictor, data: TrainingData, config: Config, *, unseen: Sequence[Ramification] = ()
) -> list[Stage]:
    """All stages of a step, given the agents' `predictor` and data that carries what it hears.

    unseen: those of the blocks whose shocks were inferred before the network had learned from them.
        A network explains away part of the shocks that it trains on, so these show their true size.
    """
    channels = predictor.features.channels_of(Shocks)
    of_shocks = data
    if sum(block.states.runs for block in unseen) >= FEWEST_UNSEEN:
        of_shocks = replace(data, training=list(unseen), validation=[])
    stages: list[Stage] = [
        _shock_stage(of_shocks, channels[: number + 1], config) for number in range(len(channels))
    ]
    stages += [*birth_stages(predictor, data, config), AgentStage(predictor)]
    conserved = conserved_stages(predictor, data, config)
    if not conserved:  # Its redraws move agents again.
        stages += landing_stages(predictor, data, config)
    stages += [*newcomer_stages(predictor, data, config), *conserved]
    stages += [*cell_stages(predictor, data, config), *link_stages(predictor, data, config)]
    if data.schema.world:
        data = data.unbranched(WORLD_UNITS)
        if sum(block.states.runs for block in data.blocks) >= MIN_TRANSITIONS:
            stages.append(_world_stage(data, config))
        else:
            names = ", ".join(field.name for field in data.schema.world)
            say(f"Note: there are too few steps to learn {names}, so forecasts hold it fixed.")
    return stages


def _world_stage(data: TrainingData, config: Config) -> WorldStage:
    schema, timeline = data.schema, data.timeline

    def of_runs(block: Ramification) -> Ramification:
        return Ramification(
            states=world_of(schema, block.states, block.next_states(schema)),
            successors={f.name: block.successors[f.name][..., :1] for f in schema.world},
            rows=timeline.state[block.row_grid[:, :1]],
        )

    coarse = _coarse_data(data, of_runs, drawn=[field.name for field in schema.world])
    coarse = replace(
        coarse, fleeting=[field.name for field in schema.world if _is_fleeting(field, coarse)]
    )
    model = ModelConfig(
        head=head_of(config),
        memory=config.model.memory if config.model.learns_mechanisms else "off",
    )
    return WorldStage(trained_small(coarse, config, model, share=WORLD_SHARE), schema)


def _is_fleeting(field: Field, data: TrainingData) -> bool:
    """Whether a number varies less than its changes do, as the weather may.

    From a few steps, a network that draws changes would make a random walk of it. But a value that
    often stays exactly as it is, or at a bound, needs the classes that go with changes.
    """
    if field.categorical:
        return False
    old = np.concatenate([block.states[field.name].ravel() for block in data.blocks])
    new = np.concatenate(
        [unpack(field, block.successors[field.name]).ravel() for block in data.blocks]
    )
    is_known = ~np.isnan(old + new)
    old, new = old[is_known], new[is_known]
    is_exact = (new == old) | np.isin(
        new, [bound for bound in (field.low, field.high) if bound is not None]
    )
    return (
        len(new) > 1
        and is_exact.mean() < SELDOM_EXACT
        and not has_heavy_tails(new)
        and new.var() < (new - old).var()
    )


def _shock_stage(data: TrainingData, channels: Sequence[Shocks], config: Config) -> ShockStage:
    shocks = channels[-1]

    def of_groups(block: Ramification) -> Ramification:
        groups = Groups.of(block.states, shocks.group)
        return Ramification(
            states=shocked_units(data.schema, block.states, groups, channels),
            successors={
                name: block.states.hidden[key].ravel()[groups.first, None, None].astype(float)
                for name, key in zip(shocks.names, shocks.keys, strict=True)
            },
        )

    if shocks.lasts:  # A forecast can begin without knowing the last shock.
        rng = stream(config.seed, Stream.SIDE_STAGES)
        unknowing = [
            replace(block, states=without(block.states, *shocks.last_keys))
            for block in some_states(data.training, BLIND_SHARE, rng)
        ]
        data = replace(data, training=[*data.training, *unknowing])
    coarse = _coarse_data(data, of_groups, drawn=shocks.names)
    if count_units(coarse.blocks) < MANY_SHOCKS:
        of_shocks_alone = [
            field
            for field in coarse.schema.fields
            if field.name.startswith((PREFIX, *shocks.names))
        ]
        coarse = replace(coarse, schema=Schema(of_shocks_alone))
    model = ModelConfig(head="direct", memory="off")
    return ShockStage(
        trained_small(coarse, config, model, share=SHOCK_SHARE), data.schema, channels
    )


def _coarse_data(
    data: TrainingData, coarsened: Callable[[Ramification], Ramification], drawn: Sequence[str]
) -> TrainingData:
    training = [coarsened(block) for block in data.training]
    validation = [coarsened(block) for block in data.validation]
    states = concatenate([block.states for block in training + validation])
    return TrainingData(
        schema=coarse_schema(data.schema, states, drawn),
        graph=Graph(),
        training=training,
        validation=validation,
        timeline=data.timeline.of_states,
        start=Start.of(states.take([0])),
        defaults=data.defaults,
    )
