"""A network with more inputs or more layers, which keeps what it has learned.

New inputs and layers get random weights, as zeros take several times as long to come into use.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch

from abms import Population
from gdn.mechanisms.base.channel import Channel
from gdn.predictor.predictor import Predictor


def grow_predictor(
    predictor: Predictor,
    *,
    channels: Sequence[Channel],
    states: Sequence[Population],
    layers: int,
    seed: int,
) -> Predictor:
    """A copy with extra inputs (`channels`, scaled to the `states`) and `layers` layers in all."""
    larger = Predictor.untrained(
        replace(predictor.model, layers=layers),
        graph=predictor.graph,
        features=predictor.features.with_channels(channels, states),
        codec=predictor.codec,
        agents=predictor.agents,
        seed=seed,
    )
    weights = larger.network.state_dict()
    with torch.no_grad():
        for name, old in predictor.network.state_dict().items():
            weights[name][..., : old.shape[-1]] = old  # Only the first layer is wider now.
    return larger
