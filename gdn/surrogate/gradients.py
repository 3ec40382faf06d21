"""The differentiable paths through a surrogate: likelihoods and reparametrised draws."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from abms.errors import require, unknown
from abms.population import Population
from gdn.encoding.codec import Outcomes
from gdn.encoding.contexts import Situation

if TYPE_CHECKING:
    from gdn.surrogate.model import Inputs, Surrogate


def _situation(
    model: "Surrogate", state: Population, inputs: "Inputs"
) -> tuple[Population, Situation]:
    """The state with the inputs' values in it. Contexts merge only if all share the inputs."""
    shape, given = (state.runs, state.agents), {}
    for name, tensor in inputs.items():
        if name not in model.parameters and name not in model.features.numbers:
            raise unknown("input", name, [*model.parameters, *model.features.numbers])
        given[name] = tensor.detach().cpu().double().numpy()
    fields = {k: np.broadcast_to(v, shape) for k, v in given.items() if k in model.schema.names}
    state = replace(state, values={**state.values, **fields})
    state = model.with_parameters(state, {k: v for k, v in given.items() if k not in fields})
    return state, model.situation(
        state, merge=not fields and all(v.ndim == 0 for v in given.values())
    )


def _embed(model: "Surrogate", state: Population, seen: Situation, inputs: "Inputs") -> Tensor:
    x = model.network.tensor(seen.contexts.x).clone()
    for name, tensor in inputs.items():
        column, tensor = model.features.column(name), tensor.to(x.device)
        if column is not None:
            scale = {**model.features.numbers, **model.features.parameters}[name]
            if tensor.ndim:
                per_agent = tensor[:, None] if name in model.parameters else tensor
                tensor = per_agent.expand(state.runs, state.agents).flatten()
            x[:, column] = ((tensor - scale.mean) / scale.spread).nan_to_num(0.0)
    return model.network.embed_all(seen.contexts, x)


class Likelihood:
    """Observed transitions, coded once, to be scored under any values of the same inputs.

    Transitions that agree in context and outcome are scored once; `row` is each agent's among
    them, or -1 for an agent who was not there.
    """

    def __init__(
        self, model: "Surrogate", before: Population, after: Population, inputs: "Inputs"
    ) -> None:
        require(
            model.config.model.head == "direct",
            "Only the direct head has an exact likelihood. Train with --model.head direct.",
        )
        require(
            (before.runs, before.agents) == (after.runs, after.agents),
            "The populations before and after must have the same runs and agents.",
        )
        self.model = model
        self.state, self.seen = _situation(model, before, inputs)
        stays = after.here.ravel() if model.schema.leaving else None
        values = {f.name: after[f.name].ravel() for f in model.schema.dynamic}
        if stays is not None:
            values = {k: np.where(stays, v, before[k].ravel()) for k, v in values.items()}
        base = model.codec.base(self.state, self.seen.anchor)
        classes, reals = model.codec.encode(Outcomes(base, values, stays))
        here = np.flatnonzero(before.here)
        table = pd.DataFrame(np.column_stack([self.seen.index, classes, reals])[here])
        self.row = np.full(len(classes), -1)
        self.row[here] = table.groupby(list(table.columns), sort=False).ngroup()
        first = here[np.unique(self.row[here], return_index=True)[1]]
        tensor = model.network.tensor
        self.index, self.reals = tensor(self.seen.index[first]), tensor(reals[first])
        self.classes = tensor(np.maximum(classes[first], 0).astype(np.int64))
        self.possible = tensor((classes[first] >= 0).all(axis=1))
        numbers = [n for n in model.codec.numbers if n.open]
        stretch = [0.0 if n.integer else np.log(s) for n in numbers for s in n.spread]
        self.jacobian = model.network.head.used(self.classes) @ tensor(
            np.array(stretch, np.float32)
        )

    def distinct(self, inputs: "Inputs") -> Tensor:
        """The log-likelihood of each distinct transition."""
        context = _embed(self.model, self.state, self.seen, inputs)
        coded = self.model.network.head.log_prob(context, self.index, self.classes, self.reals)
        return torch.where(self.possible, coded - self.jacobian, -torch.inf)

    def per_agent(self, inputs: "Inputs") -> Tensor:
        scores = self.distinct(inputs)
        padded = torch.cat([scores, scores.new_zeros(1)])
        return padded[self.model.network.tensor(self.row)].view(self.state.runs, -1)


def rsample(
    model: "Surrogate", state: Population, rng: np.random.Generator, inputs: "Inputs"
) -> tuple[Population, dict[str, Tensor]]:
    state, seen = _situation(model, state, inputs)
    context, tensor = _embed(model, state, seen, inputs), model.network.tensor
    classes, reals = model.network.head.sample(
        context, tensor(seen.index), model.network.generator(rng)
    )
    codes = classes.cpu().numpy(), reals.detach().cpu().numpy()
    after, codes = model.settle(state, seen, context.detach(), codes, rng)
    paths, column = {}, 0
    for number, own, _ in model.codec.split(*codes)[1]:
        for axis, name in enumerate(number.names if not number.integer else []):
            path = tensor(np.zeros(len(own)))
            if name in inputs and number.relative:
                follows = (own < len(number.changes)) | (own == number.changed)
                base = inputs[name].to(path.device).expand(state.runs, state.agents).flatten()
                path = path + base.nan_to_num(0.0) * tensor(follows)
            if number.open:
                drawn = reals[:, column + axis] * number.spread[axis]
                path = path + drawn * tensor((own == number.changed) & after.here.ravel())
            low, high = model.schema.bounds(name)
            value = tensor(after[name].ravel().copy())
            inside = ((value > low) & (value < high)) | (name in model.schema.axes)
            # The value is the one that `step` gives; only the slope comes from the path.
            paths[name] = (value + (path - path.detach()) * inside).view(state.runs, -1)
        column += number.reals
    for group in (g for g in model.schema.totals if g[0] in paths):
        total = torch.stack([paths[name] for name in group]).sum(0)
        stretch = torch.where(total > 0, total.detach() / total.clamp(min=1e-30), 1.0)
        paths.update({name: paths[name] * stretch for name in group})
    return after, paths
