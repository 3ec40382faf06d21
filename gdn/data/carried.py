"""A surrogate's own state, which it carries in a population's `hidden` arrays.

That is its agents' memory, the shocks, and next values that are known before a step is drawn. The
names have a prefix of their own, so a simulator's hidden state is never mistaken for them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abms import Population

PREFIX = "gdn/"
NEXT_PREFIX = PREFIX + "next/"
"""The prefix of the arrays that hold a field's next values. They last for one step only."""


def carrying(state: Population, arrays: Mapping[str, np.ndarray]) -> Population:
    """`state` with these hidden arrays added."""
    return replace(state, hidden={**state.hidden, **arrays})


def without(state: Population, *prefixes: str) -> Population:
    """`state` without the hidden arrays whose names begin with one of the `prefixes`."""
    kept = {name: array for name, array in state.hidden.items() if not name.startswith(prefixes)}
    return replace(state, hidden=kept)


def carried_by(state: Population, *prefixes: str) -> dict[str, np.ndarray]:
    """The hidden arrays whose names begin with one of the `prefixes`."""
    return {name: array for name, array in state.hidden.items() if name.startswith(prefixes)}


def with_next(state: Population, values: Mapping[str, np.ndarray]) -> Population:
    """`state` with some fields' next values, each `(runs, agents)`."""
    return carrying(state, {NEXT_PREFIX + name: array for name, array in values.items()})


def next_of(state: Population, name: str) -> np.ndarray:
    """A field's next values as set by `with_next`, or else its current values."""
    return state.hidden.get(NEXT_PREFIX + name, state[name])
