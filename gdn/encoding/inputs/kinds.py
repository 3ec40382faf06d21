"""The kinds of input that a network gets for each agent.

An input `read`s one number per agent, and `encode`s that number alone. The same numbers tell
contexts apart, so agents who differ in any input are never merged. To give the network something
new, write a class here and list it in `Features.inputs`.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np

from abms import Field, Population
from abms.errors import require
from gdn.data.carried import next_of
from gdn.encoding.inputs.scales import Scale

HARMONICS = (1, 2)
"""The waves of a `CycleInput`, as multiples of the cycle's own frequency."""
MARGIN = 0.25
"""A `BoundedInput` is cut this share of its range beyond what training saw."""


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
class FieldInput(Input):
    """An input that reads the field of this `name`.

    is_next: whether it reads a given field as it will be in the step ahead.
    """

    name: str
    _: KW_ONLY
    is_next: bool = False

    def read(self, population: Population) -> np.ndarray:
        values = next_of(population, self.name) if self.is_next else population[self.name]
        return values.ravel()


@dataclass(frozen=True)
class CategoryInput(FieldInput):
    """A category as one-hot columns, all 0 where it is absent."""

    classes: int

    @property
    def width(self) -> int:
        return self.classes

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values[:, None] == np.arange(self.width)


@dataclass(frozen=True)
class AbsenceInput(FieldInput):
    """1 where an optional field is absent."""

    field: Field

    def read(self, population: Population) -> np.ndarray:
        return self.field.absent(super().read(population))

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values[:, None]


@dataclass(frozen=True)
class NumberInput(FieldInput):
    """A numeric field: standardised, and then in its quantile bins. All 0 where it is absent."""

    scale: Scale

    @property
    def width(self) -> int:
        return self.scale.width

    def encode(self, values: np.ndarray) -> np.ndarray:
        columns = np.array(self.scale.encoded(self.scale.standardised(values)))
        return np.where(np.isnan(values), 0, columns).T


@dataclass(frozen=True)
class ParameterInput(NumberInput):
    """A run parameter, which all agents of the run get."""

    def read(self, population: Population) -> np.ndarray:
        require(
            self.name in population.parameters, f"This model needs the parameter '{self.name}'."
        )
        return np.repeat(population.parameters[self.name], population.agents)


@dataclass(frozen=True)
class CycleInput(FieldInput):
    """A calendar or an angle as waves over its cycle, so that its end lies beside its start."""

    period: float

    @property
    def width(self) -> int:
        return 2 * len(HARMONICS)

    def encode(self, values: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(values / self.period, HARMONICS)
        return np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles)]))


@dataclass(frozen=True)
class BoundedInput(FieldInput):
    """A field or a channel's number, standardised, and kept near the range that training saw."""

    scale: Scale

    def encode(self, values: np.ndarray) -> np.ndarray:
        low, high = self.scale.low, self.scale.high
        bounded = np.clip(values, low - MARGIN * (high - low), high + MARGIN * (high - low))
        return NumberInput(self.name, self.scale).encode(bounded)
