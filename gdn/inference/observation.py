"""The observation model: from a model's statistics to the totals that were reported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.errors import require
from gdn.config.box import Box
from gdn.config.sections import ObservationConfig
from gdn.config.sections.checks import Ranges
from gdn.support.progress import say

OBSERVATION_PREFIX = "observation."
"""An estimated setting of the observation model is a parameter whose name has this prefix."""
DEFAULT_DISPERSION = 10.0
DEFAULT_SD_SHARE = 0.1
"""Gaussian noise defaults to this share of a statistic's standard deviation in the data."""
MIN_EXPECTED_COUNT = 0.01
"""The floor on an expected count, so that one stray case does not rule a run out."""
_MAX_POISSON_MEAN = 1e15
"""NumPy cannot draw Poisson counts with a much larger mean."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservationModel:
    """A reporting rate and noise, applied to a model's statistics, `(runs, statistics)`.

    settings: `rate`, `dispersion` and `sd`, each a value or a range to estimate it in. The value of
        `sd` may be `(statistics,)`. The methods take estimated values, `(runs,)`, in `parameters`.
    period: the statistics are sums over so many steps.
    """

    noise: str
    settings: Mapping[str, Any]
    period: int = 1

    @classmethod
    def of(
        cls, options: ObservationConfig, data: np.ndarray, *, needs_noise: bool
    ) -> "ObservationModel":
        """Build the model for `data`, `(..., statistics)`. `needs_noise` forbids exact totals."""
        values = data[~np.isnan(data)]
        are_counts = bool((values >= 0).all() and not (values % 1).any())
        noise: str = options.noise
        if noise == "auto":
            noise = _implied_noise(options, are_counts=are_counts, needs_noise=needs_noise)
        require(
            are_counts or noise not in ("poisson", "negative-binomial"),
            f"With {noise} noise the totals must be whole and not negative. See observation.noise.",
        )
        require(noise != "none" or not needs_noise, "A filter needs noise; see observation.noise.")
        by_statistic = data.reshape(-1, data.shape[-1])
        spread = np.nanstd(by_statistic, axis=0)
        size = np.where(spread > 0, spread, np.maximum(np.nanmax(np.abs(by_statistic), axis=0), 1))
        settings = {
            "rate": options.rate,
            "dispersion": options.dispersion or DEFAULT_DISPERSION,
            "sd": options.sd or DEFAULT_SD_SHARE * size,
        }
        observation = cls(noise=noise, settings=settings, period=options.period)
        has_noise_scale = noise in ("none", "poisson") or options.sd or options.dispersion
        if not has_noise_scale or (noise == "poisson" and options.noise == "auto"):
            assumed = observation.description
            say(f"Note: the totals are taken to have {assumed}; see observation.noise.")
        return observation

    @property
    def estimated(self) -> Ranges:
        """The ranges of the settings to estimate, by their names as parameters."""
        items = self.settings.items()
        return {OBSERVATION_PREFIX + name: each for name, each in items if _is_range(each)}

    @property
    def description(self) -> str:
        name = {"gaussian": "sd", "negative-binomial": "dispersion"}.get(self.noise)
        words = "no noise" if self.noise == "none" else f"{self.noise} noise"
        if name and not _is_range(self.settings[name]):
            values = np.atleast_1d(self.settings[name])
            words += f" with {name} {', '.join(f'{value:.3g}' for value in values)}"
        return words

    def draw(
        self, statistics: np.ndarray, parameters: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        mean = statistics * self._setting("rate", parameters)
        if self.noise == "none":
            return mean
        if self.noise == "gaussian":
            return mean + self._setting("sd", parameters) * rng.standard_normal(mean.shape)
        mean = np.clip(mean, MIN_EXPECTED_COUNT, _MAX_POISSON_MEAN)
        if self.noise == "negative-binomial":
            dispersion = self._setting("dispersion", parameters)
            mean = rng.gamma(dispersion, mean / dispersion)
        return rng.poisson(mean).astype(float)

    def log_likelihood(
        self, observed: np.ndarray, statistics: np.ndarray, parameters: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Return each run's log-likelihood of one step's `observed` totals. NaN is skipped."""
        from scipy import stats  # Imported late because it is slow to load.

        mean = statistics * self._setting("rate", parameters)
        if self.noise == "gaussian":
            terms = stats.norm.logpdf(observed, mean, self._setting("sd", parameters))
        elif self.noise == "poisson":
            terms = stats.poisson.logpmf(observed, np.maximum(mean, MIN_EXPECTED_COUNT))
        else:
            dispersion = self._setting("dispersion", parameters)
            probability = dispersion / (dispersion + np.maximum(mean, MIN_EXPECTED_COUNT))
            terms = stats.nbinom.logpmf(observed, dispersion, probability)
        return terms[:, ~np.isnan(observed)].sum(axis=1)

    def _setting(self, name: str, parameters: Mapping[str, np.ndarray]) -> float | np.ndarray:
        if not _is_range(self.settings[name]):
            return self.settings[name]
        return np.maximum(np.reshape(parameters[OBSERVATION_PREFIX + name], (-1, 1)), 1e-9)


def model_parameters(parameters: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the `parameters` without those of the observation model."""
    return {
        name: each for name, each in parameters.items() if not name.startswith(OBSERVATION_PREFIX)
    }


def is_rate_capped_at_one(box: Box) -> np.ndarray:
    """Mark the reporting rate if its range ends at 1, a bound that it cannot lie beyond."""
    return (np.array(box.names, str) == f"{OBSERVATION_PREFIX}rate") & (box.high == 1)


def _is_range(setting: object) -> bool:
    return isinstance(setting, tuple | list)


def _implied_noise(options: ObservationConfig, *, are_counts: bool, needs_noise: bool) -> str:
    if options.sd is not None:
        return "gaussian"
    if options.dispersion is not None:
        return "negative-binomial"
    if are_counts and (needs_noise or options.rate != 1):
        return "poisson"
    return "gaussian" if needs_noise else "none"
