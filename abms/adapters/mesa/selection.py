"""Selecting the attributes that make up a Mesa model's state, if the user names none."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import AGENT_CLASS, components_of, is_absent
from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.making import ModelFactory
from abms.adapters.mesa.networks import link_sources_of
from abms.adapters.mesa.probing import Probes, snapshot_of

MESA_AGENT_ATTRIBUTES = {"unique_id", "model", "random", "rng", AGENT_CLASS}
MESA_MODEL_ATTRIBUTES = {"random", "rng", "steps", "running", "time", "agent_id_counter"}
POSITION_ATTRIBUTES = {"pos", "position", "cell"}
MAX_TEXT_CATEGORIES = 50
"""A text attribute with more distinct values than this is taken to be a name, and left out."""
PERTURBATION_STEPS = 4


def select_agent_attributes(probes: Probes, *, has_space: bool) -> list[str]:
    """The attributes that change or differ within a class of agents, without ids and duplicates.

    In a space, references to other agents are left out, as they are mostly just the neighbours.
    """
    classes = probes.agent_values(AGENT_CLASS)
    chosen: list[str] = []
    for name in probes.agent_attributes:
        values = probes.agent_values(name)
        is_a_number = name == "position" and isinstance(values[0], numbers.Real)
        is_position = has_space and name in POSITION_ATTRIBUTES and not is_a_number
        if is_position or name in MESA_AGENT_ATTRIBUTES:
            continue
        if name in probes.agent_references:
            chosen += [] if has_space else [name]
        elif (
            _is_data(name, values)
            and len(set(zip(classes, values, strict=True))) > len(set(classes))
            and not _is_an_id(probes, name)
            and not any(_are_equal(probes, name, other) for other in chosen)
        ):
            chosen.append(name)
    return chosen


def select_model_attributes(factory: ModelFactory, probes: Probes) -> list[str]:
    """The model's attributes that change and affect later steps, unlike a mere reported total.

    It takes further runs to find them, so a costly model has none. They stay its inner state.
    """
    if factory.is_costly:
        return []
    return [
        name
        for name in probes.model_attributes
        if name not in MESA_MODEL_ATTRIBUTES
        and _is_data(name, probes.model_values(name))
        and probes.model_changes(name)
        and _affects_run(factory, name, probes.model_values(name))
    ]


def omission_notices(
    probes: Probes, model: Any, *, chosen: list[str], axes: Sequence[str]
) -> list[str]:
    """A sentence for each part of the state that is not read, though it may matter."""
    handled = {*chosen, *POSITION_ATTRIBUTES, *MESA_AGENT_ATTRIBUTES}
    sentences = [
        f"The agents in `{name}` are not read as links, unless you name it."
        for name in sorted(probes.agent_references - handled)
    ]
    sentences += [
        f"`{axis}` is read from the space, and not from the agents' attribute of that name."
        for axis in axes
        if axis in chosen and axis in probes.agent_attributes
    ]
    sentences += [
        f"The layer `{name}` is not read, as it has not been added to the grid."
        for name, value in vars(model).items()
        if is_a(value, "PropertyLayer") and value.name not in probes.snapshots[0].layers
    ]
    return sentences


def _is_data(name: str, values: list[Any]) -> bool:
    distinct = [value for value in set(values) if not is_absent(value)]
    return bool(
        distinct
        and components_of(name, distinct)
        and sum(isinstance(value, str) for value in distinct) <= MAX_TEXT_CATEGORIES
        and not any(isinstance(value, float) and math.isinf(value) for value in distinct)
    )


def _is_an_id(probes: Probes, name: str) -> bool:
    """Whether an attribute holds consecutive integers, one per agent, that never change."""
    first = probes.snapshots[0].agent_values.get(name, [None])
    if not all(isinstance(value, numbers.Integral) for value in first) or len(first) < 3:
        return False
    is_consecutive = len(set(first)) == len(first) == max(first) - min(first) + 1
    return is_consecutive and not probes.changes(name)


def _are_equal(probes: Probes, name: str, other: str) -> bool:
    """Whether two attributes are equal after every step, as `next_move` and `move` are."""
    return all(
        new.agent_values.get(name) == new.agent_values.get(other) for _, new in probes.transitions
    )


def _affects_run(factory: ModelFactory, name: str, seen: list[Any]) -> bool:
    """Whether a run changes if the attribute is held at the lowest or highest value `seen`."""
    distinct = list(dict.fromkeys(value for value in seen if not is_absent(value)))
    if not all(isinstance(value, numbers.Real) for value in distinct):
        return True

    def outcome(value: float | None) -> Any:
        live = factory.make(np.random.default_rng(0), factory.defaults)
        for _ in range(PERTURBATION_STEPS):
            if value is not None:
                setattr(live.model, name, value)
            live.step()
        end = snapshot_of(live, None, link_sources_of(live.model))
        layers = [layer.tobytes() for layer in end.layers.values()]
        return end.ids, repr(end.agent_values), end.position_hash, layers, end.links

    try:
        usual = outcome(None)
        return any(outcome(value) != usual for value in (min(distinct), max(distinct)))
    except Exception:  # A model that breaks on another value does depend on it.
        return True
