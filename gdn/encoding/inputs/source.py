"""A source of inputs beyond an agent's own fields."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from abms import Population, Schema
from gdn.encoding.ids import Numbers, Summaries, under


@dataclass(frozen=True, kw_only=True)
class InputSource(ABC):
    """The part of a `gdn.mechanisms.base.channel.Channel` that encoding needs.

    kind: names the class in model files, and begins the ids of its inputs.
    """

    kind: ClassVar[str]

    @abstractmethod
    def read(self, schema: Schema, population: Population) -> Numbers:
        """Numbers or booleans `(runs, agents)` by their ids; NaN where they are unknown."""

    def inputs(self, schema: Schema, population: Population) -> Numbers:
        """What `read` gives, under ids that no other kind of source has."""
        return under(self.kind, self.read(schema, population))

    def summaries(self, schema: Schema, population: Population) -> Summaries:
        """Those inputs that the report may plot behaviour against, in natural units."""
        return {}
