"""A step whose real-valued fields are also tensors that carry gradients."""

import numpy as np
import torch
from torch import Tensor

from abms.population import Population
from abms.schema import Schema
from gdn.encoding.outcomes import Codes
from gdn.surrogate.gradients.inputs import Inputs, embed_with, situation_for
from gdn.surrogate.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage


def draw_with_paths(
    stage: AgentStage,
    before: Population,
    after: Population,
    rng: np.random.Generator,
    inputs: Inputs,
) -> tuple[Population, dict[str, Tensor]]:
    """`stage.draw`, and each real-valued field's next values as a tensor `(runs, agents)`."""
    predictor, network = stage.predictor, stage.predictor.network
    situation = situation_for(predictor, before, inputs)
    embedding = embed_with(predictor, before, situation, inputs)
    drawn = network.head.sample(embedding, network.tensor(situation.index), network.generator(rng))
    codes = Codes(classes=drawn.classes.cpu().numpy(), reals=drawn.reals.detach().cpu().numpy())
    settled = stage.constrain(before, situation, embedding.detach(), codes, rng)
    after = stage.write(settled, before=before, after=after)
    paths = _paths(predictor, after, codes=settled.codes, reals=drawn.reals, inputs=inputs)
    return after, _with_fixed_totals(predictor.schema, paths)


def _paths(
    predictor: Predictor, after: Population, *, codes: Codes, reals: Tensor, inputs: Inputs
) -> dict[str, Tensor]:
    """Tensors with the values of `after`, whose slopes come from `reals` and `inputs`."""
    schema, tensor = predictor.schema, predictor.network.tensor
    paths = {}
    first_real = 0
    for number, of_number in predictor.codec.split(codes).numbers:
        uses_reals = of_number.classes == number.changed_class
        follows_base = uses_reals | (of_number.classes < len(number.changes))
        for axis, name in enumerate([] if number.integer else number.names):
            path = tensor(np.zeros(len(uses_reals)))
            if name in inputs and number.relative:
                base = inputs[name].to(path.device).expand(after.runs, after.agents).flatten()
                path = path + base.nan_to_num(0.0) * tensor(follows_base)
            if number.open:
                change = reals[:, first_real + axis] * number.spread[axis]
                path = path + change * tensor(uses_reals & after.here.ravel())
            value = tensor(after[name].ravel().copy())
            low, high = schema.bounds(name)
            # A value that was cut at a bound has no slope.
            has_slope = ((value > low) & (value < high)) | (name in schema.axes)
            paths[name] = (value + (path - path.detach()) * has_slope).view(after.runs, -1)
        first_real += number.real_count
    return paths


def _with_fixed_totals(schema: Schema, paths: dict[str, Tensor]) -> dict[str, Tensor]:
    """The same values, with slopes that leave each of the schema's totals unchanged."""
    for group in schema.totals:
        if group[0] in paths:
            total = torch.stack([paths[name] for name in group]).sum(0)
            factor = torch.where(total > 0, total.detach() / total.clamp(min=1e-30), 1.0)
            paths = paths | {name: paths[name] * factor for name in group}
    return paths
