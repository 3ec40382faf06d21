"""Priors, written as text such as `normal(0.3, 0.05)`. A parameter's range cuts its prior off."""

import math
import re
from typing import Any

from abms.errors import InputError, require, unknown

ARGUMENTS = {
    "uniform": (),
    "loguniform": (),
    "triangular": ("mode",),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
}
"""The families of prior. Those with fewer than two arguments span the parameter's range."""
TAIL = 0.001
"""Without a range, this share of a prior is cut off at either end."""
_FORM = re.compile(r"\s*([\w-]+)\s*(?:\((.*)\))?\s*")


def distribution(text: str, bounds: tuple[float, float] | None, *, key: str) -> Any:
    """SciPy's distribution, before it is cut to the `bounds`. `key` is for messages.

    >>> distribution("lognormal(2, 0.5)", None, key="growth").median()
    np.float64(2.0)
    """
    from scipy import stats  # Late: it is slow to load.

    family, arguments = _parsed(text, key)
    require(
        bounds or len(arguments) == 2, f"{key} is {family}, so give the parameter a range as well."
    )
    (low, high), (first, second) = bounds or (0, 1), [*arguments, 1, 1][:2]
    prior = {
        "uniform": lambda: stats.uniform(low, high - low),
        "loguniform": lambda: stats.loguniform(low, high),
        "triangular": lambda: stats.triang((first - low) / (high - low), low, high - low),
        "normal": lambda: stats.norm(first, second),
        "lognormal": lambda: stats.lognorm(second, scale=first),
        "gamma": lambda: stats.gamma(first, scale=second),
        "beta": lambda: stats.beta(first, second),
    }[family]()
    require(
        math.isfinite(prior.support()[0]) or prior.support()[0] < 0,
        f"{key}: {text} is no distribution. A scale or shape must be above 0, a mode within the "
        "range, and the range of loguniform above 0.",
    )
    require(
        not bounds or prior.cdf(high) - prior.cdf(low) > TAIL,
        f"{key}: {text} lies outside the parameter's range, {low:g} to {high:g}.",
    )
    return prior


def range_of(text: str, *, key: str) -> tuple[float, float]:
    """The range of a parameter that has only a prior."""
    low, high = distribution(text, None, key=key).ppf([TAIL, 1 - TAIL]).tolist()
    return low, high


def _parsed(text: str, key: str) -> tuple[str, list[float]]:
    match = _FORM.fullmatch(text)
    family = match[1].lower().replace("-", "").replace("_", "") if match else text
    if match is None or family not in ARGUMENTS:
        raise unknown(f"prior in {key}:", family, ARGUMENTS)
    names = ARGUMENTS[family]
    mistake = f"{key} must be {family}({', '.join(names)}), with numbers; got '{text}'."
    try:
        arguments = [float(each) for each in (match[2] or "").split(",") if each.strip()]
    except ValueError:
        raise InputError(mistake) from None
    require(len(arguments) == len(names) and all(map(math.isfinite, arguments)), mistake)
    return family, arguments
