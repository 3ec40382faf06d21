"""The kinds of input that a network gets for each agent.

An input `read`s one number per agent, and `encode`s that number alone. The same numbers tell
contexts apart, so agents who differ in any input are never merged. To give the network something
new, write a class here and list it in `Features.inputs`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from abms.errors import require
from abms.population import Population
from abms.schema import Field


@dataclass(frozen=True)
class Scale:
    """The mean, standard deviation and range of a number in training."""

    mean: float
    spread: float
    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Scale":
        values = values[~np.isnan(values)]
        if not len(values):
            return cls(mean=0.0, spread=1.0, low=0.0, high=0.0)
        low, high = float(values.min()), float(values.max())
        spread = float(values.std()) if high > low else 1.0
        return cls(mean=float(values.mean()), spread=spread, low=low, high=high)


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
        standardised = (values - self.scale.mean) / self.scale.spread
        return np.where(np.isnan(values), 0, standardised)[:, None]


@dataclass(frozen=True)
class ParameterInput(NumberInput):
    """A run parameter, which all agents of the run get."""

    def read(self, population: Population) -> np.ndarray:
        require(
            self.name in population.parameters, f"This model needs the parameter '{self.name}'."
        )
        return np.repeat(population.parameters[self.name], population.agents)
