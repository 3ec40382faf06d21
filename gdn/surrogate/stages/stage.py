"""What every stage of a step does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from abms.population import Population
from gdn.predictor.predictor import Predictor


class Stage(ABC):
    """One mechanism of a step. A surrogate runs its stages in order.

    A stage chooses its units, such as agents or pairs of them, lets a predictor draw their
    outcomes, applies its constraints, and writes the result into the next population.
    """

    @abstractmethod
    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        """`after`, with this stage's part drawn.

        before: the population at the start of the step, with the parameters that are inputs.
        after: the next population as the earlier stages left it; at first with `before`'s values.

        Both share arrays with the caller's state, so return new arrays and change none in place.
        """


@dataclass(frozen=True, eq=False)
class LearnedStage(Stage):
    """A stage with a network of its own."""

    predictor: Predictor


@dataclass(frozen=True, eq=False, kw_only=True)
class LaterStage(Stage):
    """A stage that is trained after the agents', and builds on their schema, graph and channels.

    A model file holds its `kind` and its `options`.

    agents: the agents' predictor.
    reason: what the stage does, in a modeller's words.
    """

    kind: ClassVar[str]
    agents: Predictor
    reason: str = ""

    def options(self) -> dict[str, Any]:
        """The attributes other than predictors. They are plain data, or dataclasses of it."""
        attributes = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: each for name, each in attributes.items() if not isinstance(each, Predictor)}

    @classmethod
    def read_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """`options` with their dataclasses made again, after they were stored as JSON."""
        return dict(options)
