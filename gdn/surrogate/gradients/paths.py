"""Pathwise (reparametrisation) gradients: a step whose real fields are also tensors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from abms import Population, Schema
from gdn.encoding.outcomes.numbers import Number
from gdn.encoding.outcomes.records import Codes
from gdn.mechanisms.agents.first_draws import first_draws
from gdn.mechanisms.agents.own_totals import balanced, bounds_of
from gdn.mechanisms.agents.stage import AgentStage, Constrained
from gdn.predictor.predictor import Embedded, Predictor
from gdn.surrogate.gradients.inputs import Inputs, embed_with, situation_for


def draw_with_paths(
    predictor: Predictor,
    before: Population,
    after: Population,
    rng: np.random.Generator,
    inputs: Inputs,
) -> tuple[Population, dict[str, Tensor]]:
    """`AgentStage.draw`, and each real-valued field's next values as a tensor `(runs, agents)`."""
    stage, network = AgentStage(agents=predictor), predictor.network

    def embed(state: Population, units: np.ndarray | None) -> Embedded:
        situation = situation_for(predictor, state, inputs)
        context = situation.index if units is None else situation.index[units]
        return Embedded(situation, embed_with(predictor, state, situation, inputs), context)

    first = first_draws(predictor, before, embed, rng)
    reals = first.draws.reals
    constrained = stage.constrain(before, first, rng)
    written = stage.written(constrained, before=before, after=after)
    as_drawn = written
    if predictor.schema.totals:  # Differentiate the raw draws first, and the balancing below.
        outcomes = predictor.codec.decode(constrained.outcomes.base, constrained.codes)
        as_drawn = stage.written(
            replace(constrained, outcomes=outcomes), before=before, after=after
        )
    paths = _paths(predictor, as_drawn, constrained=constrained, reals=reals, inputs=inputs)
    for group in predictor.schema.totals:
        if group[0] in paths:
            gradients = _balance(predictor.schema, group, before, paths=paths, inputs=inputs)
            for name, gradient in zip(group, gradients.unbind(dim=-1), strict=True):
                value = network.tensor(written[name].copy())
                paths[name] = value + gradient.to(value)
    return written, paths


def _paths(
    predictor: Predictor,
    after: Population,
    *,
    constrained: Constrained,
    reals: Tensor,
    inputs: Inputs,
) -> dict[str, Tensor]:
    """Tensors with the values of `after`, whose gradients flow to `reals` and `inputs`."""
    schema, tensor = predictor.schema, predictor.network.tensor
    paths = {}
    first_real = 0
    for number, of_number in predictor.codec.split(constrained.codes).numbers:
        uses_reals = of_number.classes == number.changed_class
        follows_base = uses_reals | (of_number.classes < len(number.changes))
        for axis, name in enumerate([] if number.integer else number.names):
            base_values = constrained.outcomes.base[name]
            by_base, by_real = decoding_derivatives(number, of_number, base_values, axis)
            path = tensor(np.zeros(len(uses_reals)))
            if name in inputs and number.relative:
                base = inputs[name].to(path).expand(after.runs, after.agents).flatten()
                path = path + base.nan_to_num(0.0) * tensor(by_base * follows_base)
            if number.open:
                follows_real = uses_reals & after.here.ravel()
                path = path + reals[:, first_real + axis] * tensor(by_real * follows_real)
            value = tensor(after[name].ravel().copy())
            low, high = schema.bounds(name)
            # A value that was clipped at a bound has no gradient.
            has_gradient = ((value > low) & (value < high)) | (name in schema.axes)
            paths[name] = (value + (path - path.detach()) * has_gradient).view(after.runs, -1)
        first_real += number.real_count
    return paths


def decoding_derivatives(
    number: Number, codes: Codes, base: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives `(draws,)` of a decoded value by its base, and by its real if it uses one."""
    ones = np.ones(len(base))
    if number.warp is None:
        return ones, ones * (number.spread[axis] if number.open else 0)
    by_base, by_real = number.decoding_slopes(base, codes.reals[:, 0])
    uses_real = codes.classes == number.changed_class
    return np.where(uses_real, by_base, 1), np.where(uses_real, by_real, 0)


def _balance(
    schema: Schema,
    group: Sequence[str],
    before: Population,
    *,
    paths: dict[str, Tensor],
    inputs: Inputs,
) -> Tensor:
    """Zeros `(runs, agents, parts)` with the gradients of a `group` of fields with a fixed total.

    The fields' `paths` are balanced to that total, so their sum has only its gradient in `inputs`.
    """
    old_parts = []
    for name in group:
        part = torch.tensor(before[name])
        if name in inputs:
            part = part + _gradient_only(inputs[name].cpu())
        old_parts.append(part)
    new = torch.stack([paths[name].cpu() for name in group], dim=-1).flatten(end_dim=1)
    # In the precision of the paths, so that a part that did not change is exactly as it was.
    old = torch.stack(old_parts, dim=-1).flatten(end_dim=1).to(new)
    low, high = (torch.tensor(bound).to(new) for bound in bounds_of(schema, group))
    parts = balanced(before=old.nan_to_num(0.0), drawn=new.nan_to_num(0.0), low=low, high=high)
    has_no_total = (old + new).isnan().any(dim=1, keepdim=True)
    parts = torch.where(has_no_total, new, parts)
    return _gradient_only(parts).view(before.runs, before.agents, -1)


def _gradient_only(values: Tensor) -> Tensor:
    """Zeros that carry the gradient of `values`. An absent value has none."""
    values = values.nan_to_num(0.0)
    return values - values.detach()
