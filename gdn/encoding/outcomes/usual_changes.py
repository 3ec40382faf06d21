"""The amounts by which a real number changes again and again, such as a fixed cost of living.

A density cannot hit them, and blurs a rare large gain into all the amounts below it.
"""

import numpy as np

MOST_AMOUNTS, FEWEST_CASES, LEAST_SHARE = 8, 30, 0.002
LEAST_COVER = 0.7
"""Together they must be this share of all changes, or the data has merely been rounded."""


def usual_changes(changes: np.ndarray) -> list[float]:
    """Of a sample of changes other than 0.

    >>> usual_changes(np.r_[np.full(90, 0.3 - 0.4), np.full(40, 2.0), np.arange(3.0, 23)])
    [-0.1, 2.0]
    """
    amounts, counts = np.unique(changes.astype(np.float32), return_counts=True)
    most = np.argsort(-counts, kind="stable")[:MOST_AMOUNTS]
    most = most[counts[most] >= max(FEWEST_CASES, LEAST_SHARE * len(changes))]
    if counts[most].sum() < max(1, LEAST_COVER * len(changes)):
        return []
    exact = [np.median(changes[is_about(changes, each)]) for each in amounts[most].tolist()]
    return sorted({float(f"{each:.12g}") for each in exact if each})


def is_about(changes: np.ndarray, amount: np.ndarray | float) -> np.ndarray:
    """Equal but for the rounding of a subtraction. An amount of 0 is matched exactly."""
    return np.abs(changes - amount) <= 1e-6 * np.abs(amount)
