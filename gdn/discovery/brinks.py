"""Whether agents leave when one of their numbers reaches its lowest or its highest value."""

import math

import numpy as np

from gdn.data.training_data import TrainingData
from gdn.encoding.channels.brink import Brink

FEWEST_LEAVERS, LEAST_RATE, LEAST_RATIO = 20, 0.2, 3
"""At the brink so many must leave: this share of those there, and so many times the others'."""
STRAYS = 0.002
"""This share of the values may lie beyond the brink, as errors in the data do."""
FEWEST_STRIDES = 3
"""A number whose standard deviation is fewer strides than this is read finely enough as it is."""


def brinks_for(data: TrainingData) -> list[Brink]:
    schema = data.schema
    if not schema.leaving:
        return []
    steps = [(block, block.next_states(schema)) for block in data.training]
    leaves = np.concatenate([~after.here[block.usable] for block, after in steps])
    brinks = []
    for field in schema.dynamic:
        if field.categorical or field.wrap or field.name in schema.axes:
            continue
        old = np.concatenate([block.states[field.name][block.usable] for block, _ in steps])
        new = np.concatenate([after[field.name][block.usable] for block, after in steps])
        has_it = ~np.isnan(old)
        brinks += _brinks_of(
            field.name, old[has_it], changes=(new - old)[~leaves], leaves=leaves[has_it]
        )
    return brinks


def _brinks_of(
    name: str, values: np.ndarray, *, changes: np.ndarray, leaves: np.ndarray
) -> list[Brink]:
    brinks = []
    for towards, shares in ((changes < 0, [0, STRAYS]), (changes > 0, [1, 1 - STRAYS])):
        if not towards.any():
            continue
        stride = float(np.median(changes[towards]))
        if values.std() < FEWEST_STRIDES * abs(stride):
            continue
        for edge in np.quantile(values, shares).tolist():
            shown = round(edge, -math.floor(math.log10(abs(stride)))) + 0
            reason = f"Agents leave when their {name} is near {shown:,g}."
            brink = Brink(field=name, edge=edge, stride=stride, reason=reason)
            if _leave_there(brink.strides_left(values) < 1, leaves):
                brinks.append(brink)
                break
    return brinks


def _leave_there(is_near: np.ndarray, leaves: np.ndarray) -> bool:
    if leaves[is_near].sum() < FEWEST_LEAVERS:
        return False
    return leaves[is_near].mean() >= max(LEAST_RATE, LEAST_RATIO * leaves[~is_near].mean())
