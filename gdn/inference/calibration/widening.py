"""Widening a posterior that is too sure of itself on data whose parameters are known.

Draws are `(data sets, draws, parameters)` in the unit cube. They are spread out as probits, which
keeps them in the cube.
"""

import numpy as np

from gdn.config.box import Box

EDGE = 1e-3
"""Probits are taken no nearer to an end of the range."""
MAX_SCORE = 6.0
"""One wild miss counts as no more than so many standard deviations."""


def widening_for(draws: np.ndarray, truth: np.ndarray, box: Box) -> np.ndarray:
    """`(parameters,)`: the factor, at least 1, that gives the `truth` z-scores of variance 1."""
    # A whole value stands for a stretch of the cube, so the truth is the nearest point of that.
    is_whole = np.isin(box.names, box.whole)
    low = np.where(is_whole, (truth - box.low) / (box.width + 1), box.to_unit(truth))
    high = low + is_whole / (box.width + 1)
    probits = _probits(draws)
    mean = probits.mean(axis=1)
    scores = (np.clip(mean, _probits(low), _probits(high)) - mean) / (probits.std(axis=1) + 1e-3)
    return np.maximum(1, np.sqrt((np.minimum(np.abs(scores), MAX_SCORE) ** 2).mean(axis=0)))


def widened(draws: np.ndarray, factor: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr  # Late: it is slow to load.

    probits = _probits(draws)
    mean = probits.mean(axis=1, keepdims=True)
    return np.where(factor > 1, ndtr(mean + factor * (probits - mean)), draws)


def _probits(unit: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri  # Late: it is slow to load.

    return ndtri(np.clip(unit, EDGE, 1 - EDGE))
