"""Whether agents leave when one of their numbers reaches its lowest or its highest value."""

import numpy as np

from gdn.data.training_data import TrainingData
from gdn.encoding.channels.brink import Brink

FEWEST_LEAVERS, LEAST_RATE, LEAST_RATIO = 20, 0.2, 3
"""At the brink so many must leave: this share of those there, and so many times the others'."""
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
    for extreme, towards in ((np.min, changes[changes < 0]), (np.max, changes[changes > 0])):
        if not len(towards):
            continue
        edge, stride = float(extreme(values)), float(np.median(towards))
        reason = f"Agents leave when their {name} is near {round(edge / stride) * stride + 0:.3g}."
        brink = Brink(field=name, edge=edge, stride=stride, reason=reason)
        is_near = brink.strides_left(values) < 1
        if values.std() < FEWEST_STRIDES * abs(stride) or leaves[is_near].sum() < FEWEST_LEAVERS:
            continue
        if leaves[is_near].mean() >= max(LEAST_RATE, LEAST_RATIO * leaves[~is_near].mean()):
            brinks.append(brink)
    return brinks
