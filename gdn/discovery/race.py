"""Whether one network predicts the validation data better than another."""

import numpy as np
import torch

from abms.simulator import stream
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units, some_states
from gdn.encoding.channels.turns import Turns
from gdn.encoding.transitions import encode
from gdn.nn.head import Targets
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.uncertainty import Mean, clustered_mean
from gdn.training.rehearsal import in_mid_step

JUDGED_UNITS = 60_000
LEAST_GAIN = 0.0005
"""In nats for each agent."""
MIN_STATES = 20


def is_clear(gain: Mean) -> bool:
    return gain.value > max(gain.error, LEAST_GAIN)


def is_no_loss(gain: Mean) -> bool:
    return gain.value > -gain.error


def gain_of(
    rival: Predictor, champion: Predictor, data: TrainingData, seed: int, *, of_classes: bool
) -> Mean:
    """The fall in the loss, on the same transitions. `data` carries all that the rival hears.

    of_classes: whether to leave out the reals. A rival's fresh start blurs them for a while, which
        would hide what it has gained on a category.
    """
    rng = stream(seed, Stream.MECHANISM_RACE)
    if data.branches > 1:
        blocks = [block.of_branches(slice(-1, None)) for block in data.blocks]
    else:
        blocks = data.with_validation(seed).validation
    blocks = some_states(blocks, JUDGED_UNITS / count_units(blocks), rng)
    if rival.features.channels_of(Turns):
        blocks = in_mid_step(blocks, rival, rng)
    if count_units(blocks) < 2:
        return Mean(value=0, error=0, clusters=0)
    rows = np.concatenate([block.row_grid[block.usable] for block in blocks])
    old, new = (_losses(each, blocks, seed, of_classes=of_classes) for each in (champion, rival))
    gains = old - new
    # Runs of one block can share more than a state's agents do, but a few blocks may agree by luck.
    by_state = clustered_mean(gains, [data.timeline.state[rows]], least=MIN_STATES)
    by_block = clustered_mean(gains, [data.timeline.block[rows]], least=2)
    return max(by_state, by_block, key=lambda gain: gain.error)


@torch.no_grad()
def _losses(
    predictor: Predictor, blocks: list[Ramification], seed: int, *, of_classes: bool
) -> np.ndarray:
    """The training loss of each usable unit. Any noise in it is the same for any predictor."""
    examples, _ = encode(
        blocks, predictor.features, predictor.graph, predictor.model, fitted=predictor.codec
    )
    network = predictor.network
    contexts, index = np.unique(examples.context, return_inverse=True)
    embedding = predictor.embed(examples.contexts, contexts)[index]
    classes = network.tensor(np.asarray(examples.classes, np.int64))
    targets = Targets(
        shares=network.head.one_hot(classes[:, 0]),
        classes=classes,
        reals=network.tensor(np.asarray(examples.reals)),
        widths=None if examples.widths is None else network.tensor(np.asarray(examples.widths)),
    )
    if of_classes:
        return network.head.class_loss(embedding, targets).cpu().numpy()
    generator = network.generator(stream(seed, Stream.MECHANISM_RACE, 1))
    return network.head.loss(embedding, targets, generator).cpu().numpy()
