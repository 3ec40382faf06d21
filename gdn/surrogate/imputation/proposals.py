"""Drawing the unseen part of some transitions, and weighing the part that was seen."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch

from abms import Population
from gdn.data.constraints.pairs import Values
from gdn.encoding.outcomes.records import Outcomes
from gdn.nn.completion import Observation, completed
from gdn.predictor.predictor import Predictor, codes_of
from gdn.support.threads import threads_for

IMPOSSIBLE = -40.0
"""The log-weight of what cannot happen. It is finite, so that a chain can work its way out."""
LOG_RESOLUTION = -15.0
"""A real counts as known to within e to this power, so that its density compares with a chance."""


@torch.no_grad()
def proposed(
    predictor: Predictor,
    state: Population,
    units: np.ndarray,
    *,
    after: Values,
    is_unseen: Mapping[str, np.ndarray],
    is_drawn: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Values, np.ndarray]:
    """The next values of these `units`, and their log-weights. All arrays are `(units,)`.

    after: their next values so far. Those that were not seen are replaced where `is_drawn`.
    """
    codec, network, constraints = predictor.codec, predictor.network, predictor.constraints
    situation, embedding, context = predictor.embedded(state, units)
    base = {name: each[units] for name, each in codec.base(state, situation.anchor).items()}
    outcomes = Outcomes(base=base, after=after)
    seen, has_code = _observation(predictor, outcomes, is_unseen, is_drawn)
    index, generator = network.tensor(context), network.generator(rng)
    with threads_for(network.size):
        draws, weight = completed(network.head, embedding, index, seen, generator)
    log_weight = np.where(has_code, np.maximum(weight.cpu().numpy(), IMPOSSIBLE), IMPOSSIBLE)
    if network.head.real_count:
        is_density = [not n.integer for n in codec.numbers for _ in range(n.real_count)]
        counts = (
            network.head.used_reals(draws.classes) * seen.is_real_seen
        ).cpu().numpy() * is_density
        log_weight += (counts * (codec.log_jacobians(outcomes) + LOG_RESOLUTION)).sum(axis=1)

    def with_drawn(values: Values) -> Values:
        return {n: np.where(is_unseen[n] & is_drawn, values[n], after[n]) for n in after}

    if is_drawn.any():
        after = with_drawn(codec.decode(base, codes_of(draws)).after)
    log_weight += IMPOSSIBLE * constraints.are_broken(state, units, after)
    after = with_drawn(constraints.imposed(state, units, after))
    return after, log_weight + IMPOSSIBLE * constraints.leave_absorbing(state, units, after)


def _observation(
    predictor: Predictor,
    outcomes: Outcomes,
    is_unseen: Mapping[str, np.ndarray],
    is_drawn: np.ndarray,
) -> tuple[Observation, np.ndarray]:
    """Also whether the codec has a code for each outcome that is not drawn."""
    codec, tensor = predictor.codec, predictor.network.tensor
    parts, reals, widths = replace(codec, joined=[]).encode(outcomes)
    names = [[each.name] for each in codec.categories] + [each.names for each in codec.numbers]
    is_seen = np.ones(parts.shape, bool)  # The first part may be that the agent stays.
    for part, of_part in enumerate(names, start=parts.shape[1] - len(names)):
        is_seen[:, part] = ~np.any([is_unseen[name] for name in of_part], axis=0)
    if codec.joined:
        agrees = (np.array(codec.joined) == parts[:, None]) | ~is_seen[:, None]
        is_possible = agrees.all(axis=2)
    else:
        by_part = zip(codec.part_sizes, parts.T, is_seen.T, strict=True)
        is_possible = np.hstack(
            [(np.arange(size) == code[:, None]) | ~seen[:, None] for size, code, seen in by_part]
        )
    classes = codec.tokens(parts)
    has_code = is_drawn | (classes >= 0).all(axis=1)
    part_of_real = [
        part
        for part, number in enumerate(codec.numbers, start=parts.shape[1] - len(codec.numbers))
        for _ in range(number.real_count)
    ]
    observation = Observation(
        classes=tensor(np.maximum(classes, 0).astype(np.int64)),
        reals=tensor(reals),
        widths=None if widths is None else tensor(widths),
        is_possible=tensor(is_possible),
        is_real_seen=tensor(is_seen[:, part_of_real]),
        is_drawn=tensor(is_drawn.copy()),
    )
    return observation, has_code
