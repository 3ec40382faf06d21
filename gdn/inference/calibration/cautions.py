"""What a reader must know before trusting the estimates."""

import numpy as np

from gdn.config.box import Box
from gdn.inference.calibration.intervals import Bounds
from gdn.inference.calibration.posterior import Posterior
from gdn.inference.observation import is_full_rate

NEAR_BOUND = 0.005
"""An estimate within this share of the search range from either end sits on that bound."""

FILLS_RANGE = 0.8
"""An interval that spans this share of the search range fills it."""

FEW_BLOCKS = 20

END, PILED_UP = 0.02, 0.3
"""A posterior piles up if the second share of its draws is in the first share of the range."""

COVERAGE_ERRORS = 3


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


def posterior_cautions(
    posterior: Posterior, box: Box, bounds: Bounds, *, level: float
) -> tuple[list[str], list[str]]:
    """The reasons to distrust a posterior, and the notes that do not decide its verdict."""
    cautions, notes = [], []
    if posterior.strangeness > 1:
        cautions.append(
            "The data is unlike anything that the model makes in these ranges, so the posterior "
            "cannot be trusted. Widen them, allow for noise with observation.noise, or change the "
            "model."
        )
    least_coverage = level - COVERAGE_ERRORS * np.sqrt(level * (1 - level) / posterior.fresh)
    position = box.to_unit(posterior.draws)
    for i, name in enumerate(box.names):
        search_range = f"its range, {box.low[i]:g} to {box.high[i]:g}"
        if posterior.coverage[i] < least_coverage:
            cautions.append(
                f"On fresh simulations the {level:.0%} interval of {name} held the truth only "
                f"{posterior.coverage[i]:.0%} of the time. Raise calibration.budget."
            )
        at_top = 0 if is_full_rate(box)[i] else (position[:, i] > 1 - END).mean()
        at_an_end = max((position[:, i] < END).mean(), at_top)
        if bounds.high[i] - bounds.low[i] >= FILLS_RANGE * box.width[i]:
            notes.append(
                f"The interval of {name} fills {search_range}; the data says little about it."
            )
        elif at_an_end > PILED_UP and name not in box.whole:
            cautions.append(
                f"The posterior of {name} piles up at an end of {search_range}; it may lie beyond."
            )
    return cautions, notes


def block_cautions(blocks: int) -> list[str]:
    """Say if there are too few blocks for a bootstrap."""
    if blocks == 1:
        return [
            "There is only one block, so the bootstrap gives no intervals; the posterior method "
            "does."
        ]
    if blocks < FEW_BLOCKS:
        return [f"There are only {blocks} blocks; with so few, intervals tend to be too narrow."]
    return []
