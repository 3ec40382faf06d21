"""Warnings about a calibration's estimates and intervals."""

import numpy as np

from gdn.config.box import Box
from gdn.inference.calibration.intervals import Bounds
from gdn.inference.calibration.posterior import Posterior
from gdn.inference.observation import is_rate_capped_at_one

NEAR_BOUND = 0.005
"""An estimate within this share of the search range from either end sits on that bound."""

WIDE_INTERVAL_SHARE = 0.8
"""An interval that spans this share of the search range is reported as uninformative."""
_WIDE_INTERVAL = "The interval of {} fills {}; the data says little about it."

FEW_BLOCKS = 20
"""With fewer blocks than this, bootstrap intervals tend to be too narrow."""

EDGE_WIDTH = 0.02
MAX_SHARE_AT_EDGE = 0.3
"""A posterior gets a warning if more of its draws are within `EDGE_WIDTH` of the range's end."""

MAX_COVERAGE_STANDARD_ERRORS = 3
MAX_WIDENING = 2.0
"""An emulator is not to be trusted if real runs call for intervals so many times as wide."""


def range_cautions(box: Box, estimate: np.ndarray, bounds: Bounds | None) -> list[str]:
    """Name the estimates on a bound of their search range, and the intervals that fill it."""
    cautions = []
    position = box.to_unit(estimate)
    for i, name in enumerate(box.names):
        search_range = f"its search range, {box.low[i]:g} to {box.high[i]:g}"
        is_binary = name in box.whole and box.width[i] == 1
        if box.has_labels(name):
            continue
        if not is_binary and not NEAR_BOUND < position[i] < 1 - NEAR_BOUND:
            cautions.append(
                f"The estimate of {name} sits on a bound of {search_range}; the best value "
                "may lie beyond."
            )
        if bounds is not None and _is_wide(bounds, box)[i]:
            cautions.append(_WIDE_INTERVAL.format(name, search_range))
    return cautions


def _is_wide(bounds: Bounds, box: Box) -> np.ndarray:
    return bounds.high - bounds.low >= WIDE_INTERVAL_SHARE * box.width


def posterior_cautions(
    posterior: Posterior, box: Box, bounds: Bounds, *, level: float
) -> tuple[list[str], list[str]]:
    """Return the reasons to distrust a posterior, and the notes that do not affect its verdict."""
    cautions, notes = [], []
    if posterior.outlier_score > 1:
        cautions.append(
            "The data is unlike anything that the model makes in these ranges, so the posterior "
            "cannot be trusted. Widen them, allow for noise with observation.noise, or change the "
            "model."
        )
    if posterior.failed_runs:
        notes.append(f"The model failed in {posterior.failed_runs:,} runs, which were left out.")
    standard_error = np.sqrt(level * (1 - level) / posterior.test_sets)
    min_coverage = level - MAX_COVERAGE_STANDARD_ERRORS * standard_error
    position = box.to_unit(posterior.draws)
    for i, name in enumerate(box.names):
        search_range = f"its range, {box.low[i]:g} to {box.high[i]:g}"
        if posterior.coverage[i] < min_coverage:
            cautions.append(
                f"On fresh simulations the {level:.0%} interval of {name} held the truth only "
                f"{posterior.coverage[i]:.0%} of the time. Raise calibration.budget."
            )
        if posterior.widening[i] > MAX_WIDENING:
            cautions.append(
                f"On the real runs, the emulator's intervals of {name} were "
                f"{posterior.widening[i]:.1f} times too narrow. They have been widened, but raise "
                "emulation.runs."
            )
        at_top = 0 if is_rate_capped_at_one(box)[i] else (position[:, i] > 1 - EDGE_WIDTH).mean()
        share_at_edge = max((position[:, i] < EDGE_WIDTH).mean(), at_top)
        if name in box.choices:
            continue
        if _is_wide(bounds, box)[i]:
            notes.append(_WIDE_INTERVAL.format(name, search_range))
        elif share_at_edge > MAX_SHARE_AT_EDGE and name not in box.whole:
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
