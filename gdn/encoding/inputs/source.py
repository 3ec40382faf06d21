"""What every channel does."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from abms.population import Population
from abms.schema import Schema
from gdn.encoding.summaries.classes import Numbers


@dataclass(frozen=True, kw_only=True)
class Channel(ABC):
    """Further inputs of a network. A model file holds the `kind` and the attributes.

    reason: what was found in the data, in a modeller's words.
    """

    kind: ClassVar[str]
    reason: str = ""

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Channel":
        return cls(**data)

    @abstractmethod
    def read(self, schema: Schema, population: Population) -> Numbers:
        """Numbers or booleans `(runs, agents)`, each under a name of its own; NaN if unknown."""
