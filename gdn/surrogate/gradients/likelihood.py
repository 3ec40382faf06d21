"""The likelihood of observed transitions, as a function of input tensors."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from abms import Population
from abms.errors import require
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Outcomes
from gdn.nn.head import Draws
from gdn.predictor.predictor import Predictor
from gdn.surrogate.gradients.inputs import Inputs, embed_with, situation_for


class Likelihood:
    """Observed transitions, coded once, to be scored under any values of the same inputs.

    Transitions that agree in context and outcome are scored once.

    row: `(runs * agents,)`, each agent's place among the distinct transitions, or -1 for an agent
        who was not there.
    units, index: `(distinct,)`, one agent who made each distinct transition, and its context.
    possible: `(distinct,)`, False for a kind of outcome that training never saw.
    """

    def __init__(
        self, predictor: Predictor, before: Population, after: Population, inputs: Inputs
    ) -> None:
        head, tensor, codec = predictor.network.head, predictor.network.tensor, predictor.codec
        require(
            head.has_likelihood,
            "Only the direct head has an exact likelihood. Train with model.head set to direct.",
        )
        require(
            (before.runs, before.agents) == (after.runs, after.agents),
            "The populations before and after must have the same runs and agents.",
        )
        self.predictor = predictor
        self.state = before
        self.situation = situation_for(predictor, before, inputs)
        observed = outcomes_between(codec, before, after, self.situation.anchor)
        classes, reals, widths = codec.encode(observed)

        here = np.flatnonzero(before.here)
        table = pd.DataFrame(np.column_stack([self.situation.index, classes, reals])[here])
        self.row = np.full(len(classes), -1)
        self.row[here] = table.groupby(list(table.columns), sort=False).ngroup()
        distinct = here[np.unique(self.row[here], return_index=True)[1]]

        self.units, self.index = distinct, tensor(self.situation.index[distinct])
        self.possible = tensor((classes[distinct] >= 0).all(axis=1))
        self.classes = tensor(np.maximum(classes[distinct], 0).astype(np.int64))
        self.reals = tensor(reals[distinct])
        self.widths = None if widths is None else tensor(widths[distinct])
        self.log_jacobians = tensor(codec.log_jacobians(observed)[distinct]).float()
        self.slopes_by_base = {
            name: [tensor(each[distinct]).float() for each in codec.slopes_by_base(observed, name)]
            for name in inputs.keys() & observed.base.keys()
        }

    def distinct(self, inputs: Inputs) -> Tensor:
        """The log-likelihood of each distinct transition."""
        head, reals, log_jacobians = self.predictor.network.head, self.reals, self.log_jacobians
        # A change is measured from its field's present value, so its code depends on that too.
        for name, (of_reals, of_jacobians) in self.slopes_by_base.items():
            values = inputs[name].expand(self.state.here.shape).flatten()[self.units].nan_to_num()
            shift = (values - values.detach()).to(reals)[:, None]
            reals, log_jacobians = reals + shift * of_reals, log_jacobians + shift * of_jacobians
        embedding = embed_with(self.predictor, self.state, self.situation, inputs)
        of_codes = head.log_prob(embedding, self.index, Draws(self.classes, reals), self.widths)
        log_jacobian = (head.used_reals(self.classes) * log_jacobians).sum(1)
        return torch.where(self.possible, of_codes + log_jacobian, -torch.inf)

    def per_agent(self, inputs: Inputs) -> Tensor:
        """The log-likelihood `(runs, agents)`; 0 for an agent who was not there."""
        scores = self.distinct(inputs)
        with_zero_last = torch.cat([scores, scores.new_zeros(1)])
        return with_zero_last[self.predictor.network.tensor(self.row)].view(self.state.runs, -1)


def outcomes_between(
    codec: Codec, before: Population, after: Population, anchor: np.ndarray | None
) -> Outcomes:
    """Each agent's transition. One who leaves keeps its values, as in training."""
    values = {field.name: after[field.name].ravel() for field in codec.schema.dynamic}
    stays = after.here.ravel() if codec.schema.leaving else None
    if stays is not None:
        values = {name: np.where(stays, values[name], before[name].ravel()) for name in values}
    return Outcomes(base=codec.base(before, anchor), after=values, stays=stays)


def on_places_of(before: Population, after: Population) -> Population:
    """`after` without the places that it has gained."""
    if after.agents <= before.agents:
        return after
    values = {name: array[:, : before.agents] for name, array in after.values.items()}
    return Population(values, present=after.here[:, : before.agents], time=after.time)
