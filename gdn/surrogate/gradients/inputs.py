"""Tensors that stand in for parameters or fields, so that gradients reach them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from abms import Population
from abms.errors import unknown
from gdn.encoding.contexts.situation import Situation
from gdn.encoding.inputs.kinds import ParameterInput
from gdn.encoding.inputs.scales import Scale
from gdn.predictor.predictor import Predictor
from gdn.surrogate.learned import LearnedSimulator

Inputs = Mapping[str, Tensor]
"""By name: a parameter as one value or `(runs,)`, or a numeric field as `(runs, agents)`."""


def with_inputs(model: LearnedSimulator, state: Population, inputs: Inputs) -> Population:
    """`state` with the inputs' present values in it, and with all the model's parameters."""
    values, parameters = dict(state.values), {}
    for name, tensor in inputs.items():
        if name not in model.parameters and name not in model.features.numbers:
            raise unknown("input", name, [*model.parameters, *model.features.numbers])
        array = tensor.detach().cpu().double().numpy()
        if name in model.schema.names:
            values[name] = np.broadcast_to(array, (state.runs, state.agents))
        else:
            parameters[name] = array
    return model.with_parameters(replace(state, values=values), parameters)


def situation_for(predictor: Predictor, state: Population, inputs: Inputs) -> Situation:
    """The agents' contexts. Equal ones are merged only if all inputs are scalar parameters."""
    shared_by_all = all(
        name not in predictor.schema.names and tensor.ndim == 0 for name, tensor in inputs.items()
    )
    return predictor.situation(state, merge=shared_by_all)


def embed_with(
    predictor: Predictor, state: Population, situation: Situation, inputs: Inputs
) -> Tensor:
    """The contexts' embeddings, `(contexts, width)`, as a function of the input tensors."""
    x = predictor.network.tensor(situation.contexts.x).clone()
    for column, number in predictor.features.numeric_columns().items():
        if number.name not in inputs:
            continue
        tensor = inputs[number.name].cpu()  # Scaled in double precision, which Apple's GPUs lack.
        if tensor.ndim:
            per_agent = tensor[:, None] if isinstance(number, ParameterInput) else tensor
            tensor = per_agent.expand(state.runs, state.agents).flatten()
        encoded = torch.stack(number.scale.encoded(standardised(tensor, number.scale)), dim=-1)
        encoded = encoded.masked_fill(tensor.isnan()[..., None], 0.0)
        x[:, column : column + number.width] = encoded.to(x.dtype).to(x.device)
    return predictor.network.embed_all(situation.contexts, x)


def standardised(values: Tensor, scale: Scale) -> Tensor:
    """`Scale.standardised` for a tensor. An absent value gives 0, with no gradient."""
    if scale.unit:
        warped = ((values.double().nan_to_num(0.0) - scale.centre) / scale.unit).asinh()
        scaled = (warped - scale.warped_median) / scale.warped_spread
    else:
        scaled = (values - scale.mean) / scale.spread
    if scale.floor is not None:
        scaled = scaled.clamp(scale.floor, scale.ceiling)
    return scaled.masked_fill(values.isnan(), 0.0)
