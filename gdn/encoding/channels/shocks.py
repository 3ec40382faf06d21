"""Hearing a hidden shock that moves a whole run, or a whole group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import AHEAD, PREFIX
from gdn.encoding.inputs.source import Channel
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.groups import in_words


@dataclass(frozen=True, kw_only=True)
class Symptom:
    """One way in which an agent's outcome can depart from what was expected.

    Of a category: going from class `old` to `new`. Of a number: its change, or that change's
    `size`. Without a `field`: leaving.
    """

    field: str = ""
    old: int = 0
    new: int = 0
    size: bool = False


@dataclass(frozen=True, kw_only=True)
class Factor:
    """How to measure one shock: as the mean departure of a group's agents, with these `loadings`.

    centre: that measure's mean.
    signal: the variance of the shock itself, in the measure's units.
    noise: the variance that the agents' own chance adds, times the group's weight.
    persistence: the shock's correlation with that of the step before; 0 if it does not last.
    """

    loadings: Sequence[float]
    centre: float
    signal: float
    noise: float
    persistence: float


@dataclass(frozen=True, kw_only=True)
class Shocks(Channel):
    """A hidden number for each of the `factors`, the same for all agents of a `group`.

    A network also learns what to expect where the shocks are unknown, which is their average
    effect. Shocks are measured against that.
    """

    kind = "shocks"
    group: str
    symptoms: Sequence[Symptom]
    factors: Sequence[Factor]

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Shocks":
        return cls(
            reason=data["reason"],
            group=data["group"],
            symptoms=[Symptom(**each) for each in data["symptoms"]],
            factors=[Factor(**each) for each in data["factors"]],
        )

    @property
    def names(self) -> list[str]:
        return [f"shock {k + 1} to {in_words(self.group)}" for k in range(len(self.factors))]

    @property
    def keys(self) -> list[str]:
        """Under these a population carries the shocks of the step ahead, `(runs, agents)`."""
        return [f"{AHEAD}/{name}" for name in self.names]

    @property
    def last_keys(self) -> list[str]:
        """And under these the shocks of the step that led to it."""
        return [f"{PREFIX}last {name}" for name in self.names]

    @property
    def lasts(self) -> bool:
        return any(factor.persistence for factor in self.factors)

    def read(self, schema: Schema, population: Population) -> Numbers:
        unknown = np.full(population.here.shape, np.nan)
        values = [population.hidden.get(key, unknown) for key in self.keys]
        numbers = dict(zip(self.names, values, strict=True))
        return {f"{self.names[0]} is unknown": np.isnan(values[0]), **numbers}
