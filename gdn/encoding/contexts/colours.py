"""Telling contexts apart by colour refinement (Weisfeiler-Leman), with 64-bit hashes.

An agent's first colour is a hash of its inputs. Each round hashes that with the colours of its
incoming edges. After as many rounds as the network has layers, agents of equal colour give the
network equal inputs.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abms.compiled import compiled
from abms.graphs.graph import Edges


def initial_colours(input_values: Sequence[np.ndarray], units: int) -> np.ndarray:
    """Each unit's first colour, `(units,)`: a hash of its `input_values`."""
    colour = np.ones(units, np.uint64)
    for values in input_values:
        _hash_into(colour, values.astype(float).view(np.uint64))
    return colour


def with_whole_state(colour: np.ndarray, agents: int) -> np.ndarray:
    """Colours that also hash each agent's whole population, which is the input of a flat model."""
    odd_numbers = np.arange(1, 2 * agents, 2, dtype=np.uint64)
    with np.errstate(over="ignore"):
        of_state = (colour.reshape(-1, agents) * odd_numbers).sum(axis=1)
    colour = colour.copy()
    _hash_into(colour, np.repeat(of_state, agents))
    return colour


def refine_colours(colour: np.ndarray, edges: Edges, offset: np.ndarray) -> np.ndarray:
    """One round of refinement. `offset` holds the edges' features, `(edges, size)` as float32."""
    return _refine(colour, edges.source, edges.target, edges.type, offset.view(np.uint32))


def colour_classes(colour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's class, numbered by first appearance, and the first unit of each class."""
    index, distinct = pd.factorize(colour)
    first = np.empty(len(distinct), np.int64)
    first[index[::-1]] = np.arange(len(index))[::-1]
    return index, first


@compiled(inline="always")
def _mix(h: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    h = (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return h ^ (h >> np.uint64(31))


@compiled()
def _hash_into(colour: np.ndarray, bits: np.ndarray) -> None:
    """Hash `bits` into `colour`, in place."""
    for i in range(len(colour)):
        colour[i] = _mix(_mix(colour[i]) + bits[i])


@compiled()
def _refine(
    colour: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    edge_type: np.ndarray,
    offset_bits: np.ndarray,
) -> np.ndarray:
    """Hash each colour with its incoming edges. Their hashes are summed, so order is ignored."""
    new_colour = np.empty_like(colour)
    for i in range(len(colour)):
        new_colour[i] = _mix(colour[i])
    for edge in range(len(source)):
        edge_hash = _mix(colour[source[edge]] + np.uint64(edge_type[edge] + 1))
        for k in range(offset_bits.shape[1]):
            edge_hash = _mix(edge_hash + np.uint64(offset_bits[edge, k]))
        new_colour[target[edge]] += edge_hash
    return new_colour
