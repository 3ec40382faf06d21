"""The gradient of a goal's expected value by some levers, estimated from batches of runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from abms.errors import require
from abms.simulator import stream
from gdn.inference.what_if.levers import Goal, Lever
from gdn.inference.what_if.sides import Edit, Side
from gdn.support.streams import Stream
from gdn.support.threads import threads_for
from gdn.surrogate.gradients.differences import Differences
from gdn.surrogate.gradients.runs import FollowedRuns
from gdn.surrogate.gradients.tensors import (
    Tensors,
    as_tensor,
    gradient_only,
    statistics_of,
    tensors_of,
)
from gdn.surrogate.model import Surrogate
from gdn.surrogate.steering import Given


def differentiable(side: Side) -> Side:
    """The side with the surrogate whose runs can be followed."""
    require(isinstance(side.model, Surrogate), "Gradients need a surrogate, from gdn.fit.")
    assert isinstance(side.model, Surrogate)
    model = side.model.without_doubt().paired()
    settings = model.predictor.model
    require(
        settings.learns_mechanisms and settings.graph != "flat",
        "Gradients need a surrogate with a graph, and with the diffusion or the direct head.",
    )
    return replace(side, model=model)


def check_is_unbiased(model: Surrogate) -> None:
    """The score function needs the exact chance of all that is drawn in a step."""
    instead = "Use method='relaxed', or gdn.compare for the effect of a small change."
    require(
        len(model.stages) == 1 and not model.draws_agents_jointly,
        f"Its agents' own steps are not all that it draws, so no gradient is unbiased. {instead}",
    )
    require(
        not model.predictor.denoises,
        f"For these fields, an unbiased gradient needs model.head 'direct'. {instead}",
    )


def of_batch(
    side: Side,
    goal: Goal,
    levers: Sequence[Lever],
    *,
    differences: Differences | None,
    numbers: np.ndarray,
    seed: int,
    edit: Edit | None = None,
) -> list[np.ndarray]:
    """For each lever `(entries,)`, or for a category `(entries, classes)`: the gain from each.

    differences: for the relaxed estimator; None for the unbiased one.
    """
    model = side.model
    assert isinstance(model, Surrogate)
    shifts = {lever.name: _shift_of(lever) for lever in levers}

    def shifted(step: int, values: Given, agents: np.ndarray) -> Tensors:
        gradients = {}
        for lever in levers:
            if lever.field and (entries := lever.entries_at(step, agents)) is not None:
                shift = shifts[lever.name][entries]
                if lever.field.categorical:  # What one class gains, the present one loses.
                    now = as_tensor(lever.field, values[lever.name][:, : agents.shape[1]])
                    shift = shift - now * shift.sum(-1, keepdim=True)
                gradients[lever.name] = shift
        return gradients

    with threads_for(model.weights), torch.enable_grad():
        states = side.states(numbers, seed, edit)
        state, agents = next(states)
        state, tensors = model.with_parameters(state), tensors_of(model.schema, state)
        tensors |= {name: tensors[name] + x for name, x in shifted(0, state.values, agents).items()}
        settings = {each.name: state.parameters[each.name] for each in levers if each.field is None}
        runs = FollowedRuns(
            predictor=model.predictor,
            differences=differences,
            state=state,
            tensors=tensors,
            parameters={
                name: _shared_if_equal(x) + shifts[name][0] for name, x in settings.items()
            },
            rng=stream(seed, Stream.GRADIENTS, int(numbers[0])),
        )
        observed = [side.statistics(state)[goal.statistic]]
        totals = [statistics_of(model.schema, state, tensors)]
        for step, (state, places) in enumerate(states, start=1):
            runs.follow(model.with_parameters(state), shifted(step, state.values, agents))
            observed.append(side.statistics(state)[goal.statistic])
            totals.append(statistics_of(model.schema, state, runs.tensors))
            agents = places
        values = goal(_with_gradient(np.column_stack(observed), goal.statistic, totals))
        if differences is None:  # Each run is measured against the mean of the others.
            gain = (values - values.mean()).detach() * len(values) / (len(values) - 1)
            values = values + gain * runs.log_chance
        if values.requires_grad:
            values.mean().backward(inputs=list(shifts.values()))
    return [(0 * x if x.grad is None else x.grad)[:-1].detach().numpy() for x in shifts.values()]


def _shift_of(lever: Lever) -> Tensor:
    """Zeros to be added to the entries. The last row is for the places that have none."""
    classes = [len(lever.field.categories)] if lever.field and lever.field.categorical else []
    return torch.zeros(lever.entries + 1, *classes, requires_grad=True)


def _shared_if_equal(parameter: np.ndarray) -> Tensor:
    """One value if all runs share it, as agents in like contexts are then computed once."""
    return torch.tensor(parameter[:, None] if np.ptp(parameter) else parameter[0])


def _with_gradient(series: np.ndarray, name: str, totals: list[Tensors]) -> Tensor:
    """A statistic of the user's own gets the gradient of its regression on the default ones."""
    table = torch.stack(
        [torch.stack(list(each.values()), dim=1) for each in totals], dim=1
    ).double()
    weights = np.array(list(totals[0])) == name
    if not weights.any():
        inputs = table.detach().numpy().reshape(series.size, -1)
        weights = np.linalg.lstsq(inputs - inputs.mean(axis=0), series.ravel(), rcond=1e-6)[0]
    return torch.tensor(series) + gradient_only(table) @ torch.tensor(weights * 1.0)


def by_pairs(
    side: Side,
    goal: Goal,
    lever: Lever,
    values: np.ndarray,
    *,
    pairs: int,
    seed: int,
    edit: Edit | None = None,
) -> np.ndarray:
    """The goal `(pairs, entries, values)` in runs that set one entry, less that in their twins.

    values: `(entries, values)`, what each is set to in turn.
    """

    def with_one_entry_set(step: int, given: Given, agents: np.ndarray, runs: np.ndarray) -> Given:
        given = edit(step, given, agents, runs) if edit else given
        if (entries := lever.entries_at(step, agents)) is None:
            return given
        trial, old = runs[:, None] % values.size, given[lever.name]
        new = np.where(entries == trial // values.shape[1], values.ravel()[trial], old)
        return {**given, lever.name: new.astype(old.dtype)}

    def unchanged(step: int, given: Given, *_: np.ndarray) -> Given:
        return given

    changed, twins = (
        goal(side.series(pairs * values.size, seed, each)[goal.statistic])
        for each in (with_one_entry_set, edit or unchanged)
    )
    return (changed - twins).reshape(pairs, *values.shape)
