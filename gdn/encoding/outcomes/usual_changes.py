"""The amounts by which a real number changes again and again, such as a fixed cost of living.

A continuous density never draws them exactly, and smears a rare large gain over smaller amounts.
"""

import numpy as np

MAX_AMOUNTS = 8
MIN_OCCURRENCES = 30
MIN_SHARE_EACH = 0.002
MIN_SHARE_TOGETHER = 0.7
"""If the amounts cover less than this share of all changes, the data has merely been rounded."""


def usual_changes(changes: np.ndarray) -> list[float]:
    """The amounts that recur in a sample of non-zero changes.

    >>> usual_changes(np.r_[np.full(90, 0.3 - 0.4), np.full(40, 2.0), np.arange(3.0, 23)])
    [-0.1, 2.0]
    """
    amounts, counts = np.unique(changes.astype(np.float32), return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MAX_AMOUNTS]
    commonest = commonest[counts[commonest] >= max(MIN_OCCURRENCES, MIN_SHARE_EACH * len(changes))]
    if counts[commonest].sum() < max(1, MIN_SHARE_TOGETHER * len(changes)):
        return []
    exact = [np.median(changes[is_close(changes, each)]) for each in amounts[commonest].tolist()]
    return sorted({float(f"{each:.12g}") for each in exact if each})


def is_close(changes: np.ndarray, amount: np.ndarray | float) -> np.ndarray:
    """Whether changes equal `amount` up to rounding error. An amount of 0 is matched exactly."""
    return np.abs(changes - amount) <= 1e-6 * np.abs(amount)
