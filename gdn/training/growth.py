"""A network that hears more, or further, and can at first behave just as it did."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from abms.population import Population
from gdn.encoding.channels.channel import Channel
from gdn.nn.gnn import MessageEncoder
from gdn.surrogate.predictor import Predictor


def grown(
    predictor: Predictor,
    *,
    channels: Sequence[Channel],
    states: Sequence[Population],
    layers: int,
    seed: int,
    keeps_weights: bool,
) -> Predictor:
    """With more `channels`, scaled to the `states`, and `layers` layers in all."""
    larger = Predictor.untrained(
        replace(predictor.model, layers=layers),
        graph=predictor.graph,
        features=predictor.features.hearing(channels, states),
        codec=predictor.codec,
        agents=predictor.agents,
        seed=seed,
    )
    if not keeps_weights:
        return larger
    encoder, weights = larger.network.encoder, larger.network.state_dict()
    assert isinstance(encoder, MessageEncoder)
    with torch.no_grad():
        encoder.silence()
        for name, old in predictor.network.state_dict().items():
            weights[name][..., : old.shape[-1]] = old  # Only the first layer has grown wider.
    return larger
