"""The inputs for what comes from outside the agents: given fields, calendars and channels."""

from dataclasses import dataclass

import numpy as np

from abms.population import Population
from gdn.data.carried import next_of
from gdn.encoding.inputs.kinds import AbsenceInput, CategoryInput, Input, NumberInput, Scale

HARMONICS = (1, 2)
MARGIN = 0.25
"""A channel's number is cut this share of its range beyond what training saw."""


@dataclass(frozen=True)
class NextNumberInput(NumberInput):
    """A given number as it will be in the step ahead."""

    def read(self, population: Population) -> np.ndarray:
        return next_of(population, self.name).ravel()


@dataclass(frozen=True)
class NextCategoryInput(CategoryInput):
    def read(self, population: Population) -> np.ndarray:
        return next_of(population, self.field.name).ravel()


@dataclass(frozen=True)
class NextAbsenceInput(AbsenceInput):
    def read(self, population: Population) -> np.ndarray:
        return self.field.absent(next_of(population, self.field.name)).ravel()


@dataclass(frozen=True)
class CycleInput(Input):
    """A calendar or an angle as waves over its cycle, so that its end lies beside its start."""

    name: str
    period: float

    @property
    def width(self) -> int:
        return 2 * len(HARMONICS)

    def read(self, population: Population) -> np.ndarray:
        return population[self.name].ravel()

    def encode(self, values: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(values / self.period, HARMONICS)
        return np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles)]))


@dataclass(frozen=True)
class BoundedInput(Input):
    """A field or a channel's number, standardised, and kept near the range that training saw."""

    name: str
    scale: Scale

    def read(self, population: Population) -> np.ndarray:
        return population[self.name].ravel()

    def encode(self, values: np.ndarray) -> np.ndarray:
        low, high = self.scale.low, self.scale.high
        bounded = np.clip(values, low - MARGIN * (high - low), high + MARGIN * (high - low))
        return NumberInput(self.name, self.scale).encode(bounded)
