"""Supplying the inner state that a population lacks, as one read from a table does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms import Population
from abms.errors import require
from abms.population import INNER
from abms.recording import AGENT_COLUMN, NODE
from gdn.data.carried import carrying
from gdn.mechanisms.events.columns import IDLE, Columns, column_of, owner_of
from gdn.mechanisms.events.study.sequences import numbered


def completed(
    state: Population, columns: Columns, example: Population, rng: np.random.Generator
) -> Population:
    """`state` with the columns that it lacks taken from an `example`, which is one run.

    An agent gets those of a random agent of the example, with the same labels if there is one.
    """
    missing = columns.missing_in(state)
    require(
        NODE not in missing,
        "This model's agents move about a network, and this state does not say on which nodes they "
        "are. Start from the model's own states, or train with model.events 'off'.",
    )
    if not missing:
        return state
    labels = [field.name for field in columns.schema.fields if field.categorical]
    both = [np.r_[example[name].ravel(), state[name].ravel()] for name in labels]
    kind = numbered(np.zeros(example.agents + state.here.size), *both)
    of_example, own = kind[: example.agents], kind[example.agents :]
    present = np.flatnonzero(example.here[0])
    donors = present[np.argsort(of_example[present], kind="stable")]
    first, end = (np.searchsorted(of_example[donors], own, side) for side in ("left", "right"))
    first, end = np.where(first < end, [first, end], [[0], [len(donors)]])
    donor = donors[rng.integers(first, end)].reshape(state.here.shape)
    arrays = {}
    for name in missing:
        values = column_of(example, columns.schema, name)
        is_of_agents = owner_of(name) == AGENT_COLUMN and values.ndim == 2
        arrays[INNER + name] = values[0, donor] if is_of_agents else values.repeat(state.runs, 0)
    return carrying(state, arrays)


def with_idle_times(states: Sequence[Population], columns: Columns) -> list[Population]:
    """Successive states, each with the number of steps for which its agents have not changed."""
    if IDLE not in columns.names:
        return list(states)
    names = [name for name in columns.written if name.startswith(AGENT_COLUMN)]
    unknown = {INNER + IDLE: np.full(states[0].here.shape, np.nan)}
    result = [replace(states[0], hidden=unknown | dict(states[0].hidden))]
    for state in states[1:]:
        before = result[-1].widened(state.agents)
        has_changed = ~before.here
        for name in names:
            old, new = (column_of(each, columns.schema, name) for each in (before, state))
            if old.shape == new.shape == state.here.shape:
                has_changed |= (old != new) & ~(np.isnan(old) & np.isnan(new))
        idle = before.hidden[INNER + IDLE] + 1
        result.append(carrying(state, {INNER + IDLE: np.where(has_changed, 0, idle)}))
    return result
