"""What every stage of a step does."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from abms.population import Population
from gdn.surrogate.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    """One mechanism of a step. A surrogate runs its stages in order.

    A stage chooses its units, such as agents or pairs of them, lets its `predictor` draw their
    outcomes, applies its constraints, and writes the result into the next population.
    """

    predictor: Predictor

    @abstractmethod
    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        """`after`, with this stage's part drawn.

        before: the population at the start of the step, with the parameters that are inputs.
        after: the next population as the earlier stages left it; at first with `before`'s values.

        Both share arrays with the caller's state, so return new arrays and change none in place.
        """
