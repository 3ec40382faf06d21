"""The agents' first draws, before any constraint: all at once, or in rounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from abms import Population
from gdn.encoding.contexts.situation import Situation
from gdn.encoding.outcomes.records import Codes, Values
from gdn.mechanisms.rounds import Rounds, showing
from gdn.nn.head import Draws
from gdn.predictor.predictor import Embedded, Predictor, codes_of

Embed = Callable[[Population, np.ndarray | None], Embedded]
"""As `Predictor.embedded`."""


@dataclass(frozen=True, kw_only=True)
class FirstDraws:
    """Each agent's `draws`, which came from the context `embedding[situation.index[agent]]`."""

    situation: Situation
    embedding: Tensor
    draws: Draws

    @property
    def codes(self) -> Codes:
        return codes_of(self.draws)


def first_draws(
    predictor: Predictor, state: Population, embed: Embed, rng: np.random.Generator
) -> FirstDraws:
    """One draw for each agent. With rounds, later agents see the outcomes of earlier ones."""
    channels = predictor.features.channels_of(Rounds)
    if not channels:
        embedded = embed(state, None)
        base = predictor.codec.base(state, embedded.situation.anchor)
        return _draw(predictor, embedded, base, rng)

    edges = predictor.graph.edges(predictor.schema, state)
    round_of_agent = channels[0].assign(state, edges, rng)
    after = {field.name: state[field.name].copy() for field in predictor.schema.dynamic}
    stays = np.ones_like(state.here) if predictor.schema.leaving else None
    rounds, order = [], []
    for number in np.unique(round_of_agent):
        acting = round_of_agent == number
        units = np.flatnonzero(acting)
        seen = showing(state, has_acted=round_of_agent < number, after=after, stays=stays)
        embedded = embed(seen, units)
        of_all = predictor.codec.base(state, embedded.situation.anchor)
        base = {name: values[units] for name, values in of_all.items()}
        drawn = _draw(predictor, embedded, base, rng)
        outcomes = predictor.codec.decode(base, drawn.codes)
        for name, values in outcomes.after.items():
            after[name][acting] = values
        if stays is not None:
            stays[acting] = outcomes.stays
        rounds.append(drawn)
        order.append(units)
    return _joined(rounds, agent_order=np.argsort(np.concatenate(order)))


def _draw(
    predictor: Predictor, embedded: Embedded, base: Values, rng: np.random.Generator
) -> FirstDraws:
    return FirstDraws(
        situation=replace(embedded.situation, index=embedded.context),
        embedding=embedded.embedding,
        draws=predictor.sample(embedded.embedding, embedded.context, rng, base),
    )


def _joined(rounds: list[FirstDraws], agent_order: np.ndarray) -> FirstDraws:
    """The rounds' draws concatenated, and then indexed by `agent_order`."""
    offsets = np.cumsum([0, *(len(each.embedding) for each in rounds[:-1])])
    index = [offset + each.situation.index for offset, each in zip(offsets, rounds, strict=True)]
    return FirstDraws(
        situation=replace(rounds[0].situation, index=np.concatenate(index)[agent_order]),
        embedding=torch.cat([each.embedding for each in rounds]),
        draws=Draws(
            classes=torch.cat([each.draws.classes for each in rounds])[agent_order],
            reals=torch.cat([each.draws.reals for each in rounds])[agent_order],
        ),
    )
