"""What a reader must know before trusting the estimates."""

import numpy as np

from gdn.config.box import Box
from gdn.inference.calibration.intervals import Bounds

NEAR_BOUND = 0.005
"""An estimate within this share of the search range from either end sits on that bound."""

FILLS_RANGE = 0.8
"""An interval that spans this share of the search range fills it."""

FEW_BLOCKS = 20


def range_cautions(box: Box, estimate: np.ndarray, bounds: Bounds | None) -> list[str]:
    """Name the estimates on a bound of their search range, and the intervals that fill it."""
    cautions = []
    position = box.to_unit(estimate)
    for i, name in enumerate(box.names):
        search_range = f"its search range, {box.low[i]:g} to {box.high[i]:g}"
        is_a_switch = name in box.whole and box.width[i] == 1
        if not is_a_switch and not NEAR_BOUND < position[i] < 1 - NEAR_BOUND:
            cautions.append(
                f"The estimate of {name} sits on a bound of {search_range}; the best value "
                "may lie beyond."
            )
        if bounds is not None and bounds.high[i] - bounds.low[i] >= FILLS_RANGE * box.width[i]:
            cautions.append(
                f"The interval of {name} fills {search_range}; the data says little about it."
            )
    return cautions


def block_cautions(blocks: int) -> list[str]:
    """Say if there are too few blocks for a bootstrap."""
    if blocks == 1:
        return ["There is only one block, so the bootstrap gives no intervals."]
    if blocks < FEW_BLOCKS:
        return [f"There are only {blocks} blocks; with so few, intervals tend to be too narrow."]
    return []
