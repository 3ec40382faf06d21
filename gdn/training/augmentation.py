"""Preparing transitions for a network that has channels."""

from dataclasses import replace

from abms.simulator import stream
from gdn.data.carried import without
from gdn.data.training_data import TrainingData, count_units, subsample_states
from gdn.mechanisms.base.channel import DROPOUT_SHARE, channels_of, with_past
from gdn.mechanisms.base.limits import MAX_UNITS
from gdn.mechanisms.table import excluded_by, names_of
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream

MAX_TRAINING_UNITS = 600_000
"""With channels few agents share a context, so larger data is thinned to this size."""
MAX_MASKED_COPIES = 4
"""Each state is masked in up to so many ways, while all copies together stay within that size."""


def with_channel_values(data: TrainingData, predictor: Predictor, seed: int) -> TrainingData:
    """The data, carrying what the predictor's channels read: memories, shocks and births."""
    channels, rng = channels_of(predictor), stream(seed, Stream.SHOCK_INFERENCE)
    if any(channel.is_joint for channel in channels):  # Their values differ between branches.
        data = data.split_branches(MAX_UNITS)
    blocks = with_past(predictor, data.with_main_branch, data.timeline)
    for channel in channels:
        blocks = channel.with_observed(predictor, blocks, data.timeline, rng)
    return data.with_blocks(blocks)


def augmented(data: TrainingData, predictor: Predictor, seed: int) -> TrainingData:
    """Data `with_channel_values`, extended to every situation that a forecast can be in.

    That is a short history or none, any round of a step, and shocks or births that are unknown.
    """
    channels = channels_of(predictor)
    if not channels:
        return data
    rng = stream(seed, Stream.MECHANISM_DATA)
    if data.branches == 1:  # Before any state is copied, or a copy could validate its original.
        data = data.with_validation(seed)
    share = MAX_TRAINING_UNITS / count_units(data.training)
    plain, validation = (
        subsample_states(part, share, rng) for part in (data.training, data.validation)
    )

    training, excluded = list(plain), excluded_by(names_of(channels))
    for channel in channels:
        if not excluded.intersection(names_of([channel])):
            training += channel.augmented(predictor, plain, data, rng)
    copies = min(max(MAX_TRAINING_UNITS // count_units(training), 1), MAX_MASKED_COPIES)
    for channel in channels:
        training = channel.masked(predictor, training, rng, copies=copies)
        validation = channel.masked(predictor, validation, rng)
    # A channel's values are inferred or scored with its own and all later ones unknown.
    keys = [channel.step_keys for channel in channels if channel.step_keys]
    for first in range(len(keys)):
        unknown = [key for of_channel in keys[first:] for key in of_channel]
        chosen = subsample_states(plain, DROPOUT_SHARE, rng)
        training += [replace(block, states=without(block.states, *unknown)) for block in chosen]
    return replace(data, training=training, validation=validation)
