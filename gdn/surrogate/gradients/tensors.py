"""A population as tensors, which have its values and may carry gradients."""

import numpy as np
import torch
from torch import Tensor

from abms import Field, Population, Schema

Tensors = dict[str, Tensor]
"""By name: a number as `(runs, agents)`, and a category as one-hots `(runs, agents, classes)`."""
PRESENT = "(present)"
"""The name of the tensor that is 1 for an agent who is there."""
TINY = 1e-12


def floats_of(values: np.ndarray) -> Tensor:
    """In single precision, with 0 for NaN."""
    return torch.from_numpy(np.nan_to_num(values.astype(np.float32)))


def as_tensor(field: Field, values: np.ndarray) -> Tensor:
    """An absent value gives zeros."""
    if field.categorical:
        values = values[..., None] == np.arange(len(field.categories))
    return floats_of(values)


def tensors_of(schema: Schema, state: Population) -> Tensors:
    tensors = {field.name: as_tensor(field, state[field.name]) for field in schema.fields}
    return tensors | {PRESENT: floats_of(state.here)}


def gradient_only(values: Tensor) -> Tensor:
    """Zeros that carry the gradient of `values`."""
    return values - values.detach()


def statistics_of(schema: Schema, state: Population, tensors: Tensors) -> Tensors:
    """The agents' part of `abms.simulator.default_statistics`, each `(runs,)`."""
    present = tensors[PRESENT]
    statistics = {"agents": present.sum(1)}
    for field in schema.dynamic:
        name, values = field.name, tensors[field.name]
        if field.categorical:
            counts = (present[..., None] * values).sum(1).unbind(-1)
            statistics |= {
                f"{name} = {c}": n for c, n in zip(field.categories, counts, strict=True)
            }
            continue
        weights = present * torch.from_numpy(~np.isnan(state[name]))
        weights = weights / weights.sum(1, keepdim=True).clamp(min=1)
        mean = (weights * values).sum(1)
        variance = (weights * (values - mean[:, None]) ** 2).sum(1)
        statistics |= {f"mean {name}": mean, f"sd {name}": (variance + TINY).sqrt()}
    return statistics
