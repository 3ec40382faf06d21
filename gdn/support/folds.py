"""Something that was fitted to all runs, and also without each fold of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

Model = TypeVar("Model", covariant=True)
Other = TypeVar("Other")


@dataclass(frozen=True)
class Fitted(Generic[Model]):
    """`left_out` has each fold's runs, by their numbers, with the fit that has not seen them."""

    to_all: Model
    left_out: Sequence[tuple[np.ndarray, Model]] = ()

    def map(self, function: Callable[[Model], Other]) -> "Fitted[Other]":
        return Fitted(function(self.to_all), [(runs, function(fit)) for runs, fit in self.left_out])
