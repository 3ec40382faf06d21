"""The validation test that admits a proposal: does it lower the loss on held-out transitions?"""

import numpy as np
import torch

from abms.simulator import stream
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units, rows_in, subsample_states
from gdn.encoding.transitions import encode
from gdn.mechanisms.base.channel import Proposal, channels_of
from gdn.nn.head import Targets
from gdn.predictor.finding import MIN_STATES
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.uncertainty import clustered_mean

COMPARED_UNITS = 60_000
MIN_GAIN = 0.0005
"""A smaller fall in the loss, in nats for each agent, is not worth a larger network."""


def is_admitted(
    proposal: Proposal, *, candidate: Predictor, current: Predictor, data: TrainingData, seed: int
) -> bool:
    """Whether the `candidate`, which has the proposal, beats the `current` predictor.

    Its loss must be lower by a standard error, or with `accepts_equal` not higher by one. The
    `data` must carry all that the candidate reads.
    """
    rng = stream(seed, Stream.ADMISSION)
    if data.branches > 1:
        blocks = [block.of_branches(slice(-1, None)) for block in data.blocks]
    else:
        blocks = data.with_validation(seed).validation
    blocks = subsample_states(blocks, COMPARED_UNITS / count_units(blocks), rng)
    for channel in channels_of(candidate):
        blocks = channel.masked(candidate, blocks, rng)
    if count_units(blocks) < 2:
        return False
    # New weights worsen the loss on real outcomes for a while, which would hide a gain on a class.
    as_reals = [name for number in current.codec.numbers if number.open for name in number.names]
    only_classes = bool(proposal.field) and proposal.field not in as_reals
    old, new = (_losses(each, blocks, seed, only_classes) for each in (current, candidate))
    rows = rows_in(blocks)
    # Errors may be correlated across a block, but few blocks give a noisy standard error. So take
    # the larger of the cluster-robust errors by state and by block.
    by_state = clustered_mean(old - new, [data.timeline.state[rows]], least=MIN_STATES)
    by_block = clustered_mean(old - new, [data.timeline.block[rows]], least=2)
    error = proposal.standard_errors * max(by_state.error, by_block.error)
    return by_state.value > (-error if proposal.accepts_equal else max(error, MIN_GAIN))


@torch.no_grad()
def _losses(
    predictor: Predictor, blocks: list[Ramification], seed: int, only_classes: bool
) -> np.ndarray:
    """The loss of each usable unit, with common random numbers for all predictors."""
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
    if only_classes:
        return network.head.class_loss(embedding, targets).cpu().numpy()
    generator = network.generator(stream(seed, Stream.ADMISSION, 1))
    return network.head.loss(embedding, targets, generator).cpu().numpy()
