"""What a surrogate carries beside the fields, in a population's `hidden` arrays.

That is its agents' memory, the shocks, and next values that are known before a step is drawn. The
names have a prefix of their own, so a simulator's hidden state is never mistaken for them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abms.population import Population

PREFIX = "gdn/"
AHEAD = PREFIX + "next/"
"""With a field's name: its value at the next step. It lasts for one step only."""


def carrying(state: Population, arrays: Mapping[str, np.ndarray]) -> Population:
    return replace(state, hidden={**state.hidden, **arrays})


def without(state: Population, *prefixes: str) -> Population:
    kept = {name: array for name, array in state.hidden.items() if not name.startswith(prefixes)}
    return replace(state, hidden=kept)


def carried_by(state: Population, *prefixes: str) -> dict[str, np.ndarray]:
    return {name: array for name, array in state.hidden.items() if name.startswith(prefixes)}


def with_next(state: Population, values: Mapping[str, np.ndarray]) -> Population:
    """`state` with some fields' next values, each `(runs, agents)`."""
    return carrying(state, {AHEAD + name: array for name, array in values.items()})


def next_of(state: Population, name: str) -> np.ndarray:
    """A field's next values. If none were set, its present ones hold."""
    return state.hidden.get(AHEAD + name, state[name])
