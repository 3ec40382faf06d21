"""The kinds of input that a network gets for each agent.

An input `read`s one number per agent, and `encode`s that number alone. The same numbers tell
contexts apart, so agents who differ in any input are never merged. To give the network something
new, write a class here and list it in `Features.inputs`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from abms.errors import require
from abms.population import Population
from abms.schema import Field
from gdn.encoding.tails import distances_from, gaussian_fit, has_heavy_tails

RANGES_BEYOND = 3
"""A rescaled input is cut at this many times its range in training, beyond either end of it."""
LEAST_WARPED_SPREAD, MOST_WARPED_SPREAD = 0.5, 2.0
"""Rare values must not become huge inputs, nor giants squash the ordinary agents together."""


@dataclass(frozen=True)
class Scale:
    """How a number was distributed in training, and how it becomes an input.

    mean, spread, low, high: its mean, standard deviation and range, in its own units.
    unit, centre: heavy tails are warped to `asinh((value - centre) / unit)`. A unit of 0 means no
        warp.
    warped_median, warped_spread: these standardise the warped values.
    floor, ceiling: where standardised values are cut, if anywhere.
    """

    mean: float
    spread: float
    low: float
    high: float
    unit: float = 0.0
    centre: float = 0.0
    warped_median: float = 0.0
    warped_spread: float = 1.0
    floor: float | None = None
    ceiling: float | None = None

    @classmethod
    def of(cls, values: np.ndarray, *, rescale: bool = False) -> "Scale":
        """With `rescale`, heavy tails are warped, and inputs far beyond these values are cut."""
        values = values[~np.isnan(values)]
        if not len(values):
            return cls.of(np.zeros(1), rescale=rescale)
        low, high = float(values.min()), float(values.max())
        spread = float(values.std()) if high > low else 1.0
        scale = cls(mean=float(values.mean()), spread=spread, low=low, high=high)
        if not rescale:
            return scale
        if has_heavy_tails(values):
            scale = scale._warped_for(values)
        lowest, highest = scale.standardised(np.array([low, high])).tolist()
        margin = RANGES_BEYOND * max(highest - lowest, 1)
        return replace(scale, floor=lowest - margin, ceiling=highest + margin)

    def _warped_for(self, values: np.ndarray) -> "Scale":
        """Warp about the median, or about 0 as a logarithm does: whichever is nearer a Gaussian."""

        def fit(scale: Scale) -> float:
            log_slopes = -np.log(np.hypot(scale.unit, values - scale.centre))
            return gaussian_fit(scale.standardised(values), log_slopes)

        median = float(np.median(values))
        about_median = replace(
            self, centre=median, unit=float(np.median(distances_from(median, values)))
        )
        about_zero = replace(self, unit=float(np.quantile(distances_from(0, values), 0.05)))
        scale = max(about_median, about_zero, key=fit)
        warped = scale.standardised(values)
        first, middle, third = np.quantile(warped, [0.25, 0.5, 0.75]).tolist()
        most_spread = max(MOST_WARPED_SPREAD, third - first)
        spread = float(np.clip(warped.std(), LEAST_WARPED_SPREAD, most_spread))
        return replace(scale, warped_median=middle, warped_spread=spread)

    @property
    def typical(self) -> float:
        """The value whose input is 0: the mean, or the median where the tails are heavy."""
        if not self.unit:
            return self.mean
        return self.centre + self.unit * float(np.sinh(self.warped_median))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The values as a network reads them. NaN stays NaN.

        `gdn.surrogate.gradients.inputs.standardised` does the same to tensors.
        """
        if self.unit:
            warped = np.arcsinh((values - self.centre) / self.unit)
            scaled = (warped - self.warped_median) / self.warped_spread
        else:
            scaled = (values - self.mean) / self.spread
        return scaled if self.floor is None else scaled.clip(self.floor, self.ceiling)


class Input(ABC):
    """One thing that the network is told about each agent, as `width` feature columns."""

    @property
    def width(self) -> int:
        """The number of feature columns that it fills."""
        return 1

    @abstractmethod
    def read(self, population: Population) -> np.ndarray:
        """One number for each agent, `(runs * agents,)`."""

    @abstractmethod
    def encode(self, values: np.ndarray) -> np.ndarray:
        """The columns `(units, width)` for some of the numbers that `read` gave."""


@dataclass(frozen=True)
class CategoryInput(Input):
    """A category as one-hot columns, all 0 where it is absent."""

    field: Field

    @property
    def width(self) -> int:
        return len(self.field.categories)

    def read(self, population: Population) -> np.ndarray:
        return population[self.field.name].ravel()

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values[:, None] == np.arange(self.width)


@dataclass(frozen=True)
class AbsenceInput(Input):
    """1 where an optional field is absent."""

    field: Field

    def read(self, population: Population) -> np.ndarray:
        return self.field.absent(population[self.field.name]).ravel()

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values[:, None]


@dataclass(frozen=True)
class NumberInput(Input):
    """A numeric field, standardised; 0 where it is absent."""

    name: str
    scale: Scale

    def read(self, population: Population) -> np.ndarray:
        return population[self.name].ravel()

    def encode(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), 0, self.scale.standardised(values))[:, None]


@dataclass(frozen=True)
class ParameterInput(NumberInput):
    """A run parameter, which all agents of the run get."""

    def read(self, population: Population) -> np.ndarray:
        require(
            self.name in population.parameters, f"This model needs the parameter '{self.name}'."
        )
        return np.repeat(population.parameters[self.name], population.agents)
