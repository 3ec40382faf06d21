"""Preparing transitions for a network that hears channels."""

from dataclasses import replace

import numpy as np

from abms.schema import Schema
from abms.simulator import stream
from gdn.data.carried import without
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units, some_states
from gdn.data.whole_steps import WholeStep
from gdn.encoding.channels.brood import CHILDREN_AHEAD, Brood
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.rotation import IS_ROTATED, Rotation, rotated
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.channels.turns import Turns, showing
from gdn.encoding.transitions import in_pieces
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.surrogate.history import remembering
from gdn.surrogate.shocks.reading import with_shocks

MOST_UNITS = 600_000
"""With channels few agents share a context, so larger data is thinned to this size."""
UNBRANCHED_UNITS = 400_000
ROUND_UNITS, MOST_ORDERS = 500_000, 4
"""Each state is shown in so many random orders of its agents, as far as the first number allows."""
BLIND_SHARE = 0.3
"""This share of the states is shown once more with its memory cut short, or without its shocks."""
FORGETTING = 0.1
"""In those, the chance at each step that the record begins afresh."""
FORGETTING_UNITS, MOST_FORGETTINGS = 30_000, 5
"""Small data has few steps to begin afresh at, so it gets up to so many such copies."""
ANGLES, ROTATED_SHARE, ROTATED_UNITS = 7, 5, 300_000
"""Rotated copies come at so many angles, and are so many times the data, up to so many agents."""


def as_heard(data: TrainingData, predictor: Predictor, seed: int) -> TrainingData:
    """The data with the memory, the shocks and the births that the predictor hears."""
    features = predictor.features
    if features.draws_jointly:
        data = data.unbranched(UNBRANCHED_UNITS)  # The branches of a state differ in these.
    blocks = remembering(features, data.with_trunk, data.timeline)
    rng = stream(seed, Stream.SHOCK_READING)
    blocks = with_shocks(predictor, blocks, data.timeline, rng, branches=data.side_branches)
    if features.channels_of(Brood):
        blocks = [_with_children(block, data.schema) for block in blocks]
    return data.replaced_by(blocks)


def _with_children(block: Ramification, schema: Schema) -> Ramification:
    children = WholeStep.of(block, schema).children[:, : block.states.agents]
    return block.carrying({CHILDREN_AHEAD: children.astype(np.float32)})


def rehearsed(data: TrainingData, predictor: Predictor, seed: int) -> TrainingData:
    """From data `as_heard` to every situation that a forecast can put the network in.

    That is a short history or none, shocks or births that are unknown, and any round of a step.
    """
    features = predictor.features
    if not features.channels:
        return data
    rng = stream(seed, Stream.MECHANISM_DATA)
    if data.branches == 1:  # Before any state is copied, or a copy could validate another.
        data = data.with_validation(seed)
    share = MOST_UNITS / count_units(data.training)
    whole, validation = (some_states(part, share, rng) for part in (data.training, data.validation))

    training = list(whole)
    for memory in features.channels_of(Memory):
        timeline = data.timeline
        for _ in range(np.clip(FORGETTING_UNITS // count_units(whole), 1, MOST_FORGETTINGS)):
            forgets = (rng.random(timeline.state.max() + 1) < FORGETTING)[timeline.state]
            short = memory.along(data.schema, timeline, forgets)
            copies = some_states(whole, BLIND_SHARE, rng)
            training += [block.carrying(memory.at_rows(short, block.row_grid)) for block in copies]
        if features.channels_of(Rotation) and not features.channels_of(Shocks):
            training += _rotated_copies(whole, data, memory, rng)
    if features.channels_of(Turns):
        orders = int(np.clip(ROUND_UNITS // count_units(training), 1, MOST_ORDERS))
        training = in_mid_step(orders * training, predictor, rng)
        validation = in_mid_step(validation, predictor, rng)
    shocks = features.channels_of(Shocks)
    for first_unknown in range(len(shocks)):
        unknown = [key for channel in shocks[first_unknown:] for key in channel.keys]
        copies = some_states(whole, BLIND_SHARE, rng)
        training += [replace(block, states=without(block.states, *unknown)) for block in copies]
    if features.channels_of(Brood):
        copies = some_states(whole, BLIND_SHARE, rng)
        unknown = [CHILDREN_AHEAD, *(key for channel in shocks for key in channel.keys)]
        training += [replace(block, states=without(block.states, *unknown)) for block in copies]
    return replace(data, training=training, validation=validation)


def _rotated_copies(
    blocks: list[Ramification], data: TrainingData, memory: Memory, rng: np.random.Generator
) -> list[Ramification]:
    """Each run is turned as a whole, so that its agents' memory turns with it."""
    schema, timeline, copies = data.schema, data.timeline, []
    share = min(ROTATED_SHARE, ROTATED_UNITS / count_units(blocks)) / ANGLES
    first_angle = rng.uniform(0, 2 * np.pi, len(timeline.began))
    for turn in range(ANGLES):
        angle = (first_angle + 2 * np.pi * turn / ANGLES)[timeline.run]
        summaries = memory.along(
            schema, replace(timeline, values=rotated(schema, timeline.values, angle))
        )
        for block in some_states(blocks, share, rng):
            of_states = angle[block.row_grid[:, :1]]
            copy = replace(
                block,
                states=replace(
                    block.states, values=rotated(schema, block.states.values, of_states)
                ),
                successors=rotated(schema, block.successors, of_states[:, None]),
            )
            is_rotated = {IS_ROTATED: np.ones_like(block.usable)}
            copies.append(copy.carrying(memory.at_rows(summaries, block.row_grid) | is_rotated))
    return copies


def in_mid_step(
    blocks: list[Ramification], predictor: Predictor, rng: np.random.Generator
) -> list[Ramification]:
    """Each state at a random round: the earlier rounds' outcomes are shown, the rest to come."""
    (turns,), schema = predictor.features.channels_of(Turns), predictor.schema
    pieces = []
    for piece in in_pieces(blocks, predictor.features.degree):
        state, after = piece.states, piece.next_states(schema)
        round_of_agent = turns.assign(state, predictor.graph.edges(schema, state), rng)
        has_acted = round_of_agent < rng.integers(turns.rounds, size=(state.runs, 1))
        has_acted &= piece.usable  # Other outcomes are unknown, or held out.
        shown = showing(
            state,
            has_acted=has_acted,
            after={field.name: after[field.name] for field in schema.dynamic},
            stays=after.here if schema.leaving else None,
        )
        pieces.append(replace(piece, states=shown, known=piece.usable & ~has_acted))
    return pieces
