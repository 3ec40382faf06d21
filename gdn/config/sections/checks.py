"""The checks of values that several sections share."""

import math
from collections.abc import Mapping

from abms.errors import require
from gdn.config.priors import distribution, range_of

Ranges = dict[str, tuple[float, float]]
"""`(low, high)` for each parameter, by its name."""
Choices = dict[str, list[bool] | list[str]]
"""The labels of each parameter that is a choice or a switch. Its range numbers them from 0."""
MAX_CHOICES = 20


def check_at_least(key: str, value: float | None, minimum: float) -> None:
    """Refuse a value that is below `minimum` or not finite. None, for a key left unset, passes."""
    require(
        value is None or minimum <= value < math.inf,
        f"{key} must be at least {minimum:g}; got {value}.",
    )


def check_ranges(key: str, ranges: Ranges) -> None:
    """Refuse a range that is empty or not finite."""
    for name, (low, high) in ranges.items():
        require(
            -math.inf < low < high < math.inf,
            f"{key}.{name} must be [low, high] with low below high; got [{low}, {high}].",
        )


def complete_ranges(
    section: str, ranges: Ranges, choices: Choices, priors: Mapping[str, str] | None = None
) -> None:
    """Add to `ranges` those that the choices and priors imply, and check them all."""
    for name, labels in choices.items():
        require(
            1 < len(set(labels)) == len(labels) <= MAX_CHOICES,
            f"{section}.parameters.{name} must be 2 to {MAX_CHOICES} different labels.",
        )
        ranges[name] = (0.0, len(labels) - 1.0)
    check_ranges(f"{section}.parameters", ranges)
    for name, text in (priors or {}).items():
        key = f"{section}.priors.{name}"
        require(name not in choices, f"{key}: labels and switches are all equally likely.")
        if name not in ranges:
            ranges[name] = range_of(text, key=key)
        distribution(text, ranges[name], key=key)
