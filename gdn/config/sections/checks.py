"""The checks of values that several sections share."""

import math

from abms.errors import require

Ranges = dict[str, tuple[float, float]]
"""`(low, high)` for each parameter, by its name."""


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
