"""Which attributes of a Mesa model are its state, if the user names none."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import AGENT_CLASS, components_of, is_absent
from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.making import Maker
from abms.adapters.mesa.probing import Probes, snapshot_of
from abms.adapters.mesa.ties import ties_of

OF_EVERY_AGENT = {"unique_id", "model", "random", "rng", AGENT_CLASS}
OF_EVERY_MODEL = {"random", "rng", "steps", "running", "time", "agent_id_counter"}
PLACES = {"pos", "position", "cell"}
MOST_LABELS = 50
"""Text with more values than this is a name."""
STEPS_OF_A_TRIAL = 4


def of_agents(probes: Probes, *, has_space: bool) -> list[str]:
    """Those that tell agents of one class apart, or change; of two that are equal, the first.

    In a space, agents that an agent holds are mostly those around it, and so are left out.
    """
    classes = probes.of_agents(AGENT_CLASS)
    chosen: list[str] = []
    for name in probes.agents_names:
        values = probes.of_agents(name)
        is_a_number = name == "position" and isinstance(values[0], numbers.Real)
        if name in OF_EVERY_AGENT or (has_space and name in PLACES and not is_a_number):
            continue
        if name in probes.holds_agents:
            chosen += [] if has_space else [name]
        elif (
            _is_data(name, values)
            and len(set(zip(classes, values, strict=True))) > len(set(classes))
            and not _is_an_id(probes, name)
            and not any(_are_equal(probes, name, other) for other in chosen)
        ):
            chosen.append(name)
    return chosen


def of_model(maker: Maker, probes: Probes) -> list[str]:
    """Those that change, and matter to what follows. A total that is only reported does not."""
    return [
        name
        for name in probes.models_names
        if name not in OF_EVERY_MODEL
        and _is_data(name, probes.of_model(name))
        and any(old.of_model.get(name) != new.of_model.get(name) for old, new in probes.transitions)
        and _matters(maker, name, probes.of_model(name))
    ]


def oversights(probes: Probes, model: Any, *, chosen: list[str], axes: Sequence[str]) -> list[str]:
    """A sentence for each part of the state that is not read, though it may matter."""
    sentences = [
        f"The agents in `{name}` are not read as links, unless you name it."
        for name in sorted(probes.holds_agents - {*chosen, *PLACES, *OF_EVERY_AGENT})
    ]
    sentences += [
        f"`{axis}` is read from the space, and not from the agents' attribute of that name."
        for axis in axes
        if axis in chosen and axis in probes.agents_names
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
        and sum(isinstance(value, str) for value in distinct) <= MOST_LABELS
        and not any(isinstance(value, float) and math.isinf(value) for value in distinct)
    )


def _is_an_id(probes: Probes, name: str) -> bool:
    """Whole numbers that never change, and count the agents off."""
    first = probes.snapshots[0].of_agents.get(name, [None])
    if not all(isinstance(value, numbers.Integral) for value in first) or len(first) < 3:
        return False
    counts_off = len(set(first)) == len(first) == max(first) - min(first) + 1
    return counts_off and not probes.changes(name)


def _are_equal(probes: Probes, name: str, other: str) -> bool:
    """From the first step on, as `next_move` and `move` are."""
    return all(new.of_agents.get(name) == new.of_agents.get(other) for _, new in probes.transitions)


def _matters(maker: Maker, name: str, seen: list[Any]) -> bool:
    """Whether a run goes another way if the attribute is set to another value that it has had."""
    distinct = list(dict.fromkeys(value for value in seen if not is_absent(value)))
    if not all(isinstance(value, numbers.Real) for value in distinct):
        return True

    def outcome(value: float | None) -> Any:
        live = maker.make(np.random.default_rng(0), maker.defaults)
        for _ in range(STEPS_OF_A_TRIAL):
            if value is not None:
                setattr(live.model, name, value)
            live.step()
        snapshot = snapshot_of(live, None, ties_of(live.model))
        layers = [layer.tobytes() for layer in snapshot.layers.values()]
        return snapshot.ids, repr(snapshot.of_agents), snapshot.places, layers, snapshot.ties

    try:
        usual = outcome(None)
        return any(outcome(value) != usual for value in (min(distinct), max(distinct)))
    except Exception:  # A model that breaks on another value does depend on it.
        return True
