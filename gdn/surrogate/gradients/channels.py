"""The population's totals and the agents' memory as functions of `Tensors`, by their inputs' ids.

They mirror `Totals` and `Memory`. What they leave out has no gradient: the totals of cells, and the
streak and the roughness of a number's past.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from abms import Field, Population, Schema
from gdn.encoding.changes import change_of
from gdn.encoding.ids import input_id
from gdn.encoding.summaries.classes import classes_of
from gdn.encoding.summaries.groups import Groups
from gdn.mechanisms.memory import RECENT_WEIGHT, STEPS_SEEN, Memory
from gdn.mechanisms.population import Totals
from gdn.surrogate.gradients.tensors import PRESENT, TINY, Tensors, floats_of, gradient_only


def of_totals(totals: Totals, schema: Schema, state: Population, tensors: Tensors) -> Tensors:
    group = torch.from_numpy(Groups.of(state, totals.group).of_agent + 1)
    present = tensors[PRESENT]

    def total(values: Tensor) -> Tensor:
        return values.new_zeros(int(group.max()) + 1).index_add(0, group.ravel(), values.ravel())[
            group
        ]

    inputs = {"count": total(present)}
    for field in (each for each in schema.changing if not each.world):
        name, values = field.name, tensors[field.name]
        weights = present if field.categorical else present * floats_of(~np.isnan(state[name]))
        weights = weights / total(weights).clamp(min=1)
        for code in classes_of(field):
            inputs[input_id("share", name, code)] = total(weights * values[..., code])
        if not field.categorical:
            mean = total(weights * values)
            inputs[input_id("mean", name)] = mean - values if name in schema.axes else mean
            inputs[input_id("sd", name)] = (total(weights * (values - mean) ** 2) + TINY).sqrt()
    return {f"{totals.kind}/{input_id(totals.group)}/{key}": each for key, each in inputs.items()}


def recalled(memory: Memory, schema: Schema, state: Population, gradients: Tensors) -> Tensors:
    """What `state` remembers, with the `gradients` that `remembered` gave in the step before."""
    held = memory.held_by(schema, state)
    past = {key: floats_of(values) for key, values in held.items()}
    for field in (each for each in schema.changing if each.categorical and each.calendar is None):
        former = held[input_id(field.name, "former")]
        past[input_id(field.name, "has_changed")] = floats_of(former >= -1)
        past |= {input_id(field.name, "was", c): floats_of(former == c) for c in classes_of(field)}
    return {key: each + gradients.get(key, 0) for key, each in past.items()}


def of_memory(schema: Schema, past: Tensors, tensors: Tensors) -> Tensors:
    inputs = dict(past)
    for field in (each for each in schema.changing if each.calendar is None):
        key = partial(input_id, field.name)
        if field.categorical:
            counts = [
                key(count, code) for count in ("steps", "exits") for code in classes_of(field)
            ]
            inputs |= {name: past[name].log1p() for name in (key("spell"), *counts)}
        else:
            inputs[key("acceleration")] = past[key("last_change")] - past[key("earlier_change")]
            if field.name not in schema.axes:
                inputs |= {key(n): past[key(n)] + tensors[field.name] for n in ("mean", "recent")}
    return {f"{Memory.kind}/{name}": each for name, each in inputs.items()}


def remembered(
    memory: Memory,
    schema: Schema,
    past: Tensors,
    *,
    states: tuple[Population, Population],
    tensors: tuple[Tensors, Tensors],
) -> Tensors:
    """The gradients of the memory after a step between two `states`, which have these `tensors`."""
    seen = past[STEPS_SEEN]
    new: Tensors = {}
    for field in (each for each in schema.changing if each.calendar is None):
        was, now = (each[field.name] for each in tensors)
        if field.categorical:
            decay = torch.where(seen >= memory.horizon, memory.horizon / (memory.horizon + 1), 1)
            new |= _category_after(field, past, was=was, now=now, decay=decay)
        else:
            change = floats_of(
                change_of(schema, field.name, *(each[field.name] for each in states))
            )
            weight = 1 / (seen + 1).clamp(max=memory.horizon)
            new |= _number_after(field, past, change + gradient_only(now - was), weight)
    return {key: gradient_only(each) for key, each in new.items() if each.requires_grad}


def _category_after(
    field: Field, old: Tensors, *, was: Tensor, now: Tensor, decay: Tensor
) -> Tensors:
    key, stays = partial(input_id, field.name), (was * now).sum(-1)
    new = {
        key("spell"): stays * (old[key("spell")] + 1),
        key("has_changed"): 1 - stays * (1 - old[key("has_changed")]),
    }
    for code in classes_of(field):
        leaves = was[..., code] * (1 - now[..., code])
        new[key("steps", code)] = decay * (old[key("steps", code)] + was[..., code])
        new[key("exits", code)] = decay * (old[key("exits", code)] + leaves)
        new[key("was", code)] = leaves + stays * old[key("was", code)]
    return new


def _number_after(field: Field, old: Tensors, change: Tensor, weight: Tensor) -> Tensors:
    key, level_weight = partial(input_id, field.name), weight / (1 + weight)
    return {
        key("last_change"): change,
        key("earlier_change"): old[key("last_change")],
        key("mean_change"): torch.lerp(old[key("mean_change")], change, weight),
        key("mean_size"): torch.lerp(old[key("mean_size")], change.abs(), weight),
        key("mean"): (old[key("mean")] - change) * (1 - level_weight),
        key("recent"): (old[key("recent")] - change) * (1 - level_weight.clamp(min=RECENT_WEIGHT)),
    }
